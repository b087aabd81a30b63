"""The clock model: from ticks (this sample came at that instant) to time and rate at any sample.

Time is fitted as a parabola in the sample count: an offset, a rate and a drift. More ticks average
more noise but follow a wandering crystal less well, so the fit takes the longest window that still
agrees with every shorter one.
"""

import math
from collections import deque
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from timing.mapping import TimeMapping

_SIGMAS = 3.0
_SHORTEST_WINDOW = 6
# Few enough that the parabola holds, and enough to judge the ticks' scatter by.
_SCATTER_WINDOW = 16
#: Further than this from a tick, the parabola gives way to a straight line.
HOLDOVER_AFTER_S = 3.0


@dataclass(frozen=True)
class Oscillator:
    """What to expect of a sample clock before it has been measured."""

    #: Standard deviations of the relative error in rate, and of its change in a second.
    rate_sigma: float
    drift_sigma_per_s: float
    #: Bound on a change of rate, in a second, that no earlier tick foretold.
    wander_per_s: float


CRYSTAL = Oscillator(3e-5, 3e-8, 1e-9)
DISCIPLINED = Oscillator(1e-9, 1e-11, 1e-11)


@dataclass(frozen=True)
class _Fit:
    """Instant less nominal time, with its first and second derivative, at `at_s`."""

    at_s: float
    values: NDArray[np.float64]
    sigmas: NDArray[np.float64]
    #: Scatter of the ticks over what they claimed.
    misfit: float


class Clock:
    """Ticks come in epochs. Between two the count was lost, but the crystal is the same."""

    def __init__(
        self,
        source: str,
        nominal_rate_hz: Fraction,
        oscillator: Oscillator = CRYSTAL,
        memory: int = 192,
    ) -> None:
        self.oscillator = oscillator
        self._source, self._rate_hz = source, nominal_rate_hz
        # Epoch, nominal time, the instant's excess over it, and sigma.
        self._ticks: deque[tuple[int, float, float, float]] = deque(maxlen=memory)
        # Taken out of each epoch's excess, to leave what a float can hold.
        self._origins: dict[int, Fraction] = {}
        self._table = np.empty((0, 4))
        self._cache: tuple[tuple[int, int, Oscillator], _Fit] | None = None

    def add(self, epoch: int, index: Fraction | int, instant_s: Fraction, sigma_s: float) -> None:
        nominal_s = index / self._rate_hz
        origin_s = self._origins.setdefault(epoch, instant_s - nominal_s)
        excess_s = float(instant_s - nominal_s - origin_s)
        self._ticks.append((epoch, float(nominal_s), excess_s, sigma_s))
        self._origins = {e: s for e, s in self._origins.items() if e >= self._ticks[0][0]}
        self._table, self._cache = np.array(self._ticks), None

    def age_s(self, epoch: int, index: Fraction | int) -> float:
        """From a sample to the epoch's nearest tick."""
        own_s = self._table[self._table[:, 0] == epoch, 1]
        return float(np.abs(own_s - float(index / self._rate_hz)).min(initial=math.inf))

    def mapping(self, epoch: int, index: int, ahead_s: float = 0.0) -> TimeMapping | None:
        """Exact at `index`, with the rate of `ahead_s` later. None if the epoch has no tick."""
        own_s = self._table[self._table[:, 0] == epoch, 1]
        if not len(own_s):
            return None
        now_s = float(index / self._rate_hz)
        near_s = min(max(now_s, own_s[0] - HOLDOVER_AFTER_S), own_s[-1] + HOLDOVER_AFTER_S)
        key = epoch, round(near_s), self.oscillator
        if self._cache is None or self._cache[0] != key:
            self._cache = key, self._best_fit(epoch, near_s)
        fit = self._cache[1]
        (excess_s, slope, drift), errors = fit.values, _SIGMAS * fit.sigmas

        step_s, held_s = near_s - fit.at_s, now_s - near_s
        excess_s += slope * step_s + drift * step_s**2 / 2
        slope += drift * step_s
        excess_s += slope * held_s
        slope += drift * ahead_s

        age_s, wander = float(np.abs(own_s - now_s).min()), self.oscillator.wander_per_s
        unforeseen = (abs(drift) + errors[2]) * abs(held_s) + wander * max(age_s - 0.5, 0)
        unforeseen = min(unforeseen, _SIGMAS * CRYSTAL.rate_sigma)
        rate_error = errors[1] + errors[2] * abs(step_s + ahead_s)
        time_error_s = errors[0] + rate_error * abs(now_s - fit.at_s) + unforeseen * age_s
        instant_s = self._origins[epoch] + index / self._rate_hz + _rounded(excess_s)
        rate_hz = _rounded(float(self._rate_hz) / (1 + slope))
        return TimeMapping(
            index,
            _rounded(instant_s),
            rate_hz,
            self._source,
            float(time_error_s),
            rate_uncertainty=float(rate_error + unforeseen),
        )

    def _best_fit(self, epoch: int, at_s: float) -> _Fit:
        distance_s = np.abs(self._table[:, 1] - at_s)
        # The epoch's own nearest tick goes first, so that every window holds one.
        distance_s[np.argmin(np.where(self._table[:, 0] == epoch, distance_s, np.inf))] = -1
        ticks = self._table[np.argsort(distance_s)]
        ticks[:, 3] *= max(self._fit(ticks[:_SCATTER_WINDOW], at_s).misfit, 1)

        fits = [self._fit(ticks[:_SHORTEST_WINDOW], at_s)]
        count = _SHORTEST_WINDOW
        while count < len(ticks):
            count = count * 3 // 2
            fit = self._fit(ticks[:count], at_s)
            departure = max(abs(fit.values[1] - f.values[1]) / f.sigmas[1] for f in fits)
            if departure > _SIGMAS or (fit.misfit - 1) * math.sqrt(2 * count) > _SIGMAS:
                # The last window that passed is nearly as biased as the one that failed.
                fits = fits[:-1] or fits
                break
            fits.append(fit)
        best, shorter = fits[-1], fits[max(len(fits) - 3, 0)]
        # A bias too small to be detected shows, in part, as the difference from a shorter window.
        sigmas = best.sigmas + np.abs(best.values - shorter.values) / _SIGMAS
        return _Fit(at_s, best.values, sigmas, best.misfit)

    def _fit(self, ticks: NDArray[np.float64], at_s: float) -> _Fit:
        """Least squares, with an offset for each epoch and the oscillator's figures as priors."""
        epochs, times_s, excess_s, sigmas_s = ticks.T
        x = times_s - at_s
        columns, weights = np.stack([x, x**2 / 2, excess_s], 1), sigmas_s**-2.0
        # Taking out each epoch's mean solves for its offset.
        _, group = np.unique(epochs, return_inverse=True)
        totals = np.bincount(group, weights)
        means = np.stack([np.bincount(group, weights * c) / totals for c in columns.T], 1)
        centred = (columns - means[group]) / sigmas_s[:, None]
        priors = np.array([self.oscillator.rate_sigma, self.oscillator.drift_sigma_per_s])
        design = centred[:, :2] * priors
        inverse = np.linalg.inv(design.T @ design + np.eye(2))
        solution = inverse @ design.T @ centred[:, 2]
        squares = np.sum((centred[:, 2] - design @ solution) ** 2) + solution @ solution
        shape, covariance = solution * priors, inverse * np.outer(priors, priors)
        own = means[group[0]]
        variance = 1 / totals[group[0]] + own[:2] @ covariance @ own[:2]
        return _Fit(
            at_s,
            np.array([own[2] - own[:2] @ shape, *shape]),
            np.sqrt([variance, *np.diag(covariance)]),
            math.sqrt(squares / max(len(x) - len(totals) - 1, 1)),
        )


def _rounded(value: float | Fraction) -> Fraction:
    """Short fractions keep the exact arithmetic downstream quick."""
    return Fraction(round(value * 10**12), 10**12)
