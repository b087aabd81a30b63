"""Where rays run through a band: the first, incoherent step towards their phase."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import Complex, Real, power
from dsp.spectra import mean_noise, taper

_OVERSAMPLING = 2
_HOPS = 4
# Over the noise: where a ridge may begin, and what keeps it going.
_SEED, _FOLLOW = 20.0, 6.0
# Columns that a ridge may coast through, in a fade or a gap.
_COAST = 6
# A ridge that falls this far has ended; what is left is leakage or another ray.
_ENDED = 1e-3
_REACH = 3


class Spectrogram:
    """Power against frequency and delay, of a transfer function sampled every `step_hz`."""

    def __init__(self, transfer: Complex, step_hz: float, length: int) -> None:
        self.length, self.hop = length, max(length // _HOPS, 1)
        size = scipy.fft.next_fast_len(_OVERSAMPLING * length)
        frames = sliding_window_view(transfer, length)[:: self.hop]
        window = taper(length, 7.4)
        spectra = scipy.fft.ifft(frames * (window / window.sum()), size, norm="forward")
        delay_s = scipy.fft.fftshift(scipy.fft.fftfreq(size, step_hz))
        # The outer half holds the filter's skirts and aliases.
        kept = np.abs(delay_s) <= 0.25 / step_hz
        self.delay_s: Real = delay_s[kept]
        self.power: Real = power(scipy.fft.fftshift(spectra, axes=1)[:, kept])
        #: Sample at the middle of each column.
        self.middles: Real = (length - 1) / 2 + self.hop * np.arange(len(frames))
        self.noise = mean_noise(self.power.ravel()) + 1e-37
        #: Noise power of one sample, were the noise white at the level that the cells show.
        self.sample_noise = self.noise * float(window.sum() ** 2 / (window**2).sum())

    def strongest_ridge(self, floor: float) -> tuple[Real, Real, Real] | None:
        """Samples, delays and powers along it; None if nothing is over `floor` and the noise.

        The ridge is wiped out, so that the next call finds another.
        """
        column, cell = map(int, np.unravel_index(self.power.argmax(), self.power.shape))
        top = float(self.power[column, cell])
        if top < max(_SEED * self.noise, floor):
            return None
        points = {column: self._climb(column, cell)}
        for direction in (1, -1):
            self._follow(points, column, direction, max(_FOLLOW * self.noise, _ENDED * top))
        columns = np.array(sorted(points))
        cells, levels = np.array([points[at] for at in columns]).T
        for at, middle in zip(columns, np.rint(cells).astype(int), strict=True):
            self.power[at, max(middle - 2 * _REACH, 0) : middle + 2 * _REACH + 1] = 0
        delay_s = np.interp(cells, np.arange(len(self.delay_s)), self.delay_s)
        return self.middles[columns], np.asarray(delay_s), levels

    def _follow(
        self, points: dict[int, tuple[float, float]], column: int, direction: int, limit: float
    ) -> None:
        last = column
        while 0 <= (column := column + direction) < len(self.power):
            if abs(column - last) > _COAST:
                return
            behind = sorted(points, key=lambda at: abs(at - column))[: 2 * _HOPS]
            expected = points[last][0]
            if len(behind) > 1:
                cells, levels = np.array([points[at] for at in behind]).T
                expected = np.polyfit(np.subtract(behind, column), cells, 1, w=levels**0.5)[1]
            found = self._climb(column, round(expected))
            if found[1] > limit:
                points[column], last = found, column

    def _climb(self, column: int, cell: int) -> tuple[float, float]:
        """The top of the hill on which a cell lies, between cells, and its power."""
        values = self.power[column]
        cell = min(max(cell, 0), len(values) - 1)
        while True:
            first = max(cell - _REACH, 0)
            best = first + int(values[first : cell + _REACH + 1].argmax())
            if values[best] <= values[cell]:
                return cell + peak_offset(values, cell), float(values[cell])
            cell = best


def peak_offset(values: Real, at: int) -> float:
    """From a local maximum of power to the top of the Gaussian through it and its neighbours."""
    if not 0 < at < len(values) - 1 or values[at - 1 : at + 2].min() <= 0:
        return 0.0
    a, b, c = np.log(values[at - 1 : at + 2].astype(float))
    return float(np.clip((a - c) / min(2 * (a - 2 * b + c), -1e-12), -0.5, 0.5))
