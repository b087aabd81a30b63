"""Kalman filters that follow one series side by side, each counting by its recent record."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from propagation.layers import Real

_OUTLIER_SIGMAS = 4.0
# Of Student's t, so that one wild reading does not wipe out a good record.
_DEGREES = 6


@dataclass(frozen=True)
class Bank:
    #: What each part of the state adds to a reading.
    seen: Real
    #: Before the first reading: (filter, state) and (filter, state, state).
    state: Real
    covariance: Real
    #: The logarithm of each filter's weight before it has a record.
    prior: Real
    #: The share of a sudden jump that each part of the state takes up.
    jumps: Real
    #: How long a record counts.
    memory_s: float


#: For the way to reading `i`: the transition, the process noise, and the reading's variance.
Step = Callable[[int], tuple[Real, Real, Real]]


def run(bank: Bank, time_s: Real, value: Real, step: Step) -> Iterator[tuple[Real, Real, Real]]:
    """After each reading: the filters' weights, states and covariances."""
    state, covariance, seen = bank.state[:, :, None], bank.covariance, bank.seen
    record, suspect = np.zeros((2, len(state)))
    for i, kept in enumerate(np.exp(-np.diff(time_s, prepend=time_s[0]) / bank.memory_s)):
        move, noise, reading = step(i)
        state = move @ state
        covariance = move @ covariance @ move.swapaxes(-1, -2) + noise
        error = value[i] - state[:, :, 0] @ seen
        shared = covariance @ seen
        expected = shared @ seen + reading
        surprise = error**2 / expected
        fit = np.log(expected) + (_DEGREES + 1) * np.log1p(surprise / _DEGREES)
        record = record * kept - fit / 2

        if surprise.max() > _OUTLIER_SIGMAS**2:
            # One wild reading is a slip of the scaler; a second on the same side is a real jump.
            wild = np.sign(error) * (surprise > _OUTLIER_SIGMAS**2)
            jumped = wild * suspect > 0
            covariance += (jumped * error**2)[:, None, None] * np.diag(bank.jumps)
            shared = covariance @ seen
            expected = expected + (wild * error) ** 2
            suspect = wild * ~jumped
        else:
            suspect[:] = 0
        gain = (shared / expected[:, None])[:, :, None]
        state += gain * error[:, None, None]
        covariance -= gain * shared[:, None, :]

        weight = record + bank.prior
        weight = np.exp(weight - weight.max())
        yield weight / weight.sum(), state[:, :, 0], covariance
