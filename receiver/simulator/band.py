"""Everything on the band that is not a sounder: noise, broadcast stations and lightning.

Powers are in units in which the noise has a power of 1 in each hertz.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.special import ndtri

from receiver.stream import Band

_CHANNEL_HZ = 10e3
_AUDIO_HZ = 4.5e3
_MODULATION_RMS = 0.3
_CRASH_DB = (20.0, 45.0)
_CRASH_DECAY_S = (0.2e-3, 2e-3)
# The stations' signal repeats, but only after a sweep has crossed any one of them.
_MAX_LOOP_SAMPLES = 2**23
# Looking up 16 random bits is five times faster than drawing a normal variate.
_NORMAL = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


@dataclass(frozen=True)
class Broadcaster:
    frequency_hz: float
    #: Carrier over the noise in 10 kHz.
    level_db: float


def draw_stations(band_hz: Band, per_mhz: float, rng: np.random.Generator) -> list[Broadcaster]:
    """On a 5 kHz raster, 20 to 60 dB over the noise."""
    raster = np.arange(np.ceil(band_hz[0] / 5e3) + 1, np.floor(band_hz[1] / 5e3)) * 5e3
    count = min(round(per_mhz * (band_hz[1] - band_hz[0]) / 1e6), len(raster))
    frequencies_hz = np.sort(rng.choice(raster, count, replace=False))
    return [Broadcaster(float(f), float(rng.uniform(20, 60))) for f in frequencies_hz]


class Background:
    def __init__(
        self,
        sample_rate_hz: float,
        center_frequency_hz: float,
        stations: list[Broadcaster],
        lightning_per_s: float,
        rng: np.random.Generator,
    ) -> None:
        self._rate_hz, self._lightning_per_s = sample_rate_hz, lightning_per_s
        self._loop = _broadcasts(stations, sample_rate_hz, center_frequency_hz, rng)
        carriers = sum(_CHANNEL_HZ * 10 ** (station.level_db / 10) for station in stations)
        crash = sample_rate_hz * 10 ** (_CRASH_DB[1] / 10) if lightning_per_s else 0.0
        #: RMS amplitude between crashes.
        self.steady = float(np.sqrt(sample_rate_hz + carriers))
        #: RMS amplitude during the loudest crash.
        self.loudest = float(np.sqrt(sample_rate_hz + carriers + crash))

    def fill(
        self, samples: NDArray[Any], index: int, gain: float, rng: np.random.Generator
    ) -> None:
        sigma = gain * np.sqrt(self._rate_hz / 2)
        table = _NORMAL * np.float32(sigma)
        for first in range(0, len(samples), 32768):
            part = samples[first : first + 32768]
            bits = rng.bit_generator.random_raw(-(-len(part) // 2)).view(np.uint16)
            table.take(bits[: 2 * len(part)], out=part.view(np.float32), mode="wrap")
            if len(self._loop):
                at = (index + first) % len(self._loop)
                head = self._loop[at : at + len(part)]
                part[: len(head)] += np.float32(gain) * head
                part[len(head) :] += np.float32(gain) * self._loop[: len(part) - len(head)]
        for _ in range(rng.poisson(self._lightning_per_s * len(samples) / self._rate_hz)):
            decay = rng.uniform(*_CRASH_DECAY_S) * self._rate_hz
            crash = samples[rng.integers(len(samples)) :][: int(6 * decay) + 1]
            level = sigma * 10 ** (rng.uniform(*_CRASH_DB) / 20)
            noise = rng.standard_normal(2 * len(crash), np.float32).view(np.complex64)
            crash += noise * (level * np.exp(-np.arange(len(crash)) / decay)).astype(np.float32)


def _broadcasts(
    stations: list[Broadcaster], rate_hz: float, center_hz: float, rng: np.random.Generator
) -> NDArray[np.complex64]:
    """Carriers with the mirrored sidebands of amplitude modulation by noise."""
    if not stations:
        return np.empty(0, np.complex64)
    size = int(np.clip(2 ** np.ceil(np.log2(rate_hz)), 2**16, _MAX_LOOP_SAMPLES))
    spectrum = np.zeros(size, np.complex64)
    audio = np.arange(1, max(int(_AUDIO_HZ / rate_hz * size), 2))
    for station in stations:
        carrier = np.sqrt(_CHANNEL_HZ) * 10 ** (station.level_db / 20)
        carrier *= np.exp(2j * np.pi * rng.random())
        programme = rng.standard_normal(2 * len(audio)).view(complex)
        programme *= _MODULATION_RMS / np.sqrt(4 * len(audio))
        at = round((station.frequency_hz - center_hz) / rate_hz * size)
        spectrum[at % size] += carrier
        spectrum[(at + audio) % size] += carrier * programme
        spectrum[(at - audio) % size] += carrier * programme.conj()
    return np.asarray(scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True))
