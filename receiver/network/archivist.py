"""All work on the archive but writing it: retention, catch-up and delivery to a hub.

Each has a thread, so that a disk that hangs or a hub that is silent holds up nothing else.
"""

import logging
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from receiver.archive.catalogue import Catalogue
from receiver.archive.retention import Retention
from receiver.errors import InputError, OperationError
from receiver.logs import set_up_logging
from receiver.network.catch_up import CatchUp, open_catch_up
from receiver.network.keys import Credentials, Lock
from receiver.network.sockets import Door
from receiver.network.uplink import Delivery
from receiver.settings.outputs import Archive, Publish

log = logging.getLogger(__name__)

#: How long the last ionograms may take to reach the hub when a station stops.
FINISH_S = 15.0
_BRIEFLY_S = 2.0
_SILENT_AFTER_S = 30.0
UNKNOWN_DISK = dict.fromkeys(
    ("free_bytes", "total_bytes", "archive_bytes", "removed_files", "error")
)


class Chore:
    """Calls `step` over and over in a thread, resting whenever it returns false or fails."""

    def __init__(self, name: str, step: Callable[[], object], rest_s: float) -> None:
        self._name, self._step, self._rest_s = name, step, rest_s
        self.error: str | None = None
        self.stepped_s = time.monotonic()
        self._finishing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def finish(self, timeout_s: float) -> bool:
        """Work until there is nothing to do. False if that takes too long."""
        self._finishing.set()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while True:
            last, more, fault = self._finishing.is_set(), None, None
            try:
                more = self._step()
            except (InputError, OperationError, OSError) as error:
                fault = str(error)
            except Exception as error:  # noqa: BLE001 (logged, shown in `status` and tried again)
                fault = repr(error)
            if fault and fault != self.error:
                log.warning("%s: %s", self._name, fault)
            self.error, self.stepped_s = fault, time.monotonic()
            if last and not more:
                return
            if not more:
                self._finishing.wait(self._rest_s * (4 if fault else 1))


class Archivist:
    """`station` is None on a hub."""

    def __init__(
        self, archive: Archive, publish: Publish, lock: Lock | None, station: str | None
    ) -> None:
        self.catalogue = Catalogue(archive.path)
        self.retention = Retention(self.catalogue, archive, station)
        self._disk: dict[str, Any] = UNKNOWN_DISK
        self._door = Door(lock)
        try:
            socket, self.port = open_catch_up(self._door, publish)
        except (InputError, OperationError):
            self._door.close()
            raise
        server = CatchUp(self.catalogue, socket)
        self._housekeeping = Chore("archive", self._keep_house, 1.0)
        self._serving = Chore("catch-up", lambda: server.serve(0.2), 0.0)

    def _keep_house(self) -> None:
        disk = self.retention.enforce()
        if disk["error"] and disk["error"] != self._disk["error"]:
            log.error("%s: %s", self.catalogue.root, disk["error"])
        self._disk = disk

    def status(self) -> dict[str, Any]:
        error = self._housekeeping.error or self._disk["error"]
        if time.monotonic() > self._housekeeping.stepped_s + _SILENT_AFTER_S:
            error = "the disk does not answer"
        return {"catch_up_port": self.port, "disk": {**self._disk, "error": error}}

    def close(self) -> None:
        self._housekeeping.finish(_BRIEFLY_S)
        if self._serving.finish(_BRIEFLY_S):
            self._door.close()


@dataclass
class StationArchivist:
    """The function of a station's worker process. The first call starts the work."""

    station: str
    archive: Archive
    publish: Publish
    lock: Lock | None
    hub: str | None
    credentials: Credentials | None
    _archivist: Archivist | None = None
    _uplink: tuple[Delivery, Chore] | None = None

    def __call__(self, finish: bool) -> dict[str, Any]:
        archivist = self._archivist or self._start()
        status = archivist.status()
        if self._uplink:
            delivery, chore = self._uplink
            if finish:
                archivist.catalogue.refresh(force=True)
                # A hub that is down is not worth a long wait: the next start will deliver.
                if not chore.finish(_BRIEFLY_S) and delivery.status()["connected"]:
                    chore.finish(FINISH_S)
            status["uplink"] = {**delivery.status(), "error": chore.error}
        if finish:
            archivist.close()
        return status

    def _start(self) -> Archivist:
        set_up_logging()
        # The samples come first. Threads inherit this.
        os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), 5))
        self._archivist = archivist = Archivist(self.archive, self.publish, self.lock, self.station)
        if self.hub:
            delivery = Delivery(archivist.catalogue, self.station, self.hub, self.credentials)
            self._uplink = delivery, Chore("uplink", delivery.step, 0.5)
        return archivist
