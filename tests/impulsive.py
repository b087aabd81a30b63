"""A weak ray, and perhaps a strong one, under impulses and stations. For tests and benchmarks."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from receiver.settings.simulation import Arcing, Fence, Simulation, SwitchingSupply
from receiver.simulator.band import Background, draw_stations
from receiver.simulator.interference import Interference
from tests.support import (
    EPOCH_S,
    as_parts,
    blocks_of,
    chirp,
    ionograms_of,
    settings_for,
    sounder,
    whole_columns,
)

CENTER_HZ, WEAK_DB_HZ = 14e6, 25
WEAK_S, STRONG_S = 0.00712, 0.00633
_KEYS = {Arcing: "arcing", SwitchingSupply: "switching_supply", Fence: "fence"}


@dataclass
class Scene:
    """The sweep is 100 kHz/s and passes the centre half way through. Noise is 1 in each hertz."""

    sample_rate_hz: int = 500_000
    seconds: float = 3.1
    stations_per_mhz: float = 0.0
    lightning_per_s: float = 0.0
    strong_db_hz: float | None = None
    seed: int = 0

    @property
    def since_chirp_s(self):
        return Fraction(round(1000 * (CENTER_HZ / 100e3 - self.seconds / 2)), 1000)

    @cached_property
    def without_impulses(self):
        rate_hz, rng = self.sample_rate_hz, np.random.default_rng(self.seed)
        band_hz = CENTER_HZ - rate_hz / 2, CENTER_HZ + rate_hz / 2
        stations = draw_stations(band_hz, self.stations_per_mhz, rng)
        samples = np.empty(round(self.seconds * rate_hz), np.complex64)
        Background(rate_hz, CENTER_HZ, stations, self.lightning_per_s, rng).fill(samples, 0, 1, rng)
        rays = [(WEAK_S, 10 ** (WEAK_DB_HZ / 20))]
        rays += [(STRONG_S, 10 ** (self.strong_db_hz / 20))] if self.strong_db_hz else []
        samples += chirp(len(samples), rate_hz, CENTER_HZ, 100e3, self.since_chirp_s, rays)
        return samples

    def under(self, *sources):
        samples = self.without_impulses.copy()
        lists = {key: [s for s in sources if type(s) is kind] for kind, key in _KEYS.items()}
        interference = Interference(Simulation(seed=self.seed, **lists), self.sample_rate_hz, 0)
        interference.add_to(samples, 0, self.sample_rate_hz**0.5)
        return samples

    def blocks(self, samples, dtype=np.float32, **options):
        start_s = EPOCH_S + self.since_chirp_s
        parts = as_parts(samples, dtype)
        return blocks_of(parts, self.sample_rate_hz, CENTER_HZ, start_s, **options)

    def ionogram(self, samples, **processing):
        return ionogram_of(self.blocks(samples), **processing)


def ionogram_of(blocks, **processing):
    (ionogram,) = ionograms_of(settings_for(sounder(), processing=processing), *blocks)
    return ionogram


def height_db(ionogram, delay_s=WEAK_S):
    """The ray's `snr_db`, as a mean over the whole columns."""
    near = np.abs(ionogram.delay_s - delay_s) < 6e-6
    return float(ionogram.snr_db[whole_columns(ionogram)][:, near].max(axis=1).mean())


def companion_db(ionogram):
    """The strongest line that is no ray. Noise alone gives about 5 dB in five columns."""
    away = np.abs(ionogram.delay_s - [[WEAK_S], [STRONG_S]]).min(axis=0) > 80e-6
    snr = 10 ** (ionogram.snr_db[whole_columns(ionogram)][:, away] / 10)
    return float(10 * np.log10(snr.mean(axis=0).max()))


def column_mean(ionogram, name):
    return float(ionogram.variables[name].values[whole_columns(ionogram)].mean())
