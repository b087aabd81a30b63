"""Forecast one mode's MOF from its own readings.

Every method takes origins and targets, and uses no reading later than each origin. So a live
forecast and the replay of an archive are the same code.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propagation.forecast.circuits import Circuit
from propagation.forecast.filters import LEADS_S, follow
from propagation.forecast.model import DAY_S, Model
from propagation.layers import Real

#: Standard deviations to either end of a 90% interval.
Z90 = 1.645
#: Readings older than this say little more than the model does.
MAX_AGE_S = 3 * 3600.0
#: Earlier days from which the model's daily error is learnt.
PATTERN_DAYS = 7

_PATTERN_STEP_S = 600.0
_PATTERN_SMOOTHING_S = 1500.0
_MAX_GAP_S = 4500.0
# The share of the expected change that may fail to come, as when sunrise is late.
_TREND_DOUBT = 0.25
# Past errors that count as much as the filters' own idea of their accuracy.
_PRIOR_ERRORS = 40
# The misfit that is expected before there are readings.
_MISFIT = 0.1


@dataclass(frozen=True)
class Readings:
    """By rising time."""

    time_s: Real
    mof_hz: Real
    uncertainty_hz: Real
    #: The trace was cut off, so the MOF was at least this.
    is_bound: NDArray[np.bool_]

    def __getitem__(self, which: Any) -> "Readings":
        return Readings(*(column[which] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.time_s)

    def last(self, origin_s: Real) -> NDArray[np.intp]:
        """Index of the newest reading at each origin; -1 if there is none."""
        return np.searchsorted(self.time_s, origin_s, side="right") - 1


@dataclass(frozen=True)
class Estimate:
    """NaN where there is nothing to go by."""

    mof_hz: Real
    #: Of the logarithm.
    sigma: Real

    @property
    def low_hz(self) -> Real:
        return np.asarray(self.mof_hz * np.exp(-Z90 * self.sigma))

    @property
    def high_hz(self) -> Real:
        return np.asarray(self.mof_hz * np.exp(Z90 * self.sigma))


class Forecaster:
    """`readings` has at least one that is not a bound, at or after `since_s`.

    Earlier ones only teach it the daily pattern.
    """

    def __init__(
        self,
        readings: Readings,
        model: Model | None = None,
        circuit: Circuit | None = None,
        since_s: float = -np.inf,
    ) -> None:
        self.model = model if circuit else None
        self.circuit = circuit if model else None
        exact = readings[~readings.is_bound]
        self._pattern = _daily_pattern(
            exact.time_s, np.log(exact.mof_hz) - self._modelled(exact.time_s)
        )
        self.readings = exact = exact[exact.time_s >= since_s]
        self._course = self._expected(exact.time_s)
        self._departure = np.log(exact.mof_hz) - self._course
        self._outlook = follow(exact.time_s, self._departure, exact.uncertainty_hz / exact.mof_hz)

    def predict(self, origin_s: Real, lead_s: float) -> Estimate:
        mean, sigma = self._raw(origin_s, lead_s)
        return Estimate(np.exp(mean), sigma * self._calibration(origin_s, lead_s))

    def steady_hz(self, origin_s: Real, lead_s: float) -> Real:
        """The forecast without travelling waves."""
        steady = self._ahead(self._outlook.steady, origin_s, lead_s)
        return np.asarray(np.exp(steady + self._expected(origin_s + lead_s)))

    def daily_error(self, time_s: Real) -> Real:
        """The logarithm of MOF over model, as it went on earlier days, less some constant."""
        return np.asarray(np.interp(time_s, *self._pattern))

    def misfit(self, origin_s: Real) -> Real:
        """Scatter of the past day's readings about the model's shape, whatever its level."""
        time_s = self.readings.time_s
        departure = self._departure + self.daily_error(time_s)
        sums = np.cumsum(np.pad([departure, departure**2], ((0, 0), (1, 0))), axis=1)
        first, end = (np.searchsorted(time_s, origin_s - s, "right") for s in (DAY_S, 0))
        total, squares = sums[:, end] - sums[:, first]
        scatter = squares - total**2 / np.maximum(end - first, 1) + _PRIOR_ERRORS * _MISFIT**2
        return np.asarray(np.sqrt(scatter / (end - first + _PRIOR_ERRORS)))

    def age_s(self, origin_s: Real) -> Real:
        """NaN without a reading that is recent enough."""
        last = self.readings.last(origin_s)
        age_s = origin_s - self.readings.time_s[last]
        return np.where((last >= 0) & (age_s <= MAX_AGE_S), age_s, np.nan)

    def classic_hz(self, origin_s: Real, lead_s: float) -> Real:
        """A line through the last three readings, carried on along the model's trend."""
        last = self.readings.last(origin_s)
        three = np.maximum(last[:, None] - np.arange(3), 0)
        x = self.readings.time_s[three] - self.readings.time_s[last, None]
        used = (last[:, None] >= np.arange(3)) & (x >= -MAX_AGE_S)
        count = np.maximum(used.sum(axis=1), 1)
        mof_hz = self.readings.mof_hz[three]
        middle, mean_hz = (np.sum(used * v, axis=1) / count for v in (x, mof_hz))
        x = used * (x - middle[:, None])
        slope = np.sum(x * mof_hz, axis=1) / np.maximum(np.sum(x * x, axis=1), 1e-9)
        trend = self._modelled(origin_s + lead_s) - self._modelled(self.readings.time_s[last])
        return np.asarray((mean_hz - slope * middle) * np.exp(trend))

    def _modelled(self, time_s: Real) -> Real:
        if self.model is None or self.circuit is None:
            return np.zeros(len(time_s))
        return np.asarray(np.log(self.model.muf_hz(self.circuit, time_s)))

    def _expected(self, time_s: Real) -> Real:
        return np.asarray(self._modelled(time_s) + self.daily_error(time_s))

    def _ahead(self, table: Real, origin_s: Real, lead_s: float) -> Real:
        last, age_s = self.readings.last(origin_s), self.age_s(origin_s)
        place = np.interp(np.nan_to_num(age_s) + lead_s, LEADS_S, np.arange(len(LEADS_S)))
        cell = np.minimum(place.astype(int), len(LEADS_S) - 2)
        values = table[last, cell] + (place - cell) * (table[last, cell + 1] - table[last, cell])
        return np.where(np.isnan(age_s), np.nan, values)

    def _raw(self, origin_s: Real, lead_s: float) -> tuple[Real, Real]:
        expected = self._expected(origin_s + lead_s)
        change = expected - self._course[self.readings.last(origin_s)]
        variance = self._ahead(self._outlook.variance, origin_s, lead_s)
        mean = expected + self._ahead(self._outlook.mean, origin_s, lead_s)
        return mean, np.sqrt(variance + (_TREND_DOUBT * change) ** 2)

    def _calibration(self, origin_s: Real, lead_s: float) -> Real:
        """The factor that would have made the past day's intervals hold nine readings in ten."""
        time_s = self.readings.time_s
        # A reading cannot test a forecast that it went into.
        mean, sigma = self._raw(time_s - max(lead_s, 1.0), max(lead_s, 1.0))
        misses = np.abs(np.log(self.readings.mof_hz) - mean) / sigma / Z90
        time_s, misses = time_s[np.isfinite(misses)], misses[np.isfinite(misses)]
        hours_s, which = np.unique(origin_s // 3600 * 3600, return_inverse=True)
        factors = np.ones(len(hours_s))
        for i, hour_s in enumerate(hours_s):
            past = misses[slice(*np.searchsorted(time_s, (hour_s - DAY_S, hour_s)))]
            if past.size:
                factors[i] += (np.quantile(past, 0.9) - 1) * past.size / (past.size + _PRIOR_ERRORS)
        return factors[which]


def _daily_pattern(time_s: Real, departure: Real) -> tuple[Real, Real]:
    """Times and values of a curve that rises and falls as the departure did on earlier days."""
    step_s, per_day = _PATTERN_STEP_S, round(DAY_S / _PATTERN_STEP_S)
    grid_s = np.arange(time_s[0] // step_s * step_s, time_s[-1] + DAY_S, step_s)
    after = np.clip(np.searchsorted(time_s, grid_s), 1, max(len(time_s) - 1, 1)) % len(time_s)
    covered = (time_s[after] - time_s[after - 1] <= _MAX_GAP_S) & (grid_s <= time_s[after])
    known = np.append(False, covered[1:] & covered[:-1]) & (grid_s - step_s >= time_s[0])
    rises = np.diff(np.interp(grid_s, time_s, departure), prepend=0) * known
    kernel = np.exp(-0.5 * (np.arange(-8, 9) * step_s / _PATTERN_SMOOTHING_S) ** 2)
    total, days = np.zeros((2, len(grid_s)))
    for shift in range(per_day, PATTERN_DAYS * per_day + 1, per_day):
        total[shift:] += rises[:-shift]
        days[shift:] += known[:-shift]
    total, days = (np.convolve(v, kernel / kernel.sum(), "same") for v in (total, days))
    # As if there had been one more day, on which the model was right.
    return grid_s, np.cumsum(total / (days + 1))
