"""An Airspy HF+ on a host that pauses or delivers late, in simulated time."""

import math
from functools import partial

import numpy as np

from receiver.radios.device import Overflow
from tests.radios.scenarios import DELAY_S
from tests.radios.virtual import Run, VirtualRadio, World
from tests.support import peak, sounder

AIRSPY_RATE_HZ = 768e3
TRANSFER_S, QUEUED_TRANSFERS = 2048 / AIRSPY_RATE_HZ, 8


class PausedRadio(VirtualRadio):
    """The host is away for `pause_s` every `every_s`, and delivers `late_s(now_s)` late.

    What does not fit the queue meanwhile is lost. SoapyAirspyHF then empties its queue and reports
    an overflow; libairspyhf, below it, keeps its own and is `silent`.
    """

    def __init__(self, world, pause_s=0.0, every_s=10.0, silent=False, late_s=lambda _: 0.0):
        super().__init__(world)
        self.pause_s, self.every_s, self.silent, self.late_s = pause_s, every_s, silent, late_s
        self.transfer_samples = round(TRANSFER_S * world.rate_hz)
        # Tests run at lower rates to be quick, and reads cost as much as samples.
        self.read_samples = self.transfer_samples * (1 if world.rate_hz == AIRSPY_RATE_HZ else 4)
        self.queue_s = 6 * TRANSFER_S if silent else math.inf
        self.due_s = world.host.now_s + every_s
        # Samples left of the delivery being read; and a loss to come, with where it begins.
        self.left, self.loss = 0, None

    def read(self, samples):
        world, size = self.world, self.transfer_samples
        if not self.left and world.host.now_s >= self.due_s:
            self.due_s += self.every_s
            world.host.sleep(self.pause_s)
            waiting = (self._sample_now() - self.next) // size
            if self.pause_s and waiting > QUEUED_TRANSFERS:
                if not self.silent:
                    self.next += waiting * size
                    raise Overflow
                self.loss = self.next + QUEUED_TRANSFERS * size, (waiting - QUEUED_TRANSFERS) * size
        if self.loss and self.next >= self.loss[0] and not self.left:
            self.next, self.loss = self.next + self.loss[1], None
        count, _ = super().read(samples[:, : self.left or self.read_samples])
        self.left = (self.left or self.read_samples) - count
        sampled_s = world.crystal.true_s(self.next / world.rate_hz)
        world.host.now_s = max(world.host.now_s, sampled_s + self.late_s(sampled_s))
        return count, None


def airspy_station(seconds, scale=1.0, seed=0, **troubles):
    """Follows a 100 kHz/s sweep for `seconds`, with a retune every 6 s that loses a transfer.

    `scale` shrinks the sample rate and the sweep's alike, which leaves every duration as it is.
    """
    rate_hz, sweep_rate = scale * AIRSPY_RATE_HZ, scale * 100e3
    start_hz, start_s = 50 * sweep_rate, 8
    entry = sounder(
        rate_hz_per_s=sweep_rate,
        start_hz=start_hz,
        stop_hz=start_hz + seconds * sweep_rate,
        window_s=1,
        step_hz=sweep_rate / 2,
        chirp_time_s=start_s - 50,
    )
    world = World(
        rate_hz,
        rays=[(entry, DELAY_S)],
        edges=((0, 100), (0.1, -100)),
        lost_on_tuning=round(TRANSFER_S * rate_hz),
        seed=seed,
    )
    device = partial(PausedRadio, **troubles)
    run = Run(world, [entry], timing={"source": "injected_pps"}, device=device)
    return run.until(start_s + seconds + 2).finish()


def lost_columns(run, tolerance_s):
    """How many of the sweep's columns fail to show the ray at its delay, and of how many."""
    (ionogram,) = run.ionograms
    (sweep,) = run.settings.sounder
    total = round((sweep.stop_hz - sweep.start_hz) / sweep.step_hz) - 1
    measured = np.flatnonzero(np.isfinite(ionogram.snr_db).all(1))
    kept = sum(abs(peak(ionogram, column)[0] - DELAY_S) < tolerance_s for column in measured)
    total = max(total, len(ionogram.frequency_hz))
    return total - kept, total
