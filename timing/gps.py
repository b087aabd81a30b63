"""What gpsd says: the fix, the position, and how the host clock stands to GPS time."""

import json
import socket
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from gpsd import GpsResponse

from timing.host import HostClock
from timing.instants import NS_PER_S

State: TypeAlias = Literal["unreachable", "no_device", "stale", "no_fix", "time_only", "fix"]

STALE_AFTER_S = 5.0
_WATCH = b'?WATCH={"enable":true,"json":true,"pps":true};\n'
_RETRY_S = 1.0
_MAX_LINE_BYTES = 2**20
# A receiver's serial message follows the second that it names by up to twice this.
_SERIAL_LATENCY_S = Fraction(2, 5)
# The kernel stamps a pulse within microseconds, but over USB within a millisecond.
_PPS_BOUND_S = 1e-3
# Values of a fix's `status`, which may come with any mode.
_DEAD_RECKONING, _SIMULATED = 5, 8


@dataclass(frozen=True)
class GpsReport:
    state: State = "unreachable"
    position: tuple[float, float] | None = None
    satellites_used: int | None = None
    satellites_seen: int | None = None
    #: GPS time less UTC, if the receiver says.
    leap_seconds: int | None = None
    #: The receiver's UTC less the monotonic clock, and a bound on its error.
    offset_s: Fraction | None = None
    uncertainty_s: float | None = None
    has_pps: bool = False


class GpsLog:
    """Digests gpsd's messages. gpsd-py3 reads fix and sky, but makes zeros of what is missing."""

    def __init__(self, host: HostClock, device: str | None = None) -> None:
        self._host, self._device = host, device
        self._present = True
        self._fix: dict[str, Any] = {"mode": 0}
        self._sky: dict[str, Any] = {}
        self._reading = GpsResponse()
        self._leap_seconds: int | None = None
        self._fresh_s = host.monotonic_s()
        self._time: str | None = None
        # When each came, and the offset that it gave.
        self._offsets: dict[str, deque[tuple[float, Fraction]]] = {
            kind: deque(maxlen=3) for kind in ("PPS", "TOFF")
        }

    def take(self, message: dict[str, Any]) -> None:
        """Raises ValueError, KeyError or TypeError if it is not what gpsd would send."""
        kind, now_s = message["class"], self._host.monotonic_s()
        path = message.get("device", message.get("path"))
        # The pulse may come from a device of its own, such as /dev/pps0.
        if self._device and path not in (None, self._device) and kind != "PPS":
            return
        if kind == "DEVICES":
            paths = [device.get("path") for device in message["devices"]]
            self._present = self._device in paths if self._device else bool(paths)
        elif kind == "DEVICE":
            # Others come and go too, such as /dev/pps0.
            if self._fix.get("device", path) == path:
                self._present = bool(message.get("activated"))
        elif kind in self._offsets:
            real, clock = (
                message[f"{name}_sec"] + Fraction(message[f"{name}_nsec"], NS_PER_S)
                for name in ("real", "clock")
            )
            monotonic_s = clock - self._host.offset_s()
            # Otherwise the clock was stepped meanwhile, or gpsd runs on a host with another time.
            if abs(monotonic_s - now_s) < 2:
                self._offsets[kind].append((now_s, real - monotonic_s))
        elif kind == "TPV":
            self._read({**message, "mode": int(message["mode"])}, self._sky)
            self._present, self._leap_seconds = True, message.get("leapseconds", self._leap_seconds)
            # A hung receiver's last fix can be repeated for ever.
            if not self._has_fix() or message.get("time", self._time) != self._time:
                self._fresh_s = now_s
            self._time = message.get("time", self._time)
        elif kind == "SKY" and "satellites" in message:
            self._read(self._fix, message)

    def _read(self, fix: dict[str, Any], sky: dict[str, Any]) -> None:
        self._reading = GpsResponse.from_json({"active": 1, "tpv": [fix], "sky": [sky]})
        self._fix, self._sky = fix, sky

    def _has_fix(self) -> bool:
        reading, status = self._reading, self._fix.get("status")
        if status == _SIMULATED or (status == _DEAD_RECKONING and not reading.sats_valid):
            return False
        # A timing receiver at a surveyed position solves for time alone. gpsd may then give
        # mode 0, which means unknown, and not 1, which means no fix.
        timing = reading.mode == 0 and "time" in self._fix and reading.sats_valid > 0
        return bool(reading.mode >= 2 or timing)

    def report(self) -> GpsReport:
        now_s, reading = self._host.monotonic_s(), self._reading
        if not self._present:
            return GpsReport("no_device")
        if now_s - self._fresh_s > STALE_AFTER_S:
            return GpsReport("stale")
        used, seen = (reading.sats_valid, reading.sats) if self._sky else (None, None)
        if not self._has_fix():
            return GpsReport("no_fix", None, used, seen, self._leap_seconds)
        placed = reading.mode >= 2 and all(
            isinstance(self._fix.get(key), int | float) and abs(self._fix[key]) <= limit
            for key, limit in (("lat", 90), ("lon", 180))
        )
        state: State = "fix" if placed else "time_only"
        fix = GpsReport(
            state, reading.position() if placed else None, used, seen, self._leap_seconds
        )
        pulses, messages = (
            sorted(offset_s for at_s, offset_s in entries if now_s - at_s < STALE_AFTER_S)
            for entries in self._offsets.values()
        )
        if pulses:
            offset_s = pulses[len(pulses) // 2]
            return replace(fix, offset_s=offset_s, uncertainty_s=_PPS_BOUND_S, has_pps=True)
        if messages:
            offset_s = messages[len(messages) // 2] + _SERIAL_LATENCY_S
            return replace(fix, offset_s=offset_s, uncertainty_s=float(_SERIAL_LATENCY_S))
        return fix


class Gpsd:
    """Watches gpsd from a thread, and reconnects for as long as it takes.

    The socket is ours, since gpsd-py3's is global, has no timeout and carries neither PPS nor TOFF.
    """

    def __init__(
        self, address: tuple[str, int], host: HostClock, device: str | None = None
    ) -> None:
        self._address, self._host, self._device = address, host, device
        self._log: GpsLog | None = None
        self._lock = threading.Lock()
        self._closing = threading.Event()
        #: Why gpsd is unreachable.
        self.error: str | None = None
        self._thread = threading.Thread(target=self._run, name="gpsd", daemon=True)
        self._thread.start()

    def report(self) -> GpsReport:
        with self._lock:
            return self._log.report() if self._log else GpsReport()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_RETRY_S)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with socket.create_connection(self._address, STALE_AFTER_S) as connection:
                    self._watch(connection)
            except OSError as error:
                self.error = error.strerror or str(error)
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
                self.error = f"the server does not speak as gpsd does ({error!r:.80})"
            with self._lock:
                self._log = None
            self._closing.wait(_RETRY_S)

    def _watch(self, connection: socket.socket) -> None:
        connection.sendall(_WATCH)
        connection.settimeout(0.2)
        log, rest, heard_s = GpsLog(self._host, self._device), b"", self._host.monotonic_s()
        # A peer that vanished without a word looks just like a quiet one.
        while not self._closing.is_set() and self._host.monotonic_s() - heard_s < 60:
            with suppress(TimeoutError):
                if not (data := connection.recv(65536)):
                    raise ConnectionError("gpsd closed the connection")
                *lines, rest = (rest + data).split(b"\n")
                if len(rest) > _MAX_LINE_BYTES:
                    raise ValueError("endless line")
                with self._lock:
                    for line in filter(bytes.strip, lines):
                        log.take(json.loads(line))
                    self._log, self.error, heard_s = log, None, self._host.monotonic_s()
