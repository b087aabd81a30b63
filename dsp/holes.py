"""What blanked impulses leave behind in dechirped samples.

A hole in a strong ray is itself an impulse, and holes that follow the mains would give the ray
false companions every 100 or 120 Hz. The holes' times are known, and so is the filter that they
went through. Only their sizes are not, and those are fitted here.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import solveh_banded

from dsp.arrays import Complex, Real, mean_power, quick_median
from dsp.dechirp.plan import lowpass_response

#: The blanked share is known for this many cells in each baseband sample.
CELLS = 16
_REACH = 10
# Holes in more of the samples than this repeat too fast to give companions in the delay window.
_MOST_SAMPLES = 0.65
# A hole stands apart from this many times the share that is blanked in the quietest samples.
_APART = 2.5
# Dips are expected up to this power against the noise. Deeper ones can be measured.
_DEEPEST = 10.0
# The power in the holes, over that between them, from which it is not chance.
_SIGNIFICANT = 1.6
_COMPANION_MARGIN = 1.3
# A fit that expects more than this, against the noise, would be singular.
_LARGEST = 1e9


class Holes:
    """Those of one window. Use `among`."""

    def __init__(self, cells: Real) -> None:
        count = len(cells)
        near = np.pad(cells.ravel() > 0, 1)
        # A neighbour each side lets the fit find where in its cell a short hole lies.
        spoilt = (near[:-2] | near[1:-1] | near[2:]).reshape(cells.shape)
        rows = np.flatnonzero(spoilt.any(axis=1))
        products = (spoilt[rows] @ _products()).reshape(len(rows), 2 * _REACH + 1, -1)
        covariance = np.zeros((count + 2 * _REACH, 2 * _REACH + 1))
        for tap in range(2 * _REACH + 1):
            covariance[rows + tap] += products[:, tap]
        own = covariance[_REACH:-_REACH, 0]
        self._inside = own > 0.4 * quick_median(own[rows])
        self._between = own <= quick_median(own)
        #: (lag, sample): of what the holes add to a sample and to a later one.
        self._covariance = covariance[_REACH:-_REACH].T / quick_median(own[self._inside])
        self._depth = float(cells.mean(axis=1)[self._inside].mean())
        share = min(float(cells.mean()), 0.4)
        #: No companion has more than this share of its ray's power.
        self.companions = (_COMPANION_MARGIN * share / (1 - share)) ** 2

    @classmethod
    def among(cls, blanked: Real) -> "Holes | None":
        """From the blanked share of each (sample, cell). None if no hole stands apart."""
        share = blanked.mean(axis=1)
        apart = share > _APART * np.sort(share)[len(share) // 4]
        if not 0 < apart.mean() < _MOST_SAMPLES:
            return None
        apart[1:] |= apart[:-1] & (blanked[1:, 0] > 0.5)
        apart[:-1] |= apart[1:] & (blanked[:-1, -1] > 0.5)
        return cls(blanked * apart[:, None])

    def fit(
        self, rest: Complex, rays: Complex, before: Complex, weights: Real
    ) -> tuple[Complex, float]:
        """The holes' part of (channel, sample) `rest`, and the share of a tone that it leaves.

        `rest` is what the `rays` do not explain, and `before` is the last result or zero.
        """
        good = weights > 0.5 * quick_median(weights)
        if not (good & self._inside).any() or not (good & self._between).any():
            return before, 1.0
        noise = _level(mean_power(rest - before)[good & self._between]) + 1e-37
        excess = _level(mean_power(rest)[good & self._inside]) / noise
        # Dips too shallow to show one by one still add up to companions.
        in_holes = noise * (1.1 - self._depth)
        dips = min(4 * self._depth**2 * float(mean_power(rays).mean()) / in_holes, _DEEPEST)
        expected = min(max(2 * excess * (excess > _SIGNIFICANT), dips), _LARGEST)
        if expected < 0.05:
            return np.zeros_like(rest), 1.0
        variance = 1 / (weights.astype(float) + 1e-3 / _LARGEST)
        system = expected * self._covariance
        system[0] += variance
        parts = np.concatenate([rest.real, rest.imag, np.ones_like(weights)[None]])
        left = variance * solveh_banded(system, parts.T, lower=True, check_finite=False).T
        channels = len(rest)
        mended = left[:channels] + 1j * left[channels:-1]
        return (rest - mended).astype(np.complex64), float(np.average(left[-1], weights=weights))


def _level(sample_power: Real) -> float:
    return quick_median(sample_power) / math.log(2)


@lru_cache(maxsize=1)
def _products() -> Real:
    """(cell, tap and lag): the filter's response to a cell at one tap, times that `lag` later."""
    taps = np.arange(-_REACH, 3 * _REACH + 1)
    response = lowpass_response(taps - ((np.arange(CELLS)[:, None] + 0.5) / CELLS - 0.5))
    span = np.arange(2 * _REACH + 1)
    return np.asarray(response[:, span, None] * response[:, span[:, None] + span]).reshape(
        CELLS, -1
    )
