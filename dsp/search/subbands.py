"""Cut a band into whitened sub-bands of about 30 kHz, in which sweeps are cheap to look for.

Overlapping frames are transformed, stations are turned down to the level of the noise, and each
sub-band is transformed back and freed of lightning. A sub-band's edges are multiples of its own
sample rate, so a sweep keeps its phase as it passes from one sub-band into the next.

Here, and in the modules that take a `Look`, frequencies count from the bottom of the band and times
from the first sample of the look.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, phasor

_FRAME_S = 0.064
_SUB_BAND_HZ = 32e3
# The noise floor is taken to be level, and lightning to be simultaneous, over a zone this wide.
_ZONE_HZ = 512e3
# Frames overlap by one part in this many, and are tapered there so that carriers do not splatter.
_OVERLAP = 16
_GROUP_BINS, _GROUP_SAMPLES = 64, 16
# A group is loud when it stands this many standard deviations of the noise over the quiet level.
_LOUD_DEVIATIONS = 4.0
# Impulses that raise a frame's power by this factor have hidden its weaker stations.
_RAISED, _PASSES = 1.5, 3
# In a zone of fewer sub-bands a fast sweep is itself an impulse, so those are only limited.
_BLANKED_FROM = 4


@dataclass(frozen=True)
class Look:
    #: (sub-band, sample), with noise of unit power.
    samples: Complex
    #: The width and the sample rate of each sub-band.
    width_hz: float
    #: (frame, group of bins): power before whitening, over that of the noise.
    loudness: Real
    frame_s: float

    @property
    def band_hz(self) -> float:
        return self.width_hz * len(self.samples)

    @property
    def duration_s(self) -> float:
        return float(self.samples.shape[1] / self.width_hz)

    def spectrum(self, start_s: float, duration_s: float) -> tuple[Complex, float, Real]:
        """Of up to so long a stretch: its ascending bins, their width, and its mean loudness."""
        samples = self.samples[:, round(start_s * self.width_hz) :]
        size = 2 ** int(math.log2(min(duration_s * self.width_hz, samples.shape[1])))
        loudness = self.loudness[int(start_s / self.frame_s) :]
        loudness = loudness[: math.ceil(size / self.width_hz / self.frame_s)].mean(axis=0)
        return scipy.fft.fft(samples[:, :size]).ravel(), self.width_hz / size, loudness


class SubBands:
    def __init__(self, sample_rate_hz: float, real: bool) -> None:
        self._real, sides = real, 2 if real else 1
        band_hz = sample_rate_hz / sides
        self._zones: int = scipy.fft.next_fast_len(math.ceil(band_hz / _ZONE_HZ), real=True)
        in_zone = 2 ** max(math.ceil(math.log2(band_hz / self._zones / _SUB_BAND_HZ)), 0)
        self.count: int = self._zones * in_zone
        self.width_hz = band_hz / self.count
        self._size: int = 2 ** max(round(math.log2(_FRAME_S * self.width_hz)), 10)
        self._hop = self._size - self._size // _OVERLAP
        #: Input samples in a frame, and from one frame to the next.
        self.length, self.hop = self._size * self.count * sides, self._hop * self.count * sides
        overlap = self.length - self.hop
        self._taper = (np.sin(np.pi / 2 * (np.arange(overlap) + 0.5) / overlap) ** 2).astype("f4")
        # One long transform is done as two sets of short ones, which fit the cache. The half turn
        # in each column puts the bottom of the band first.
        columns, bins = np.arange(self.count)[:, None], np.arange(self._size)
        self._twiddles = phasor(-columns * bins / self.length + columns / 2)

    def gatherer(self, frames: int) -> "Gatherer":
        return Gatherer(self, frames, self._size, self._hop)

    def split(self, frame: NDArray[Any]) -> tuple[Complex, Real, Real]:
        """Overwrites `frame`.

        Returns (sub-band, sample), and by zone the power in each group of bins and the noise's.
        """
        frame[: len(self._taper)] *= self._taper
        frame[-len(self._taper) :] *= self._taper[::-1]
        bins = self._spectrum(frame).reshape(self._zones, -1)
        level, quiet = _whiten(bins, self._size)
        for again in reversed(range(_PASSES)):
            samples = scipy.fft.ifft(bins.reshape(self.count, -1), norm="forward", overwrite_x=True)
            raised = _limit_impulses(samples.reshape(self._zones, -1, self._size))
            if raised < _RAISED or not again:
                break
            bins = scipy.fft.fft(samples, overwrite_x=True).reshape(self._zones, -1)
            _whiten(bins, self._size)
        return samples, level, quiet

    def _spectrum(self, frame: NDArray[Any]) -> Complex:
        if self._real:
            return np.asarray(scipy.fft.rfft(frame)[:-1])
        if self.count == 1:
            return np.asarray(scipy.fft.fftshift(scipy.fft.fft(frame)))
        columns = scipy.fft.fft(frame.reshape(-1, self.count).T)
        columns *= self._twiddles
        return np.asarray(scipy.fft.fft(columns, axis=0, overwrite_x=True))


class Gatherer:
    """Adds successive frames up into a look. Its memory is used again for the next look."""

    def __init__(self, sub_bands: SubBands, frames: int, size: int, hop: int) -> None:
        self._sub_bands, self._size, self._hop = sub_bands, size, hop
        self._samples = np.zeros((sub_bands.count, (frames - 1) * hop + size), np.complex64)
        self._levels: list[Real] = []
        self._quiet: list[Real] = []

    @property
    def frames(self) -> int:
        return len(self._levels)

    def add(self, frame: NDArray[Any]) -> None:
        """Overwrites `frame`, which begins one hop after the last."""
        samples, level, quiet = self._sub_bands.split(frame)
        first = self.frames * self._hop
        shared = self._size - self._hop if self.frames else 0
        self._samples[:, first : first + shared] += samples[:, :shared]
        self._samples[:, first + shared : first + self._size] = samples[:, shared:]
        self._levels.append(level)
        self._quiet.append(quiet)

    def take(self) -> Look:
        """Valid until the next `add`."""
        width_hz, quiet = self._sub_bands.width_hz, np.array(self._quiet)
        # Frames that fell in a gap say nothing about the noise.
        heard = quiet.any(axis=(1, 2))
        noise = np.median(quiet[heard], axis=0) if heard.any() else quiet[0]
        loudness = _ratio(np.array(self._levels), noise).reshape(self.frames, -1)
        samples = self._samples[:, : (self.frames - 1) * self._hop + self._size]
        self._levels, self._quiet = [], []
        return Look(samples, width_hz, loudness, self._hop / width_hz)


def _ratio(power: Real, reference: Real) -> Real:
    """Zero where there is nothing to compare with."""
    shape = np.broadcast_shapes(power.shape, reference.shape)
    return np.asarray(np.divide(power, reference, out=np.zeros(shape, "f4"), where=reference > 0))


def _quiet_level(level: Real) -> Real:
    """The mean of each row's values that lie near its lower third."""
    third = level.shape[1] * 35 // 100
    low = np.partition(level, third, axis=1)[:, third, None]
    near = (level >= 0.7 * low) & (level <= 1.5 * low)
    total = (level * near).sum(axis=1, keepdims=True)
    return _ratio(total, near.sum(axis=1, keepdims=True))


def _whiten(bins: Complex, size: int) -> tuple[Real, Real]:
    """Level (zone, bin) in place, so that any `size` bins add up to unit power.

    Returns the power that each group had, and that of the quiet ones.
    """
    parts = bins.view(np.float32).reshape(len(bins), -1, 2 * _GROUP_BINS)
    level = np.einsum("zgi,zgi->zg", parts, parts) / _GROUP_BINS
    quiet = _quiet_level(level)
    loud = level > quiet * (1 + _LOUD_DEVIATIONS / math.sqrt(_GROUP_BINS))
    parts *= _ratio(np.full(1, size**-0.5, "f4"), np.sqrt(np.where(loud, level, quiet)))[..., None]
    return level, quiet


def _limit_impulses(samples: Complex) -> float:
    """Limit (zone, sub-band, sample) in place. Returns by what factor the power was too high."""
    zones, rows, _ = samples.shape
    parts = samples.view(np.float32)
    level = np.einsum("zsi,zsi->zi", parts, parts).reshape(zones, -1, 2 * _GROUP_SAMPLES).sum(-1)
    level = _ratio(level, _quiet_level(level))
    loud = level > 1 + _LOUD_DEVIATIONS / math.sqrt(rows * _GROUP_SAMPLES)
    if loud.any():
        gain = np.where(loud, level, np.float32(1)) ** (-1 if rows >= _BLANKED_FROM else -0.5)
        parts *= gain.repeat(2 * _GROUP_SAMPLES, axis=1)[:, None]
    return float(level.mean(axis=1).max())
