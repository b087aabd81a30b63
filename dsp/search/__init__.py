"""Look for sweeps of known rates and unknown timing in a fraction of a second of samples.

The samples are transformed once and cut into sub-bands that fit the cache. In each, stations are
turned down in frequency and lightning in time. Mixed with the right rate, a sweep is then a tone.
This is the live search. `every_rate` is the one for recordings, which needs no list of rates.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, phasor, power
from dsp.search.combs import find_combs
from dsp.search.radars import Repeater
from dsp.search.spurs import Carrier, find_carriers

LOOK_S = 0.25
_SUB_BAND_HZ = 500e3
_GROUP = 128
# Share of the look that is tapered at each end, so that carriers do not splatter.
_EDGE = 0.04
# What is far over the noise is left at this share of it: a strong sweep must not remove itself.
_RESIDUE = 0.1
# Each sweep is reported once in a look: weaker peaks this close are its other rays or its smear.
_SHADOW_S, _SHADOW_DEPTH = 0.5, 30.0
_MAX_PEAKS = 12
# Only the best of each run of bins is a peak, so that a strong sweep's skirts crowd out no other.
_RUN_BINS = 64
# Carriers, and radars that repeat fast, are sought in one look of this many.
_COMBS_EVERY = 4


@dataclass(frozen=True)
class Peak:
    rate_hz_per_s: float
    #: Of the sweep at the middle of the look, from the frequency that appears at 0 Hz.
    offset_hz: float
    #: Over the mean noise. The turning down of strong signals caps it at 35 to 45 dB.
    snr: float
    #: Power over the noise density, with no such cap.
    strength_hz: float = 0.0


class Seeker:
    def __init__(self, sample_rate_hz: float, real: bool, rates_hz_per_s: Sequence[float]) -> None:
        self._rates, self._real = list(rates_hz_per_s), real
        sides = 2 if real else 1
        self.sub_bands: int = scipy.fft.next_fast_len(
            math.ceil(sample_rate_hz / sides / _SUB_BAND_HZ), real=True
        )
        self._width_hz = sample_rate_hz / sides / self.sub_bands
        self._size: int = 2 ** max(round(math.log2(LOOK_S * self._width_hz)), 10)
        # In a narrow band the fastest sweep must still be there for about two looks.
        while self._size > max(0.6 * self._width_hz**2 / max(map(abs, self._rates)), 2**10):
            self._size //= 2
        #: Samples in one look.
        self.length = self._size * self.sub_bands * sides
        t = (np.arange(self._size) - self._size / 2) / self._width_hz
        self._conjugates = phasor(-np.outer(self._rates, t**2 / 2))
        # scipy.fft does four rows for little more than the cost of one, but only whole fours.
        self._mixed = np.zeros((-(-len(self._rates) // 4) * 4, self._size), np.complex64)
        edge = np.sin(np.linspace(0, np.pi / 2, int(_EDGE * self.length))) ** 2
        self._edge = edge.astype(np.float32)
        self._looks = 0
        #: The strongest carriers of each sub-band, as they were a few looks ago at most.
        self.carriers: list[list[Carrier]] = [[] for _ in range(self.sub_bands)]

    @property
    def cells(self) -> int:
        """Chances that noise has in one look, counting the places half-way between bins."""
        return 2 * self._size * self.sub_bands * len(self._rates)

    def look(self, samples: NDArray[Any], threshold: float) -> Iterator[list[Peak | Repeater]]:
        """Overwrites `samples`. Yields after each piece of the work, with what it found.

        A radar's frequencies count, as a peak's do, from the one that appears at 0 Hz.
        """
        combs_due, self._looks = self._looks % _COMBS_EVERY == 0, self._looks + 1
        samples[: len(self._edge)] *= self._edge
        samples[-len(self._edge) :] *= self._edge[::-1]
        spectrum = (scipy.fft.rfft if self._real else scipy.fft.fft)(samples, overwrite_x=True)
        yield []
        lowest = 0 if self._real else -(self.length // 2)
        for first in range(lowest, lowest + self._size * self.sub_bands, self._size):
            bins = spectrum.take(np.arange(first, first + self._size), mode="wrap")
            bin_hz, found = self._width_hz / self._size, list[Peak | Repeater]()
            bottom_hz, loudness = first * bin_hz, _turn_down(bins)
            if combs_due:
                carriers = find_carriers(bins, bin_hz, loudness, bottom_hz)
                self.carriers[(first - lowest) // self._size] = carriers
            for comb in find_combs(bins, bin_hz, loudness) if combs_due else ():
                low_hz, high_hz = bottom_hz + comb.low_hz, bottom_hz + comb.high_hz
                found.append(replace(comb, low_hz=low_hz, high_hz=high_hz))
            for rate, offset_hz, snr in self._search(_without_lightning(bins), threshold):
                heard_hz = offset_hz + self._width_hz / 2
                strength_hz = max(snr * bin_hz, self._strength_hz(loudness, rate, heard_hz))
                found.append(Peak(rate, bottom_hz + heard_hz, snr, strength_hz))
            yield found

    def _strength_hz(self, loudness: Real, rate: float, heard_hz: float) -> float:
        """From how far the band that a sweep covered had to be turned down."""
        swept_hz = abs(rate) * self._size / self._width_hz
        ends = (heard_hz + swept_hz * np.array([-0.45, 0.45])) / self._width_hz * len(loudness)
        first, last = ends.astype(int).clip(0, len(loudness) - 1)
        # Stations make much of it louder than the sweep alone would.
        return float((np.quantile(loudness[first : last + 1], 0.1) - 1.5) * swept_hz)

    def _search(self, samples: Complex, threshold: float) -> Iterator[tuple[float, float, float]]:
        np.multiply(self._conjugates, samples, out=self._mixed[: len(self._rates)])
        spectra = scipy.fft.fft(self._mixed, norm="ortho", overwrite_x=True)[: len(self._rates)]
        bin_hz = self._width_hz / self._size
        for rate, conjugate, cells in zip(self._rates, self._conjugates, spectra, strict=True):
            found: list[tuple[float, float]] = []
            for place, snr in _peaks(cells, threshold):
                offset_hz = place * bin_hz - self._width_hz / 2
                shadowed = any(
                    abs(offset_hz - hz)
                    < abs(rate) * (_SHADOW_S if level > _SHADOW_DEPTH * snr else 0.03)
                    for hz, level in found
                )
                if not shadowed and len(found) < _MAX_PEAKS:
                    found.append((offset_hz, snr))
                    if snr / _surroundings(cells, place) > threshold and not self._is_alias(
                        samples, conjugate, rate, place
                    ):
                        yield rate, offset_hz, snr

    def _is_alias(self, samples: Complex, conjugate: Complex, rate: float, place: float) -> bool:
        """A sweep that was mostly in the next sub-band shows here, at the opposite edge."""
        hz_per_sample = rate / self._width_hz
        half_hz = self._width_hz / 2
        offset_hz = place / self._size * self._width_hz - half_hz
        cut = round(
            self._size / 2 + (math.copysign(half_hz, offset_hz) - offset_hz) / hz_per_sample
        )
        if not 0 < cut < self._size:
            return False
        tone = samples * conjugate * phasor(-place / self._size * np.arange(self._size))
        early, late = (abs(part.sum()) ** 2 / len(part) for part in (tone[:cut], tone[cut:]))
        return bool(late > early if offset_hz * rate > 0 else early > late)


def _turn_down(values: Complex, normalise: bool = True) -> Real:
    """Weaken the loud stretches in place. Returns each one's power before, over the quiet power."""
    groups = values.reshape(-1, _GROUP)
    parts = groups.view(np.float32)
    level: Real = np.einsum("ij,ij->i", parts, parts) / _GROUP
    heard = level[level > 0]
    if len(heard) == 0:
        return level
    low = float(np.quantile(heard, 0.35, method="lower"))
    quiet = float(heard[(heard >= 0.7 * low) & (heard <= 1.4 * low)].mean())
    level = level / quiet
    loud = np.maximum(level, 1.0)
    gain = np.where(level > 1.5, np.sqrt(np.maximum(1 / loud, _RESIDUE) / loud), 1.0)
    parts *= (gain / math.sqrt(quiet if normalise else 1)).astype(np.float32)[:, None]
    return level


def _without_lightning(bins: Complex) -> Complex:
    """The samples of a sub-band whose stations are turned down, with at most unit noise power."""
    samples = scipy.fft.ifft(bins, norm="ortho", overwrite_x=True)
    if _turn_down(samples, normalise=False).mean() > 1.5:
        # The lightning had raised the floor, and hidden the weaker stations.
        bins = scipy.fft.fft(samples, norm="ortho", overwrite_x=True)
        _turn_down(bins)
        samples = scipy.fft.ifft(bins, norm="ortho", overwrite_x=True)
    return np.asarray(samples)


def _peaks(cells: Complex, threshold: float) -> list[tuple[float, float]]:
    """Place in bins and power of what passes the threshold, strongest first."""
    # Half-way between bins a tone puts only 0.4 of its power in each, but 0.8 in their difference.
    at = np.flatnonzero(np.abs(cells) > math.sqrt(threshold / 2))
    below, here, above = (cells.take(at + step, mode="wrap") for step in (-1, 0, 1))
    snr = np.maximum(power(here), np.maximum(power(here - below), power(here - above)) / 2)
    order = np.argsort(-snr)
    best = order[np.sort(np.unique(at[order] // _RUN_BINS, return_index=True)[1])[:200]]
    best = best[snr[best] > threshold]
    below, here, above = below[best], here[best], above[best]
    shift = ((below - above) / (2 * here - below - above)).real.clip(-1, 1)
    return list(zip((at[best] + shift).tolist(), snr[best].tolist(), strict=True))


def _surroundings(cells: Complex, place: float) -> float:
    """Mean noise round a peak where that is raised, as by a sweep of another rate; otherwise 1."""
    near = power(cells.take(np.arange(-300, 300) + round(place), mode="wrap"))
    level = float(np.median(near)) / math.log(2)
    return level if level > 1.2 else 1.0
