"""Field failure 6: something else takes the processor, and samples are lost."""

import os
import signal
import time
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from receiver.daemon.acquisition import Acquisition
from receiver.stream import Block, Source, Stream
from tests.network_support import eventually
from tests.radios.station import delay_of
from tests.radios.test_daemon_on_radios import DELAY_S, SWEEP, bench
from timing.mapping import TimeMapping


def reader_of(daemon):
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(FileNotFoundError, ProcessLookupError):
            is_child = f"PPid:\t{daemon.process.pid}\n" in (process / "status").read_text()
            if is_child and "radios.reader" in (process / "cmdline").read_text():
                return int(process.name)
    pytest.fail("the daemon has no reader")


def hold_up(pid, duration_s):
    os.kill(pid, signal.SIGSTOP)
    time.sleep(duration_s)
    os.kill(pid, signal.SIGCONT)


def test_a_starved_daemon_counts_its_loss_and_keeps_its_time(soapy, station, tmp_path):
    daemon = station(radio=bench(tmp_path, stamps="pps", gpsdo=1, buffer=0.5), sounder=[SWEEP])
    daemon.ionogram("hardware_pps")
    # For longer than the radio can wait, which its reader makes up for.
    hold_up(daemon.process.pid, 0.8)
    daemon.ionogram("hardware_pps")
    status = daemon.status(lambda _: True)
    assert (status["radio"]["overflows"], status["lost_samples"]) == (0, 0)

    hold_up(reader_of(daemon), 1.5)
    daemon.status(lambda status: status["lost_samples"] > 1.2 * 125e3)
    assert delay_of(daemon.ionogram("hardware_pps")) == pytest.approx(DELAY_S, abs=1e-6)
    daemon.stop()


def test_a_driver_that_crashes_or_hangs_is_replaced_and_none_outlives_the_daemon(
    soapy, station, tmp_path
):
    daemon = station(radio=bench(tmp_path), sounder=[SWEEP])
    daemon.status(lambda status: status["samples"])
    readers = [reader_of(daemon)]
    for number, (fault, message) in enumerate([("crash", "crashed (Segm"), ("hang", "stalled")], 1):
        (tmp_path / fault).touch()
        daemon.status(lambda status, n=number: status["radio"]["reopenings"] == n)
        assert any(message in line for line in daemon.process.stderr)
        readers.append(reader_of(daemon))
    daemon.process.kill()

    def has_ended(pid):
        # One whose parent has gone may stay a zombie, with no command line.
        with suppress(FileNotFoundError, ProcessLookupError):
            return not Path(f"/proc/{pid}/cmdline").read_text()
        return True

    eventually(lambda: all(map(has_ended, readers)))


class Counter(Source):
    """Fifty blocks, each filled with its own number, as fast as they are asked for."""

    stream = Stream(Fraction(1000), (0, 1e3), np.dtype(np.int16), live=True)
    number = -1

    def read(self, buffer):
        self.number += 1
        samples = self.stream.view(buffer, 100)
        samples[:] = self.number
        mapping = TimeMapping(0, Fraction(0), Fraction(1000), "test")
        return (
            Block(samples, 100 * self.number, mapping, 500, (0, 1e3)) if self.number < 50 else None
        )


def test_a_full_ring_drops_and_counts_but_never_stops_reading_or_overwrites():
    acquisition = Acquisition(Counter())
    acquisition.start()
    eventually(lambda: acquisition.join(0.1))
    kept = 0
    while not acquisition.ended:
        with acquisition.take(1) as item:
            if isinstance(item, Block):
                assert (item.samples == item.index // 100).all()
                kept += item.count
    assert (kept, acquisition.dropped_samples) == (2000, 3000)
