"""Forecast one mode's MOF from its own readings.

Every method takes origins and targets, and uses no reading later than each origin. So a live
forecast and the replay of an archive are the same code.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propagation.forecast.blend import PRIOR_ERRORS, Z90, Opinions, Review, storminess
from propagation.forecast.circuits import Circuit
from propagation.forecast.filters import LEADS_S, Outlook, follow
from propagation.forecast.model import DAY_S, Model
from propagation.forecast.parameters import IN_TIME, TimeParameters
from propagation.forecast.pattern import PATTERN_DAYS as PATTERN_DAYS
from propagation.forecast.pattern import STEP_S, DailyPattern, window_sums
from propagation.forecast.reversion import ROUGH, Moments, Reversion
from propagation.layers import Real

#: Readings older than this say little more than the model does.
MAX_AGE_S = 3 * 3600.0

# How far the model is off as a whole at one place, even with the right index.
_MODEL_LEVEL_SIGMA = 0.1
# Without a model the departure is the whole logarithm of the frequency.
_UNKNOWN_LEVEL_SIGMA = 100.0
# Nor is there a shape of the day that the first day's readings must outweigh.
_UNMODELLED_PRIOR_DAYS = 0.2
# The share of the persisting opinion that serves best without a record, with a model and without.
_PERSISTENCE, _UNMODELLED_PERSISTENCE = 0.3, 0.8
_PERSISTING_TREND_DOUBT = 0.25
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
        parameters: TimeParameters = IN_TIME,
    ) -> None:
        self.model = model if circuit else None
        self.circuit = circuit if model else None
        #: All that are not bounds; `readings` has those that the filters follow.
        self.history = exact = readings[~readings.is_bound]
        if self.model is None:
            parameters = replace(parameters, pattern_prior_days=_UNMODELLED_PRIOR_DAYS)
        self._parameters = parameters
        departure = np.log(exact.mof_hz) - self._modelled(exact.time_s)
        self._pattern = DailyPattern.learn(exact.time_s, departure, parameters)
        self.readings = exact = exact[exact.time_s >= since_s]
        self._course = self._expected(exact.time_s)
        self._departure = np.log(exact.mof_hz) - self._course

        # Only near readings, since the model of each month in a long gap would take a second.
        grid_s = self._pattern.time_s
        last = exact.last(grid_s + STEP_S)
        grid_s = grid_s[(last >= 0) & (grid_s - exact.time_s[last] <= MAX_AGE_S + LEADS_S[-1])]
        rises = np.maximum(np.diff(self._expected(grid_s)), 0)
        self._risen = grid_s, np.append(0, np.cumsum(rises))
        self._reversion = Reversion(
            self._moments(exact.time_s),
            self._departure,
            exact.uncertainty_hz / exact.mof_hz,
            self._level_sigma(),
            parameters,
        )
        self._storm = storminess(exact.time_s, self._departure)
        self._reviews: dict[float, Review] = {}

    def predict(self, origin_s: Real, lead_s: float) -> Estimate:
        review = self._review(lead_s)
        mean, sigma = self._opinions(origin_s, lead_s).blend(review.persistence(origin_s))
        mean -= review.skew(origin_s, sigma)
        return Estimate(np.exp(mean), sigma * review.calibration(origin_s))

    def reverting(self, origin_s: Real, lead_s: float) -> Estimate:
        """The forecast if the departure dies away, before its interval is calibrated."""
        last, target_s = self.readings.last(origin_s), origin_s + lead_s
        parts, variance = self._reversion.ahead(last, self._moments(target_s))
        expected = np.where(np.isnan(self.age_s(origin_s)), np.nan, self._expected(target_s))
        variance += (self._parameters.trend_doubt * (expected - self._course[last])) ** 2
        return Estimate(np.exp(expected + parts.sum(axis=1)), np.sqrt(variance))

    def steady_hz(self, origin_s: Real, lead_s: float) -> Real:
        """The forecast without travelling waves."""
        target_s = origin_s + lead_s
        parts, _ = self._reversion.ahead(self.readings.last(origin_s), self._moments(target_s))
        expected, opinions = self._expected(target_s), self._opinions(origin_s, lead_s)
        steady = replace(
            opinions,
            reverting=opinions.reverting - parts[:, ROUGH],
            persisting=expected + self._persisting(self._outlook.steady, origin_s, lead_s),
        )
        return np.asarray(np.exp(steady.blend(self._review(lead_s).persistence(origin_s))[0]))

    def storm(self, origin_s: Real) -> Real:
        """From 0 to 1: how much the readings look like an ionospheric storm."""
        return np.asarray(self._storm[self.readings.last(origin_s)])

    def daily_error(self, time_s: Real) -> Real:
        """The logarithm of MOF over model, as it went on earlier days, less some constant."""
        return self._pattern.error_at(time_s)

    def learnt(self, time_s: Real) -> Real:
        """The share of the model's daily error that `daily_error` has taken up."""
        return np.asarray(np.interp(time_s, self._pattern.time_s, self._pattern.learnt))

    def misfit(self, origin_s: Real) -> Real:
        """Scatter of the past day's readings about the model's shape, whatever its level."""
        time_s = self.readings.time_s
        departure = self._departure + self.daily_error(time_s)
        count, total, squares = window_sums(time_s, departure ** np.c_[:3], origin_s, DAY_S)
        scatter = squares - total**2 / np.maximum(count, 1) + PRIOR_ERRORS * _MISFIT**2
        return np.asarray(np.sqrt(scatter / (count + PRIOR_ERRORS)))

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

    def _moments(self, time_s: Real) -> Moments:
        return Moments(time_s, np.interp(time_s, *self._risen), self._pattern.unrest_at(time_s))

    def _expected(self, time_s: Real) -> Real:
        return np.asarray(self._modelled(time_s) + self.daily_error(time_s))

    def _level_sigma(self) -> float:
        if self.model is None or self.circuit is None:
            return _UNKNOWN_LEVEL_SIGMA
        first_s = self.readings.time_s[:1]
        by_index = self.model.sensitivity(self.circuit, first_s) * self.model.index_sigma(first_s)
        return float(np.hypot(by_index[0], _MODEL_LEVEL_SIGMA))

    @cached_property
    def _outlook(self) -> Outlook:
        readings = self.readings
        return follow(readings.time_s, self._departure, readings.uncertainty_hz / readings.mof_hz)

    def _persisting(self, table: Real, origin_s: Real, lead_s: float) -> Real:
        last, age_s = self.readings.last(origin_s), self.age_s(origin_s)
        place = np.interp(np.nan_to_num(age_s) + lead_s, LEADS_S, np.arange(len(LEADS_S)))
        cell = np.minimum(place.astype(int), len(LEADS_S) - 2)
        values = table[last, cell] + (place - cell) * (table[last, cell + 1] - table[last, cell])
        return np.where(np.isnan(age_s), np.nan, values)

    def _opinions(self, origin_s: Real, lead_s: float) -> Opinions:
        reverting, last = self.reverting(origin_s, lead_s), self.readings.last(origin_s)
        target_s = origin_s + lead_s
        expected = self._expected(target_s)
        mean, variance = (
            self._persisting(table, origin_s, lead_s)
            for table in (self._outlook.mean, self._outlook.variance)
        )
        variance += (_PERSISTING_TREND_DOUBT * (expected - self._course[last])) ** 2
        kept = self._reversion.kept(*map(self._moments, (self.readings.time_s[last], target_s)))
        return Opinions(
            np.log(reverting.mof_hz),
            reverting.sigma**2,
            expected + mean,
            variance,
            kept,
            self.storm(origin_s),
        )

    def _review(self, lead_s: float) -> Review:
        """How forecasts of this lead have fared."""
        # A reading cannot test a forecast that it went into.
        lead_s = max(lead_s, 1.0)
        if lead_s not in self._reviews:
            tested = self.readings[np.isfinite(self.age_s(self.readings.time_s - lead_s))]
            prior = _UNMODELLED_PERSISTENCE if self.model is None else _PERSISTENCE
            opinions = self._opinions(tested.time_s - lead_s, lead_s)
            self._reviews[lead_s] = Review(tested.time_s, tested.mof_hz, opinions, lead_s, prior)
        return self._reviews[lead_s]
