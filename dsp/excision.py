"""Take stations, lightning and gaps out of dechirped samples.

Dechirped, a ray is a steady tone and everything else is a burst, so each sample is weighted by the
inverse of its local noise power. The holes would smear a strong ray over the weak ones. Strong rays
are therefore fitted first, as a band of tones that can slope, fade and spread; only the rest is
weighted, and the fit is added back whole. All channels share the weights, so keep their phases.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.linalg.lapack import zposv
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dsp.arrays import Complex, Real, mean_power, quick_median
from dsp.holes import Holes
from dsp.spectra import taper

# A burst is a short average far over the noise, or a long one a little over it.
_SHORT, _SHORT_LIMIT = np.full(3, 1 / 3, np.float32), 4.5
_LONG, _LONG_LIMIT = 25, 1.8
_GROUP = np.full(12, 1 / 12, np.float32)
# Bursts that carry less than this share of the noise are not worth touching.
_NEGLIGIBLE = 0.06
# Rays are fitted from this many times the noise of a cell; a weaker one's smear is below the noise.
_STRONG = 25.0
# Holes give a ray false companions up to about 10 dB below it, which must not be fitted as rays.
_COMPANIONS = 0.12
_OVERSAMPLING = 1.5
_EACH_SIDE = np.arange(-3, 4)[:, None]
_MAX_TONES = 200
_MAX_ROUNDS = 10
_HOLE_ROUNDS, _FALLING = 8, 0.8
# Weights under this, over an eighth of the window, may be hiding a ray.
_HIDING = 0.3
_NEARBY = np.arange(-60, 61)
_MEDIAN_OVER_MEAN = math.log(2)


@dataclass(frozen=True)
class Excision:
    #: (channel, sample): the strong rays, also where samples are spoilt or missing. May be zero.
    rays: Complex
    #: (sample,): from 1 for a clean sample to 0 for one that is useless or missing.
    weights: Real


@dataclass(frozen=True)
class Mending(Excision):
    """The excision of samples in which the blanker's holes showed."""

    #: (channel, sample): what blanked impulses left behind, to be subtracted from the samples.
    remains: Complex
    #: The share of a weak ray that is left after that.
    kept: float


def excise(samples: Complex, presence: Real, blanked: Real | None = None) -> Excision | None:
    """For one window of (channel, sample) baseband. None if there is nothing to take out.

    `blanked` is the share of each (sample, cell) that held a wideband impulse; see `dsp.holes`.
    """
    count = samples.shape[1]
    usable = presence > 0.99
    if np.count_nonzero(usable) < 2 * _LONG:
        return None
    window = taper(count, 5.0)
    size = scipy.fft.next_fast_len(int(_OVERSAMPLING * count), real=True)
    chosen = np.zeros(size, bool)
    holes = None if blanked is None else Holes.among(blanked)
    companions = max(_COMPANIONS, holes.companions if holes else 0.0)
    parts = _Parts(samples, usable, holes)
    for _ in range(_MAX_ROUNDS):
        trials = [parts.weights]
        if np.count_nonzero(parts.weights < _HIDING) > count // 8:
            trials += [np.sqrt(parts.weights), usable.astype(np.float32)]
        spectra = _spectra(parts.rest, parts.rays if chosen.any() else None, window, trials, size)
        powers = mean_power(spectra[: len(trials)])
        best, peak, cell_noise = _clearest(powers)
        trial, left_power = trials[best], powers[best]
        room = _MAX_TONES - int(np.count_nonzero(chosen))
        if peak <= _STRONG * cell_noise or room <= 0:
            break
        fresh = _tones(left_power, max(_STRONG * cell_noise, companions * peak), chosen, room)
        whole = mean_power(spectra[best] + spectra[-1]) if chosen.any() else left_power
        chosen |= fresh
        # What each tone is expected to hold, against the noise of a sample, steadies the fit.
        expected = _sharpened(whole, np.flatnonzero(chosen))
        shaped = window * trial
        sample_noise = cell_noise * shaped.sum() ** 2 / (shaped**2).sum()
        ridge = sample_noise / (expected + cell_noise)
        parts.settle(partial(_fit, weights=trial, chosen=chosen, ridge=ridge))

    if parts.remains.any():
        return Mending(parts.rays, parts.weights, parts.remains, parts.kept)
    tapered = parts.rest_power * window**2
    if usable.all() and tapered @ (1 - parts.weights) <= _NEGLIGIBLE * tapered.sum():
        return None
    return Excision(parts.rays, parts.weights)


class _Parts:
    """A window's samples, split into strong rays, the remains of blanked impulses, and the rest."""

    def __init__(self, samples: Complex, usable: NDArray[np.bool_], holes: Holes | None) -> None:
        self._samples, self._usable, self._holes = samples, usable, holes
        self.rays = self.remains = np.zeros_like(samples)
        self.weights: Real = usable.astype(np.float32)
        self.kept = 1.0
        self.settle(None)

    def settle(self, fit_rays: Callable[[Complex], Complex] | None) -> None:
        """Judge each part with the others known, for as long as the rest keeps falling."""
        level = math.inf
        for _ in range(_HOLE_ROUNDS):
            self.rest = self._samples
            if fit_rays:
                self.rays = fit_rays(self._samples - self.remains)
                self.rest = self._samples - self.rays
            if self._holes:
                found = self._holes.fit(self.rest, self.rays, self.remains, self.weights)
                self.remains, self.kept = found
                self.rest = self.rest - self.remains
            self.rest_power = mean_power(self.rest)
            self.weights = _weights(self.rest_power, self._usable)
            if not self._holes or not self.remains.any():
                return
            before, level = level, quick_median(self.rest_power)
            if level > _FALLING * before:
                return


def _spectra(
    rest: Complex, rays: Complex | None, window: Real, trials: list[Real], size: int
) -> Complex:
    """(row, channel, cell): the rest under each of the trial weights, and last the rays."""
    rows = len(trials) + (rays is not None)
    # scipy.fft does four transforms at once in less time than two.
    padded = np.zeros((4 if rows > 1 and len(rest) == 1 else rows, len(rest), size), np.complex64)
    count = rest.shape[1]
    for row, weights in enumerate(trials):
        shaped = window * weights
        np.multiply(rest, shaped / shaped.sum(), out=padded[row, :, :count])
    if rays is not None:
        np.multiply(rays, window / window.sum(), out=padded[-1, :, :count])
    return np.asarray(scipy.fft.fft(padded, overwrite_x=True))


def _clearest(powers: Real) -> tuple[int, float, float]:
    """The trial under which a tone stands out most, with its peak and its noise.

    A strong ray that begins, ends or fades within the window is a burst too, and the first weights
    would hide it. It differs from interference in being narrow, which milder weights show.
    """
    best, best_ratio = (0, 0.0, 0.0), -1.0
    for number, cell_power in enumerate(powers):
        at = int(cell_power.argmax())
        peak = float(cell_power[at])
        noise = level = quick_median(cell_power[:: len(cell_power) // 256 + 1]) / _MEDIAN_OVER_MEAN
        if number and peak > max(_STRONG, best_ratio) * noise:
            nearby = quick_median(cell_power.take(at + _NEARBY, mode="wrap"))
            level = max(noise, nearby / _MEDIAN_OVER_MEAN)
        ratio = peak / (level + 1e-37)
        if ratio > best_ratio and (number == 0 or ratio > _STRONG):
            best, best_ratio = (number, peak, noise), ratio
    return best


def _weights(sample_power: Real, usable: NDArray[np.bool_]) -> Real:
    """The quiet level over the local power, where that stands out."""
    # Running sums lose what follows a burst 100 dB higher; a convolution does not.
    short = np.correlate(sample_power, _SHORT, "same")
    # Averages of whole groups; the quietest fifth are taken to be free of bursts.
    held = sample_power[usable & (sample_power > 0)]
    if len(held) < _LONG:
        return usable.astype(np.float32)
    groups = held[: len(held) // len(_GROUP) * len(_GROUP)].reshape(-1, len(_GROUP)) @ _GROUP
    groups.sort()
    quiet = 1.3 * float(groups[len(groups) // 5])
    groups = groups[: groups.searchsorted(np.float32(2 * quiet), "right")]
    quiet = float(groups.sum()) / len(groups)

    loud = short > _SHORT_LIMIT * quiet
    # A crash is capped here, or the long average would widen the hole round it.
    capped = np.where(loud, np.float32(2 * quiet), sample_power)
    long = uniform_filter1d(capped, _LONG, output=np.empty_like(capped))
    level = np.where(long > _LONG_LIMIT * quiet, long, np.float32(quiet))
    np.maximum(level, short, out=level, where=loud)
    return np.asarray(usable * np.float32(quiet) / level, np.float32)


def _tones(
    cell_power: Real, limit: float, chosen: NDArray[np.bool_], room: int
) -> NDArray[np.bool_]:
    """The cells over `limit` and their neighbours; the strongest, if there is no room for all."""
    near = np.empty_like(cell_power)
    maximum_filter1d(cell_power, len(_EACH_SIDE), output=near, mode="wrap")
    near[chosen] = 0
    if np.count_nonzero(near > limit) > room:
        limit = float(np.partition(near, -room - 1)[-room - 1])
    return np.asarray(near > limit)


def _sharpened(cell_power: Real, tones: NDArray[np.intp]) -> Real:
    """Without the width that the taper adds, or a steady ray would be expected to die in a hole."""
    near = cell_power.take(tones + _EACH_SIDE, mode="wrap")
    own = near[len(near) // 2]
    return np.asarray(own * ((own / (near.max(axis=0) + np.float32(1e-37))) ** 6 + 0.03))


def _fit(samples: Complex, weights: Real, chosen: NDArray[np.bool_], ridge: Real) -> Complex:
    """Weighted least squares for the chosen tones, whose normal matrix is the weights' spectrum."""
    size, tones = len(chosen), np.flatnonzero(chosen)
    channels, count = samples.shape
    padded = np.zeros((1 + channels, size), complex)
    padded[0, :count], padded[1:, :count] = weights, samples
    padded[1:] *= padded[0]
    spectra = scipy.fft.fft(padded, overwrite_x=True)
    normal = spectra[0].take(tones[:, None] - tones)
    normal.flat[:: len(tones) + 1] += ridge + 1e-13 * normal[0, 0].real
    _, amplitudes, failed = zposv(normal, spectra[1:, tones].T)
    if failed:
        amplitudes = np.linalg.lstsq(normal, spectra[1:, tones].T)[0]
    fitted = np.zeros((channels, size), complex)
    fitted[:, tones] = amplitudes.T
    waves = scipy.fft.ifft(fitted, norm="forward", overwrite_x=True)
    return np.asarray(waves[:, :count], np.complex64)
