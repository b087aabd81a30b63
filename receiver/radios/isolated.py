"""A radio whose driver runs in a process of its own.

There it is never kept waiting by the pipeline's Python, and if it crashes or hangs the daemon lives
to say so and to open the radio again.
"""

import logging
import os
import select
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any

from dsp.arrays import Raw
from receiver.radios import reader
from receiver.radios.device import Device, Overflow, PpsInput, RadioFault
from receiver.radios.reader import DELIVERY, Delivery, Ring

log = logging.getLogger(__name__)

# Some radios load firmware first. The service allows 180 s for the whole start.
_OPEN_PATIENCE_S = 150.0
_CALL_PATIENCE_S = 15.0
_READ_PATIENCE_MS = 250
_DELIVERIES_AT_ONCE = 1024
_LONGEST_LINE_BYTES = 1000


class IsolatedDevice(Device):
    """`open_device` must be picklable, and is called in the new process."""

    def __init__(self, open_device: Callable[[], Device], channels: int) -> None:
        self._pending: deque[Delivery] = deque()
        self._taken = 0
        self._last_words = ""
        self._memory = os.memfd_create("ionosonde-samples")
        self._deliveries, their_deliveries = os.pipe()
        self._waiting = select.poll()
        self._waiting.register(self._deliveries, select.POLLIN)
        self._connections, theirs = zip(Pipe(), Pipe(), Pipe(), strict=True)
        self._control, clock, sensors = self._connections
        try:
            self._process = _spawn([self._memory, their_deliveries, *(c.fileno() for c in theirs)])
        finally:
            os.close(their_deliveries)
            for connection in theirs:
                connection.close()
        self._relay = threading.Thread(target=self._relay_output, name="driver log", daemon=True)
        self._relay.start()
        try:
            facts = self.call(self._control, "open", open_device, channels, wait_s=_OPEN_PATIENCE_S)
            for name in reader.FACTS:
                setattr(self, name, facts[name])
            self.pps = facts["pps"] and _IsolatedPps(self, clock, sensors, *facts["pps"])
            self._ring = Ring(self._memory, self.format, channels)
        except BaseException:
            self.close()
            raise

    def call(self, connection: Connection, *order: Any, wait_s: float = _CALL_PATIENCE_S) -> Any:
        """Run a method of the reader, and return or raise what it did."""
        try:
            connection.send(order)
            if not connection.poll(wait_s):
                # A late answer would be taken for that to the next order.
                self._process.kill()
                raise RadioFault(f"the driver hangs: no answer to `{order[0]}` in {wait_s:g} s")
            error, value = connection.recv()
        except (EOFError, OSError) as cause:
            raise self._crash() from cause
        if error:
            raise error(value)
        return value

    def _tune(self, frequency_hz: float) -> float:
        return float(self.call(self._control, "tune", frequency_hz))

    def start(self) -> None:
        self.call(self._control, "start")

    def read(self, samples: Raw) -> tuple[int, int | None]:
        if not self._pending:
            if not self._waiting.poll(_READ_PATIENCE_MS):
                return 0, None
            if not (packed := os.read(self._deliveries, _DELIVERIES_AT_ONCE * DELIVERY.size)):
                raise self._crash()
            self._pending.extend(map(Delivery._make, DELIVERY.iter_unpack(packed)))
        delivery = self._pending.popleft()
        if delivery.size == reader.OVERFLOWED:
            raise Overflow
        if delivery.size == reader.FAILED:
            self.call(self._control, "raise_fault")
        count = min(delivery.size, samples.shape[1])
        samples[:, :count] = self._ring.span(self._taken, count)
        self._ring.taken[0] = self._taken = self._taken + count
        if count < delivery.size:
            self._pending.appendleft(delivery._replace(size=delivery.size - count, stamped=False))
        self.arrived_s = delivery.arrived_s
        return count, delivery.time_ns if delivery.stamped else None

    def abandon(self) -> None:
        self._process.kill()
        self.close()

    def close(self) -> None:
        if self._control.closed:
            return
        for connection in self._connections:
            connection.close()
        os.close(self._deliveries)
        os.close(self._memory)
        # At once: a radio that keeps failing would pile them up for the garbage collector.
        if hasattr(self, "_ring"):
            del self._ring
        self._await_end()

    def _await_end(self) -> int | None:
        """The exit status; None if not even a kill ends it, as when it is stuck in the kernel."""
        for _ in range(2):
            try:
                status = self._process.wait(reader.CLOSE_PATIENCE_S)
            except subprocess.TimeoutExpired:
                self._process.kill()
            else:
                self._relay.join(1)
                return status
        return None

    def _crash(self) -> RadioFault:
        status = self._await_end()
        how = signal.strsignal(-status) if status and status < 0 else f"exit status {status}"
        said = f', after saying "{self._last_words}"' if self._last_words else ""
        return RadioFault(f"the radio's driver crashed ({how}){said}")

    def _relay_output(self) -> None:
        """Drivers print as they please, and standard output may be for JSON alone."""
        assert self._process.stdout is not None
        with self._process.stdout as output:
            while line := output.readline(_LONGEST_LINE_BYTES):
                text, marked, record = line.decode(errors="replace").partition(reader.LOG_MARK)
                if text := text.strip():
                    log.info("driver: %s", text)
                    self._last_words = text
                level, _, message = record.strip().partition(" ")
                if marked and level.isdecimal():
                    log.log(int(level), "%s", message)
                    self._last_words = message


class _IsolatedPps(PpsInput):
    def __init__(
        self,
        device: IsolatedDevice,
        clock: Connection,
        sensing: Connection,
        has_gpsdo: bool,
        sensors: frozenset[str],
    ) -> None:
        self._device, self._clock, self._sensing = device, clock, sensing
        self.has_gpsdo, self.sensors = has_gpsdo, sensors
        # The acquisition thread and the sensors' both read the clock.
        self._lock = threading.Lock()

    def _on_clock(self, *order: Any) -> Any:
        with self._lock:
            return self._device.call(self._clock, "pps", *order)

    def now_ns(self) -> int:
        return int(self._on_clock("now_ns"))

    def last_pulse_ns(self) -> int:
        return int(self._on_clock("last_pulse_ns"))

    def set_at_next_pulse(self, time_ns: int) -> None:
        self._on_clock("set_at_next_pulse", time_ns)

    def sense(self, name: str) -> str:
        return str(self._device.call(self._sensing, "pps", "sense", name))


def _spawn(descriptors: list[int]) -> subprocess.Popen[bytes]:
    """Not by multiprocessing, which would run the user's main script again."""
    code = f"from {reader.__name__} import main; main()"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code, *map(str, descriptors)],
        env={
            **os.environ,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "OPENBLAS_NUM_THREADS": "1",
        },
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        pass_fds=descriptors,
        # Out of reach of the terminal's Ctrl-C, which is the daemon's to act on.
        start_new_session=True,
    )
