"""Follow a departure from the usual course that dies away, as most do in the real ionosphere.

The logarithm of MOF over its course is a level, which is the model's own error, and three
departures: one that lasts for days, a rough one and a smooth one. The last two belong to the plasma
that is there, so new plasma dilutes them: little of the night's departure outlives sunrise.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from propagation.forecast.kalman import Bank, run
from propagation.forecast.parameters import TimeParameters
from propagation.layers import Real

LEVEL, LASTING, ROUGH, SMOOTH, SLOPE = range(5)

_SEEN = np.array([1.0, 1.0, 1.0, 1.0, 0.0])
# A jump may be a storm's, which lasts, or the scaler's, which does not.
_JUMPS = np.array([0.0, 0.5, 0.5, 0.0, 0.0])
_DILUTED = np.array([False, False, True, True, True])
# The filters expect these multiples of the typical rough and smooth departures and reading error.
_ROUGH, _SMOOTH, _NOISE = np.array(list(product((0.4, 2.5), (0.6, 1.0, 1.6), (0.6, 1.7)))).T
# The model's error drifts with the season and the Sun, per root hour.
_LEVEL_WALK = 0.003


@dataclass(frozen=True)
class Moments:
    """Times, with what the usual course says of each."""

    time_s: Real
    #: All that the logarithm of the course has risen since some start, without its falls.
    risen: Real
    #: How much the MOF scatters at that time of day, where 1 is typical.
    unrest: Real

    def __getitem__(self, which: slice | NDArray[np.intp]) -> "Moments":
        return Moments(self.time_s[which], self.risen[which], self.unrest[which])


class Reversion:
    """`level_sigma` is how far the course may be off as a whole before there are readings."""

    def __init__(
        self, at: Moments, value: Real, sigma: Real, level_sigma: float, parameters: TimeParameters
    ) -> None:
        self._at, self._parameters = at, parameters
        p, ones = parameters, np.ones(len(_NOISE))
        smooth = p.smooth_sigma * _SMOOTH
        sizes = [0 * ones, p.lasting_sigma * ones, p.rough_sigma * _ROUGH, smooth, smooth]
        #: (filter, state), in the long run.
        self._variance = np.stack(sizes, axis=1) ** 2
        self._reading = (p.reading_sigma * _NOISE) ** 2

        covariance = self._variance[:, :, None] * np.eye(len(_SEEN))
        covariance[:, LEVEL, LEVEL] = level_sigma**2
        bank = Bank(_SEEN, 0 * self._variance, covariance, 0 * ones, _JUMPS, 3600 * p.memory_h)
        before = at[np.maximum(np.arange(len(value)) - 1, 0)]
        moves, noises, which, kept, stirred = self._way(before, at)

        def step(i: int) -> tuple[Real, Real, Real]:
            noise = noises[which[i]] * (stirred[i, :, None] * stirred[i])
            reading = self._reading * at.unrest[i] ** 2 + sigma[i] ** 2
            return moves[which[i]] * kept[i], noise, reading

        #: After each reading: the filters' weights, and the mean and covariance of them all.
        self._weight = np.zeros((len(value), len(ones)))
        self.state = np.zeros((len(value), len(_SEEN)))
        self._covariance = np.zeros((len(value), len(_SEEN), len(_SEEN)))
        for i, (weight, state, covariance) in enumerate(run(bank, at.time_s, value, step)):
            self._weight[i], self.state[i] = weight, weight @ state
            apart = state - self.state[i]
            within = (weight @ covariance.reshape(len(weight), -1)).reshape(covariance.shape[1:])
            self._covariance[i] = within + apart.T * weight @ apart

    def ahead(self, last: NDArray[np.intp], target: Moments) -> tuple[Real, Real]:
        """From the readings up to `last`: (target, state) of the mean, and a reading's variance."""
        moves, noises, which, kept, stirred = self._way(self._at[last], target)
        gain = (_SEEN @ moves)[which] * kept
        weight, seen = self._weight[last], _SEEN * stirred
        # No two parts that are seen share any noise.
        added = np.einsum("nk,nks,ns->n", weight, np.diagonal(noises, 0, 2, 3)[which], seen**2)
        known = np.einsum("ns,nst,nt->n", gain, self._covariance[last], gain)
        return gain * self.state[last], known + added + weight @ self._reading * target.unrest**2

    def kept(self, start: Moments, end: Moments) -> Real:
        """The share of a departure that is not diluted between these."""
        risen = np.maximum(end.risen - start.risen, 0)
        return np.asarray(np.exp(-self._parameters.dilution * risen))

    def _way(self, start: Moments, end: Moments) -> tuple[Real, Real, NDArray[np.intp], Real, Real]:
        """Transitions and noises for each duration that occurs, and the place of each way's among
        them. Then (way, state): the share that is not diluted, and the factor of the noise."""
        seconds, which = np.unique(np.rint(end.time_s - start.time_s), return_inverse=True)
        hours, p = np.maximum(seconds, 0) / 3600, self._parameters
        moves = np.zeros((len(hours), len(_SEEN), len(_SEEN)))
        moves[:, LEVEL, LEVEL] = 1
        moves[:, LASTING, LASTING] = np.exp(-hours / p.lasting_life_h)
        moves[:, ROUGH, ROUGH] = np.exp(-hours / p.rough_life_h)
        # A critically damped spring, with its slope in units of its life.
        x = hours / p.smooth_life_h
        moves[:, SMOOTH:, SMOOTH:] = np.moveaxis(np.exp(-x) * [[1 + x, x], [-x, 1 - x]], -1, 0)
        steady = self._variance[:, :, None] * np.eye(len(_SEEN))
        noises = steady - moves[:, None] @ steady @ moves[:, None].swapaxes(-1, -2)
        noises[:, :, LEVEL, LEVEL] = _LEVEL_WALK**2 * hours[:, None]

        kept = self.kept(start, end)
        # What is stirred up on the way is diluted for a part of it.
        stirred = np.sqrt((start.unrest**2 + end.unrest**2) * (1 + kept**2)) / 2
        kept, stirred = (np.where(_DILUTED, v[:, None], 1.0) for v in (kept, stirred))
        return moves, noises, which, kept, stirred
