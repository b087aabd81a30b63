"""What runs beside the signal path for as long as the daemon does."""

import logging
import time
from contextlib import closing
from typing import Any

from receiver.daemon.worker import Worker
from receiver.network.archivist import FINISH_S, UNKNOWN_DISK, StationArchivist
from receiver.network.catch_up import open_catch_up
from receiver.network.keys import Lock, credentials, lock_of
from receiver.network.publisher import Publisher
from receiver.network.sockets import Door
from receiver.network.uplink import LiveLink
from receiver.settings import Settings
from receiver.web.supervisor import PageSupervisor, own_upstream

log = logging.getLogger(__name__)

_SILENT_AFTER_S = 30.0


def station_lock(settings: Settings) -> Lock | None:
    """Who may subscribe. The station's own page comes in with the station's own key."""
    publish = settings.publish
    own_key = own_upstream(publish).server_key if settings.web else None
    return lock_of(publish.key_file, [*publish.subscriber_keys, *filter(None, [own_key])])


class Services:
    def __init__(self, settings: Settings, publisher: Publisher) -> None:
        publish, archive, uplink = settings.publish, settings.archive, settings.uplink
        upstream, lock = own_upstream(publish), station_lock(settings)
        keys = credentials(uplink.key_file, uplink.hub_key) if uplink else None
        if publish.catch_up_port:
            # A port that is taken should stop the start, not be found out by the worker.
            with closing(Door(lock)) as door:
                open_catch_up(door, publish)
        self._page = PageSupervisor(upstream, settings.web) if settings.web else None
        if self._page:
            log.info("the web page is at %s", self._page.url)
        self._link = LiveLink(uplink, keys) if uplink else None
        publisher.copy_to = self._link.send if self._link else None
        self._has_last_work = bool(uplink or archive.max_age_s or archive.max_size_bytes)
        hub = uplink.hub if uplink else None
        self._worker = Worker(
            "services", StationArchivist(settings.station.name, archive, publish, lock, hub, keys)
        )
        self._report: dict[str, Any] = {"catch_up_port": None, "disk": UNKNOWN_DISK}
        self._heard_s = time.monotonic()
        self._worker.submit(False, 0)

    def status(self) -> dict[str, Any]:
        """The worker's last report. This asks for the next, and never waits for it."""
        for _, report in self._worker.outcomes():
            if report is not None:
                self._report, self._heard_s = report, time.monotonic()
        if not self._worker.pending:
            self._worker.submit(False, 0)
        status = dict(self._report)
        if time.monotonic() > self._heard_s + _SILENT_AFTER_S:
            error = self._worker.error or "the disk does not answer"
            status["disk"] = {**status["disk"], "error": error}
        if self._page:
            status["web"] = self._page.status()
        if self._link:
            unknown = {
                "connected": False,
                "delivered": 0,
                "pending": 0,
                "refused": 0,
                "error": None,
            }
            dropped = {"dropped_frames": self._link.dropped_frames}
            status["uplink"] = status.get("uplink", unknown) | dropped
        return status

    def close(self) -> None:
        """Called after the last frame has been published."""
        if self._page:
            self._page.close()
        if self._link:
            self._link.close()
        if self._has_last_work:
            self._worker.submit(True, 0)
            self._worker.close(2 * FINISH_S)
        else:
            self._worker.abandon()
