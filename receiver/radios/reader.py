"""The process that holds a radio's driver and empties it into shared memory.

`isolated.py` starts it and is the other end of all that is here:

    daemon                                     reader
    tune, start     <-- control connection --> main thread, between two reads
    the PPS latch   <--- clock connection ---> a thread
    GPS sensors     <-- sensor connection ---> another, since a sensor can block for seconds
    read            <--- a pipe of Deliveries, whose samples are in the Ring
"""

import logging
import mmap
import os
import select
import signal
import struct
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dsp.arrays import Raw
from receiver.errors import InputError
from receiver.radios.device import Device, Format, Overflow, RadioFault

#: What the daemon's copy of the device takes from the real one.
FACTS = (
    "name",
    "format",
    "range_hz",
    "stamps",
    "loses_on_tuning",
    "transfer_samples",
    "queue_s",
)
#: A `Delivery.size` that is no number of samples.
OVERFLOWED, FAILED = -1, -2
#: Begins a line of standard error that is a log record, and is followed by its level.
LOG_MARK = "\x1f"
#: How long a driver may take to let go of the radio.
CLOSE_PATIENCE_S = 3.0

_RING_S, _MAX_RING_BYTES, _HEADER_BYTES = 2.0, 128 * 2**20, 64
# Orders wait for the read under way.
_READ_S = 0.01
# Ahead of the pipeline. Not real time: a driver that filters in software could lock the host.
_NICE = -15


class Delivery(NamedTuple):
    size: int
    stamped: bool
    time_ns: int
    arrived_s: float


DELIVERY = struct.Struct("q?qd")


class Ring:
    """Samples in a file in memory, which both processes map."""

    def __init__(self, descriptor: int, form: Format, channels: int) -> None:
        sample_bytes = channels * 2 * form.dtype.itemsize
        self.capacity = min(round(_RING_S * form.sample_rate_hz), _MAX_RING_BYTES // sample_bytes)
        os.ftruncate(descriptor, _HEADER_BYTES + self.capacity * sample_bytes)
        memory = mmap.mmap(descriptor, 0)
        #: Its one element counts the samples that the daemon has copied out.
        self.taken = np.frombuffer(memory, np.int64, 1)
        values = np.frombuffer(memory, form.dtype, offset=_HEADER_BYTES)
        self._samples = values.reshape(channels, self.capacity, 2)

    def span(self, first: int, most: int) -> Raw:
        """Room for the stream's samples from `first` on, as far as the ring's end."""
        start = first % self.capacity
        return self._samples[:, start : start + most]


class _Reader:
    def __init__(self, ring_descriptor: int, deliveries: int) -> None:
        self._ring_descriptor, self._deliveries = ring_descriptor, deliveries
        self.device: Device
        self._written = 0
        self._running = False
        self._fault: RadioFault | None = None

    def open(self, open_device: Callable[[], Device], channels: int) -> dict[str, Any]:
        self.device = device = open_device()
        self._ring = Ring(self._ring_descriptor, device.format, channels)
        self._read_samples = max(round(_READ_S * device.format.sample_rate_hz), 1)
        pps = device.pps and (device.pps.has_gpsdo, device.pps.sensors)
        return {"pps": pps, **{name: getattr(device, name) for name in FACTS}}

    def tune(self, frequency_hz: float) -> float:
        return self.device.tune(frequency_hz)

    def start(self) -> None:
        self.device.start()
        self._running = True

    def pps(self, method: str, *arguments: Any) -> Any:
        return getattr(self.device.pps, method)(*arguments)

    def raise_fault(self) -> None:
        assert self._fault is not None
        raise self._fault

    def answer(self, connection: Connection) -> None:
        method, *arguments = connection.recv()
        try:
            connection.send((None, getattr(self, method)(*arguments)))
        except (InputError, RadioFault) as error:
            connection.send(
                (InputError if isinstance(error, InputError) else RadioFault, str(error))
            )

    def serve_aside(self, connection: Connection) -> None:
        with suppress(EOFError, ConnectionError):
            while True:
                self.answer(connection)
        # The daemon has gone, and a driver that hangs must not keep the radio from the next.
        time.sleep(CLOSE_PATIENCE_S)
        os._exit(1)

    def run(self, control: Connection) -> None:
        """Until the daemon closes its end. With no room left it waits, and the driver overflows."""
        waiting = select.poll()
        waiting.register(control, select.POLLIN)
        waiting.register(self._deliveries, select.POLLOUT)
        while True:
            ready = dict(waiting.poll()) if self._running else {}
            if not self._running or control.fileno() in ready:
                self.answer(control)
            elif room := self._ring.capacity - self._written + int(self._ring.taken[0]):
                self._read(min(room, self._read_samples))
            else:
                time.sleep(_READ_S)

    def _read(self, most: int) -> None:
        try:
            size, time_ns = self.device.read(self._ring.span(self._written, most))
            self._written += size
        except Overflow:
            size, time_ns = OVERFLOWED, None
        except RadioFault as fault:
            size, time_ns, self._fault, self._running = FAILED, None, fault, False
        if size:
            delivery = Delivery(size, time_ns is not None, time_ns or 0, time.monotonic())
            os.write(self._deliveries, DELIVERY.pack(*delivery))


def main() -> None:
    """The arguments are descriptors: ring, deliveries, control, clock and sensors."""
    ring, deliveries, *others = map(int, sys.argv[1:])
    connections: list[Connection] = [Connection(descriptor) for descriptor in others]
    control, *asides = connections
    # The daemon saves its last sweeps first, and then hangs up.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    logging.basicConfig(level=logging.INFO, format=f"{LOG_MARK}%(levelno)d %(message)s")
    # Before the driver starts its threads, which inherit it.
    _raise_priority()
    reader = _Reader(ring, deliveries)
    for connection in asides:
        threading.Thread(target=reader.serve_aside, args=(connection,), daemon=True).start()
    with suppress(EOFError, ConnectionError):
        reader.run(control)
    if hasattr(reader, "device"):
        reader.device.close()
    # Drivers leave threads behind, which can hang or crash an orderly exit.
    os._exit(0)


def _raise_priority() -> None:
    """As far as this user may: the service's LimitNICE= allows all of it."""
    for nice in range(_NICE, os.getpriority(os.PRIO_PROCESS, 0)):
        with suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, nice)
            break
    # Many kernels share the processor between sessions first, and this process has its own.
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(os.getpriority(os.PRIO_PROCESS, 0)), "ascii")
