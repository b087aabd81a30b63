"""A station's two connections to its hub. Both go outwards, to the same port."""

import logging
import time
from typing import Any

import zmq

from receiver.archive.catalogue import Catalogue, File
from receiver.archive.naming import safe_name
from receiver.archive.netcdf import read_netcdf
from receiver.errors import InputError
from receiver.network.frames import encode, frame_of
from receiver.network.keys import Credentials
from receiver.network.requests import LinkError, Requester
from receiver.network.sockets import Socket, connect, outward
from receiver.settings.uplink import Uplink

log = logging.getLogger(__name__)

#: Ionograms, or days, in one question to the hub.
MAX_OFFER = 500
_QUEUED_FRAMES = 1000
_REDIAL_S = 30.0
_ANSWER_S = 15.0
_PING_S = 2.0
_SLOWEST_BYTES_PER_S = 2000
_REMEMBERED_DAYS = 4


class LiveLink:
    """Frames as they are published. Those that cannot leave at once are counted and dropped."""

    def __init__(self, settings: Uplink, credentials: Credentials | None) -> None:
        self._settings, self._credentials = settings, credentials
        self.dropped_frames = 0
        # Its own, since looking up the hub's name blocks a context's thread.
        self._context: zmq.SyncContext = zmq.Context()
        self._socket = self._dial()

    def _dial(self) -> Socket:
        self._moved_s = time.monotonic()
        # `immediate`: an outage must not end with a flood of stale frames.
        socket = outward(
            self._context,
            zmq.DEALER,
            self._credentials,
            immediate=1,
            sndhwm=_QUEUED_FRAMES,
            maxmsgsize=4096,
            tcp_maxrt=60_000,
            reconnect_ivl_max=2000,
        )
        connect(socket, self._settings.hub)
        return socket

    def send(self, kind: str, parts: list[Any]) -> None:
        if kind in self._settings.omit_kinds:
            return
        try:
            self._socket.send_multipart(parts, zmq.NOBLOCK)
            self._moved_s = time.monotonic()
        except zmq.Again:
            self.dropped_frames += 1
            # ZeroMQ does not try again after a refusal, but the hub may list our key by now.
            if time.monotonic() > self._moved_s + _REDIAL_S:
                self._socket.close()
                self._socket = self._dial()

    def close(self) -> None:
        self._socket.close(linger=1000)
        self._context.term()


class Delivery:
    """Brings the hub's archive level with the station's, newest first.

    Nothing is recorded at either end but the files. After either restarts they compare a digest of
    each day, and for days that differ the station offers its ionograms and sends those wanted.
    """

    def __init__(
        self, catalogue: Catalogue, station: str, hub: str, credentials: Credentials | None
    ) -> None:
        self._catalogue, self._station = catalogue, station
        self._requester = Requester(lambda: hub, credentials)
        self._hub_run: object = None
        self._max_bytes, self._asked_s = 0.0, 0.0
        # Each day as it was when the hub last heard of it; None if the hub's copy differs.
        self._days: dict[str, tuple[int, int] | None] = {}
        self._offered: dict[str, dict[str, File]] = {}
        self._wanted: set[str] = set()
        self._delivered = self._refused = 0
        self._connected = False

    def status(self) -> dict[str, Any]:
        return {
            "connected": self._connected,
            "delivered": self._delivered,
            "pending": len(self._wanted),
            "refused": self._refused,
        }

    def step(self) -> bool:
        """Whether there may be more to do at once. Raises LinkError or InputError."""
        if not self._connected or time.monotonic() > self._asked_s + _PING_S:
            self._ask("compare", days={})
        safe = safe_name(self._station)
        days = {
            day: (tally.digest, tally.size_bytes)
            for day, folder in self._catalogue.refresh().items()
            if (tally := folder.tallies.get(safe)) and tally.digest
        }
        if new := [day for day in days if day not in self._days][-MAX_OFFER:]:
            differ = self._ask("compare", days={day: f"{days[day][0]:x}" for day in new})["differ"]
            self._days |= {day: None if day in differ else days[day] for day in new}
            return True
        changed = [day for day in days if days[day] != self._days[day]]
        # Older days wait their turn, so that a long backlog neither fills memory nor delays today.
        if changed and changed[-1] >= max(self._wanted, default="")[:10]:
            self._offer(changed[-1], safe)
            self._days[changed[-1]] = days[changed[-1]]
        elif self._wanted:
            self._send(max(self._wanted))
        else:
            return False
        return True

    def _offer(self, day: str, safe: str) -> None:
        files = {
            file.name.path: file
            for file in self._catalogue.files(day)
            if file.name.is_ionogram and file.name.station == safe
        }
        before = self._offered.get(day, {})
        fresh = [file for path, file in files.items() if file != before.get(path)]
        for at in range(0, len(fresh), MAX_OFFER):
            versions = {file.name.path: file.written_ns for file in fresh[at : at + MAX_OFFER]}
            self._wanted |= versions.keys() & self._ask("offer", ionograms=versions)["wanted"]
        # A coarse file system gives a file that is rewritten at once the same time.
        self._wanted |= {
            path
            for path in files.keys() & before
            if files[path].size_bytes != before[path].size_bytes
        }
        self._offered.pop(day, None)
        self._offered[day] = files
        if len(self._offered) > _REMEMBERED_DAYS:
            del self._offered[next(iter(self._offered))]

    def _send(self, identifier: str) -> None:
        path = self._catalogue.root / identifier
        try:
            # Before reading: if the file is replaced in between, it is sent again.
            written_ns = path.stat().st_mtime_ns
            parts = encode(frame_of(read_netcdf(path)))
            size_bytes = sum(memoryview(part).nbytes for part in parts)
            if size_bytes > self._max_bytes:
                raise InputError(f"{size_bytes:,} bytes are more than the hub's max_frame_bytes")
            self._ask("store", parts, size_bytes, id=identifier, written_ns=written_ns)
            self._delivered += 1
        except (InputError, FileNotFoundError) as error:
            self._refused += 1
            log.warning("the hub will not get %s: %s", identifier, error)
        self._wanted.discard(identifier)

    def _ask(
        self, request: str, parts: Any = (), size_bytes: int = 0, **fields: Any
    ) -> dict[str, Any]:
        fields |= {"request": request, "station": self._station}
        try:
            timeout_s = _ANSWER_S + size_bytes / _SLOWEST_BYTES_PER_S
            reply, _ = self._requester.ask(fields, parts, timeout_s)
        except (LinkError, InputError):
            self._connected = False
            raise
        self._connected, self._asked_s = True, time.monotonic()
        self._max_bytes = float(reply["max_frame_bytes"])
        if reply["run_id"] != self._hub_run:
            # A hub that has restarted may have a new disk, or other limits.
            known, self._hub_run = self._hub_run, reply["run_id"]
            self._days, self._offered, self._wanted = {}, {}, set()
            if known is not None and request != "compare":
                raise LinkError("the hub has restarted")
        return reply

    def close(self) -> None:
        self._requester.close()
