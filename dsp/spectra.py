"""One column: the tapered spectrum of a stretch of baseband, and its noise level."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from dsp.arrays import Complex, Real, power

#: Kaiser tapers as (highest sidelobe in dB, beta). The first is as sensitive as Hann's.
TAPERS = ((44, 6.0), (54, 7.4), (64, 8.7), (79, 10.6), (94, 12.5), (109, 14.4), (132, 17.3))
# A sidelobe may reach this far over the mean noise, where one noise cell in seven lies anyway.
_SIDELOBE_ALLOWANCE_DB = 3.0
# Cells over this many times the mean noise count as signal.
_CENSOR = 4.0
_CENSORED_MEAN = 1 - _CENSOR / math.expm1(_CENSOR)


class ZoomTransform:
    """Sum of z[n] exp(2j pi f (n - middle)) for f = first + k step, by Bluestein's method.

    It puts the cells at round delays whatever the sample rate. SciPy's ZoomFFT does the same, but
    only in double precision and at three times the cost.
    """

    def __init__(self, length: int, first: float, step: float, cells: int) -> None:
        self.length, self.cells = length, cells
        self._size = scipy.fft.next_fast_len(length + cells - 1, real=True)
        n, k, lag = np.arange(length), np.arange(cells), np.arange(1 - length, cells)
        middle = (length - 1) / 2
        self._before = np.exp(2j * np.pi * (first * n + step * n**2 / 2)).astype(np.complex64)
        after = np.exp(2j * np.pi * (step * k**2 / 2 - (first + step * k) * middle))
        self._after = after.astype(np.complex64)
        kernel = scipy.fft.fft(np.exp(-1j * np.pi * step * lag**2), self._size)
        self._kernel = kernel.astype(np.complex64)

    def __call__(self, samples: Complex) -> Complex:
        padded = np.zeros((*samples.shape[:-1], self._size), np.result_type(samples, np.complex64))
        np.multiply(samples, self._before, out=padded[..., : self.length])
        spectrum = scipy.fft.fft(padded, overwrite_x=True)
        spectrum *= self._kernel
        convolved = scipy.fft.ifft(spectrum, overwrite_x=True)
        return np.asarray(convolved[..., self.length - 1 :][..., : self.cells] * self._after)


@dataclass(frozen=True)
class Spectrum:
    #: (channel, cell), scaled so that a steady tone on a cell has its own amplitude and phase.
    values: Complex
    #: (channel,): mean power of a cell that holds only noise.
    noise: Real
    #: Equivalent noise bandwidth of a cell, as a fraction of the baseband rate.
    bandwidth: float

    def snr(self) -> Real:
        """Power over noise in each cell, averaged over the channels that are not silent."""
        alive = self.noise > 0
        if not alive.any():
            return np.full(self.values.shape[1], np.nan, np.float32)
        return np.asarray((power(self.values[alive]) / self.noise[alive, None]).mean(axis=0))


@lru_cache(maxsize=256)
def taper(length: int, beta: float) -> Real:
    return np.kaiser(length, beta).astype(np.float32)


def mean_noise(cell_power: Real) -> float:
    """Mean of the exponentially distributed cells, even if signal fills half of them."""
    ordered = np.sort(cell_power)
    totals = np.cumsum(ordered, dtype=np.float64)
    mean = float(ordered[len(ordered) // 4]) / -math.log(0.75)
    for _ in range(4):
        quiet = max(int(ordered.searchsorted(np.float32(_CENSOR * mean))), 1)
        mean = float(totals[quiet - 1]) / quiet / _CENSORED_MEAN
    return mean


def analyse(
    samples: Complex,
    presence: Real,
    span: slice,
    transform: ZoomTransform,
    rays: Complex | None = None,
    weights: Real | None = None,
) -> Spectrum:
    """Spectrum of the `span` of (channel, sample) baseband.

    `presence` is the share of each sample that was delivered; `rays` and `weights` come from
    excising the span. The taper is the mildest that keeps the strongest cell's sidelobes in the
    noise: weak columns lose no sensitivity to a dynamic range that they do not need.
    """
    rest = samples[:, span] if rays is None else samples[:, span] - rays
    tapered = np.zeros_like(samples)
    rung = 0
    while True:
        shape = taper(span.stop - span.start, TAPERS[rung][1])
        window = shape if weights is None else shape * weights
        gain = float(window @ presence[span])
        tapered[:, span] = rest * (window / gain)
        if rays is not None:
            tapered[:, span] += rays * (shape / shape.sum())
        values = transform(tapered)
        cell_power = power(values)
        noise = np.array([mean_noise(channel) for channel in cell_power], np.float32)
        peak_db = 10 * np.log10(np.max((cell_power.max(axis=1) + 1e-37) / (noise + 1e-37)))
        needed = sum(peak_db - _SIDELOBE_ALLOWANCE_DB > depth_db for depth_db, _ in TAPERS[:-1])
        if needed <= rung:
            return Spectrum(values, noise, float(window**2 @ presence[span]) / gain**2)
        rung = needed
