"""Weigh the two opinions of a MOF's future, and size its interval, by how forecasts have fared."""

from dataclasses import dataclass

import numpy as np

from propagation.forecast.model import DAY_S
from propagation.forecast.pattern import spans_s, window_sums
from propagation.layers import Real

#: Standard deviations to either end of a 90% interval.
Z90 = 1.645
#: Forecasts are judged by so long a record, so a live one should follow the readings that long.
REVIEW_S = 3 * DAY_S
#: Past errors that count as much as the filters' own idea of their accuracy.
PRIOR_ERRORS = 40

# Clear trials that count as much as the share of persistence that is expected without any.
_PRIOR_TRIALS = 2.0
# A storm is a departure that has held this long, and is beyond so many of its usual deviations.
_STORM_S = 9 * 3600.0
_STORM_SIGMAS = (1.5, 2.2)
_LEAST_SCATTER = 0.03
_SHORTEST_TRIAL_S = 900.0
_RECENT_S = 12 * 3600.0
# Beyond so many standard deviations an error counts for no more, in the blend and in the skew.
_WILD_SIGMAS = 2.2
_OUTLIER_SIGMAS = 3.0


@dataclass(frozen=True)
class Opinions:
    """The logarithm of the MOF and its variance, if the departure dies away and if it persists."""

    reverting: Real
    reverting_variance: Real
    persisting: Real
    persisting_variance: Real
    #: The share of the departure that no rise of the layer dilutes on the way.
    kept: Real
    #: From 0 to 1. A storm changes the air itself, so its departure outlasts even sunrise.
    storm: Real

    @property
    def difference(self) -> Real:
        """As far as the record decides between them."""
        return np.asarray(self.kept * (self.persisting - self.reverting))

    def blend(self, persistence: Real) -> tuple[Real, Real]:
        """The mean and the standard deviation."""
        share = 1 - (1 - persistence * self.kept) * (1 - self.storm)
        variance = (1 - share) * self.reverting_variance + share * self.persisting_variance
        return self.reverting + share * (self.persisting - self.reverting), np.sqrt(variance)


def storminess(time_s: Real, departure: Real) -> Real:
    """At each reading, from 0 to 1: whether it has long stood far from the days before."""
    terms = spans_s(time_s) * departure ** np.c_[:3]
    recent_s, recent, _ = window_sums(time_s, terms, time_s, _STORM_S)
    before_s, total, squares = window_sums(time_s, terms, time_s - _STORM_S, REVIEW_S)
    usual, squares = np.array([total, squares]) / np.maximum(before_s, 1)
    scatter = np.sqrt(np.maximum(squares - usual**2, _LEAST_SCATTER**2))
    held, now = (recent - recent_s * usual) / np.maximum(recent_s, _STORM_S / 2), departure - usual
    size = np.minimum(np.abs(held), np.abs(now)) * (held * now > 0) * (before_s > DAY_S / 2)
    return np.asarray(np.interp(size / scatter, _STORM_SIGMAS, (0, 1)))


class Review:
    """The record of past forecasts, which sets the blend of the two opinions and the intervals.

    `prior` is the share of the persisting opinion before there is any.
    """

    def __init__(
        self, time_s: Real, mof_hz: Real, opinions: Opinions, lead_s: float, prior: float
    ) -> None:
        self._prior = prior
        self._time_s, observed = time_s, np.log(mof_hz)
        error, difference = observed - opinions.reverting, opinions.difference
        # Forecasts that overlap count as one, and a wild reading for little.
        weight = spans_s(time_s) / max(lead_s, _SHORTEST_TRIAL_S)
        weight /= opinions.reverting_variance + difference**2 + (error / _WILD_SIGMAS) ** 2
        self._terms = weight * difference * np.array([error, difference])
        mean, sigma = opinions.blend(self.persistence(time_s - lead_s))
        self._squares = np.minimum(((observed - mean) / sigma) ** 2, _OUTLIER_SIGMAS**2)
        mean -= self.skew(time_s - lead_s, sigma)
        self._misses = np.abs(observed - mean) / sigma / Z90

    def persistence(self, origin_s: Real) -> Real:
        """The share of the persisting opinion that would have served best lately."""
        agreed, total = window_sums(self._time_s, self._terms, origin_s, REVIEW_S)
        return np.asarray(
            np.clip((agreed + self._prior * _PRIOR_TRIALS) / (total + _PRIOR_TRIALS), 0, 1)
        )

    def skew(self, origin_s: Real, sigma: Real) -> Real:
        """How far the likeliest MOF lies under the median, in the logarithm.

        For a log-normal distribution that is its variance, which the record must bear out.
        """
        count, squares = window_sums(self._time_s, self._squares ** np.c_[:2], origin_s, REVIEW_S)
        return np.asarray(sigma**2 * squares / (count + PRIOR_ERRORS))

    def calibration(self, origin_s: Real) -> Real:
        """The factor that would have made recent intervals hold nine readings in ten."""
        hours_s, which = np.unique(origin_s // 3600 * 3600, return_inverse=True)
        factors = np.ones(len(hours_s))
        for i, hour_s in enumerate(hours_s):
            usual = self._factor(hour_s - REVIEW_S, hour_s, 1.0)
            # Bad hours widen the interval at once, but good ones do not narrow it.
            factors[i] = max(usual, self._factor(hour_s - _RECENT_S, hour_s, usual))
        return factors[which]

    def _factor(self, since_s: float, until_s: float, prior: float) -> float:
        past = self._misses[slice(*np.searchsorted(self._time_s, (since_s, until_s)))]
        trust = past.size / (past.size + PRIOR_ERRORS)
        return float(prior + trust * (np.quantile(past, 0.9) - prior)) if past.size else prior
