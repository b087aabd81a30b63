"""What earlier days teach about each time of day.

The value at any time rests on readings that are at least four hours older.
"""

from dataclasses import dataclass

import numpy as np

from propagation.forecast.model import DAY_S
from propagation.forecast.parameters import TimeParameters
from propagation.layers import Real

#: Earlier days from which the pattern is learnt.
PATTERN_DAYS = 14
STEP_S = 600.0

_STEPS_PER_DAY = round(DAY_S / STEP_S)
_KERNEL_STEPS = 24
# A reading after a gap stands for no more than the first, unless readings are always that sparse.
_SPAN_S = (900.0, 3600.0)
_DETAIL_H = 1.5
_LEAST_DAYS = 0.05
_MAX_GAP_S = 4500.0
# Unrest is the change of the departure within this time, against what is typical.
_CHANGE_S = 1800.0
_MAX_CHANGE_S = 4000.0
_TYPICAL_CHANGE = 0.06
_UNREST_SMOOTHING_H = 1.25
_UNREST_PRIOR_DAYS = 2.0


@dataclass(frozen=True)
class DailyPattern:
    time_s: Real
    #: The logarithm of MOF over model, less its mean over the day.
    error: Real
    #: The share of the model's true error that `error` holds, since few days are not trusted.
    learnt: Real
    #: How much the MOF scatters, where 1 is typical.
    unrest: Real

    @classmethod
    def learn(cls, time_s: Real, departure: Real, parameters: TimeParameters) -> "DailyPattern":
        """`departure` is the logarithm of each reading over the model."""
        grid_s = np.arange(time_s[0] // STEP_S * STEP_S, time_s[-1] + DAY_S, STEP_S)
        cell = np.rint((time_s - grid_s[0]) / STEP_S).astype(int)
        weight = spans_s(time_s) / STEP_S

        def binned(values: Real) -> Real:
            return np.bincount(cell, weight * values, len(grid_s)).astype(float)

        def earlier(values: Real, smoothing_h: float) -> Real:
            return _over_earlier_days(values, smoothing_h, parameters.pattern_memory_days)

        # Each day is taken about its own mean, so that a depressed day leaves no step behind.
        count, total = binned(np.ones(len(time_s))), binned(departure)
        day = np.ones(_STEPS_PER_DAY + 1)
        mean = _centred(total, day) / np.maximum(_centred(count, day), 1e-9)
        total, days = (
            earlier(v, parameters.pattern_smoothing_h) for v in (total - count * mean, count)
        )
        error, learnt = (v / (days + parameters.pattern_prior_days) for v in (total, days))

        # That mean jumps wherever a day's readings begin or end, as when the layer sinks under the
        # sweep. The mean of the changes does not, but it drifts. So it gives the detail alone.
        rises, known = _rises(grid_s, time_s, departure)
        total, days = (earlier(v, parameters.pattern_smoothing_h) for v in (rises, known))
        rise = total / (days + parameters.pattern_prior_days)
        apart = np.cumsum((rise - np.diff(error, prepend=0)) * (days > _LEAST_DAYS))
        error += apart - _smoothed(apart, _DETAIL_H)

        rest = departure - np.interp(time_s, grid_s, error)
        before = np.searchsorted(time_s, time_s - 0.95 * _CHANGE_S, "right") - 1
        apart_s = np.maximum(time_s - time_s[before], 1.0)
        known = 1.0 * ((before >= 0) & (apart_s <= _MAX_CHANGE_S))
        change = np.abs(rest - rest[before]) * np.sqrt(_CHANGE_S / apart_s) / _TYPICAL_CHANGE
        total, days = (earlier(binned(v), _UNREST_SMOOTHING_H) for v in (known * change, known))
        unrest = (total + _UNREST_PRIOR_DAYS) / (days + _UNREST_PRIOR_DAYS)
        return cls(grid_s, error, learnt, unrest**parameters.unrest_power)

    def error_at(self, time_s: Real) -> Real:
        return np.asarray(np.interp(time_s, self.time_s, self.error))

    def unrest_at(self, time_s: Real) -> Real:
        # A change was filed under its end.
        return np.asarray(np.interp(time_s + _CHANGE_S / 2, self.time_s, self.unrest))


def spans_s(time_s: Real) -> Real:
    """The time that each reading stands for, so that a fast cadence gains no weight."""
    since_s = np.diff(time_s, prepend=time_s[:1] - _SPAN_S[0])
    return np.asarray(np.minimum(since_s, np.clip(np.append(0, since_s)[:-1], *_SPAN_S)))


def window_sums(time_s: Real, terms: Real, origin_s: Real, window_s: float) -> Real:
    """Of each row of `terms`, over the times in the window that ends at each origin."""
    sums = np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1)
    first, end = (np.searchsorted(time_s, origin_s - s, "right") for s in (window_s, 0))
    return np.asarray(sums[:, end] - sums[:, first])


def _centred(values: Real, kernel: Real) -> Real:
    return np.convolve(values, kernel)[len(kernel) // 2 :][: len(values)]


def _smoothed(values: Real, sigma_h: float) -> Real:
    hours = np.arange(-_KERNEL_STEPS, _KERNEL_STEPS + 1) * STEP_S / 3600
    kernel = np.exp(-0.5 * (hours / sigma_h) ** 2)
    return _centred(values, kernel / kernel.sum())


def _rises(grid_s: Real, time_s: Real, values: Real) -> tuple[Real, Real]:
    """The change within each step, and 1 where readings span the step closely enough to tell."""
    padded_s = np.concatenate([[-np.inf], time_s, [np.inf]])
    after = np.searchsorted(time_s, grid_s)
    covered = padded_s[after + 1] - padded_s[after] <= _MAX_GAP_S
    known = 1.0 * np.append(False, covered[1:] & covered[:-1])
    return np.diff(np.interp(grid_s, time_s, values), prepend=0) * known, known


def _over_earlier_days(values: Real, smoothing_h: float, memory_days: float) -> Real:
    total = np.zeros(len(values))
    for days in range(1, PATTERN_DAYS + 1):
        shift = days * _STEPS_PER_DAY
        total[shift:] += values[:-shift] * np.exp((1 - days) / memory_days)
    return _smoothed(total, smoothing_h)
