"""Field failure 6: something else takes the processor, and samples are lost."""

import signal
import time
from fractions import Fraction

import numpy as np
import pytest

from receiver.daemon.acquisition import Acquisition
from receiver.stream import Block, Source, Stream
from tests.network_support import eventually
from tests.radios.station import delay_of
from tests.radios.test_daemon_on_radios import DELAY_S, SWEEP, bench
from timing.mapping import TimeMapping


def test_a_starved_daemon_counts_its_loss_and_keeps_its_time(soapy, station, tmp_path):
    daemon = station(radio=bench(tmp_path, stamps="pps", gpsdo=1, buffer=0.2), sounder=[SWEEP])
    daemon.ionogram("hardware_pps")
    daemon.process.send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    daemon.process.send_signal(signal.SIGCONT)
    daemon.status(lambda status: status["lost_samples"] > 1.2 * 125e3)
    assert delay_of(daemon.ionogram("hardware_pps")) == pytest.approx(DELAY_S, abs=1e-6)
    daemon.stop()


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
