"""The clock model: from ticks (this sample came at that instant) to time and rate at any sample.

Time is a parabola in the sample count (an offset, a rate and a drift) plus wander: the drift walks
at random. More ticks average more noise but follow the wander less well. How much the crystal
wanders is learnt from the ticks, so the balance needs no tuning.
"""

import math
import threading
from collections import deque
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from timing.mapping import TimeMapping

_SIGMAS = 3.0
# Ticks that are kept, and the number and greatest distance of those that go into one fit.
_MEMORY, _WINDOW, _REACH_S = 192, 96, 300.0
# Steps of the drift in a second that are tried, over the oscillator's `drift_sigma_per_s`.
_WALKS = np.geomspace(1e-4, 0.3, 12)
# Clipping moves a pulse by an amount that depends on where it falls between two samples, which a
# slow drift through them turns into a false rate. The size of that ripple's harmonics, in samples;
# and for a clean and a clipped pulse, how much of it to expect and how likely each is.
_RIPPLE = np.array([0.13, 0.07])
_RIPPLE_SHARES, _RIPPLE_ODDS = np.array([0.05, 1.0]), np.array([0.8, 0.2])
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


class Clock:
    """Ticks come in epochs. Between two the count was lost, but the crystal is the same.

    `interpolated` says that the ticks are placed between samples by the samples' own values.
    """

    def __init__(
        self,
        source: str,
        nominal_rate_hz: Fraction,
        oscillator: Oscillator = CRYSTAL,
        interpolated: bool = False,
    ) -> None:
        self.oscillator = oscillator
        self._ripple_s = _RIPPLE / float(nominal_rate_hz) if interpolated else np.empty(0)
        self._source, self._rate_hz = source, nominal_rate_hz
        # Epoch, nominal time, the instant's excess over it, sigma, a step's sigma, and the place
        # between two samples.
        self._ticks: deque[tuple[float, ...]] = deque(maxlen=_MEMORY)
        # Taken out of each epoch's excess, to leave what a float can hold.
        self._origins: dict[int, Fraction] = {}
        self._table = np.empty((0, 6))
        self._fits: dict[tuple[int, int, Oscillator], _Fit] = {}
        self._lock = threading.Lock()

    def add(
        self,
        epoch: int,
        index: Fraction | int,
        instant_s: Fraction,
        sigma_s: float,
        step_s: float = 0.0,
    ) -> None:
        """`step_s` is the standard deviation of a lasting change in the ticks' own delay."""
        with self._lock:
            nominal_s = index / self._rate_hz
            origin_s = self._origins.setdefault(epoch, instant_s - nominal_s)
            excess_s = float(instant_s - nominal_s - origin_s)
            self._ticks.append(
                (epoch, float(nominal_s), excess_s, sigma_s, step_s, float(index % 1))
            )
            self._origins = {e: s for e, s in self._origins.items() if e >= self._ticks[0][0]}
            self._table, self._fits = np.array(self._ticks), {}

    def age_s(self, epoch: int, index: Fraction | int) -> float:
        """From a sample to the epoch's nearest tick."""
        table = self._table
        own_s = table[table[:, 0] == epoch, 1]
        return float(np.abs(own_s - float(index / self._rate_hz)).min(initial=math.inf))

    def mapping(self, epoch: int, index: int, ahead_s: float = 0.0) -> TimeMapping | None:
        """Exact at `index`, with the rate of `ahead_s` later. None if the epoch has no tick."""
        with self._lock:
            return self._mapping(epoch, index, ahead_s)

    def _mapping(self, epoch: int, index: int, ahead_s: float) -> TimeMapping | None:
        own_s = self._table[self._table[:, 0] == epoch, 1]
        if not len(own_s):
            return None
        now_s = float(index / self._rate_hz)
        near_s = min(max(now_s, own_s[0] - HOLDOVER_AFTER_S), own_s[-1] + HOLDOVER_AFTER_S)
        key = epoch, round(near_s), self.oscillator
        if key not in self._fits:
            self._fits[key] = self._best_fit(epoch, near_s)
        fit = self._fits[key]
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
        # The epoch's own nearest tick goes first, whatever else is nearer.
        distance_s[np.argmin(np.where(self._table[:, 0] == epoch, distance_s, np.inf))] = -1
        nearest = np.argsort(distance_s)[:_WINDOW]
        ticks = self._table[nearest[distance_s[nearest] < _REACH_S]]
        return _fit(ticks, at_s, self.oscillator, self._ripple_s)


def _fit(
    ticks: NDArray[np.float64], at_s: float, oscillator: Oscillator, ripple_s: NDArray[np.float64]
) -> _Fit:
    """Generalised least squares for each size of wander, averaged by how well each explains."""
    epochs, times_s, excess_s, sigmas_s, steps_s, parts = ticks.T
    x = times_s - at_s
    # Covariance of the time gained since `at_s` by a drift that walks at random, each way from it.
    near, far = np.minimum.outer(abs(x), abs(x)), np.maximum.outer(abs(x), abs(x))
    walk = near**3 * (10 * far**2 - 5 * near * far + near**2) / 120 * (np.outer(x, x) > 0)
    powers, basis = np.linalg.eigh(walk / np.outer(sigmas_s, sigmas_s))
    variances = 1 + np.outer((oscillator.drift_sigma_per_s * _WALKS) ** 2, powers.clip(0))

    # The unknowns, scaled to be near 1: rate, drift, each epoch's offset (this one's first),
    # each step, which moves the ticks on its far side from `at_s`, and the ripple.
    members = epochs[:, None] == list(dict.fromkeys(epochs))
    scales = np.array([oscillator.rate_sigma, oscillator.drift_sigma_per_s, sigmas_s[0]])
    stepped = steps_s > 0
    beyond = (x[:, None] >= x[stepped]).astype(float) - (x[stepped] <= 0)
    steps = beyond * steps_s[stepped] * (epochs[:, None] == epochs[stepped])
    ripples = np.exp(2j * np.pi * np.outer(parts, 1 + np.arange(len(ripple_s)))) * ripple_s
    trend = x * scales[0], x**2 / 2 * scales[1], members * scales[2]
    design = np.column_stack([*trend, steps, ripples.real, ripples.imag])

    # One hypothesis for each size of wander with each size of ripple.
    kinds = len(_RIPPLE_SHARES) if len(ripple_s) else 1
    variances = np.tile(variances, (kinds, 1))
    ripple_shares = np.repeat(_RIPPLE_SHARES[:kinds], len(_WALKS))
    priors = np.ones((len(variances), design.shape[1]))
    priors[:, 2 : 2 + members.shape[1]] = 0
    priors[:, design.shape[1] - 2 * len(ripple_s) :] = ripple_shares[:, None] ** -2
    design, data = basis.T @ (design / sigmas_s[:, None]), basis.T @ (excess_s / sigmas_s)
    weighted = design.T / variances[:, None, :]
    precisions = weighted @ design + priors[..., None] * np.eye(design.shape[1])
    solutions = np.linalg.solve(precisions, (weighted @ data)[..., None])[..., 0]
    squares = np.sum((data - solutions @ design.T) ** 2 / variances, 1)
    squares += np.sum(solutions**2 * priors, 1)

    # Ticks may scatter more than they claim, but are never believed to scatter less.
    freedom = max(len(x) - members.shape[1], 1)
    scatter = np.maximum(squares / freedom, 1)
    misfits = squares / scatter + freedom * np.log(scatter) + np.log(variances).sum(1)
    misfits += np.linalg.slogdet(precisions)[1] + 4 * len(ripple_s) * np.log(ripple_shares)
    misfits -= 2 * np.log(np.repeat(_RIPPLE_ODDS[:kinds], len(_WALKS)))
    shares = np.exp((misfits.min() - misfits) / 2)
    shares /= shares.sum()
    mean = shares @ solutions
    spreads = np.diagonal(np.linalg.inv(precisions), axis1=1, axis2=2) * scatter[:, None]
    sigmas = np.sqrt(shares @ (spreads + (solutions - mean) ** 2))
    return _Fit(at_s, np.roll(mean[:3] * scales, 1), np.roll(sigmas[:3] * scales, 1))


def _rounded(value: float | Fraction) -> Fraction:
    """Short fractions keep the exact arithmetic downstream quick."""
    return Fraction(round(value * 10**12), 10**12)
