"""Follow a departure from the usual course that persists, with the waves that ride on it.

Each filter has a level that wanders, a slope that dies away, travelling waves of two sizes, and
reading noise. They differ in how much of each they expect, and each counts by how well it has
lately predicted. So the bank smooths on a quiet day, follows waves while there are any, and is
quick in a storm. Its sizes and periods span what is known to occur, and are not fitted.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from propagation.forecast.kalman import Bank, run
from propagation.layers import Real

LEADS_S = 60.0 * np.array([0, 5, 10, 15, 20, 25, 30, 37, 45, 52, 60, 75, 90, 120, 180, 300])

# Time is in hours here. A wave is its RMS amplitude, its period, and how many periods it lasts.
_CALM = (0.0, 1.0, 1.0)
_MEDIUM_WAVES = [_CALM, *product((0.015, 0.04), (0.3, 0.45, 0.7), [0.8])]
_LARGE_WAVES = [_CALM, (0.05, 1.1, 0.8), (0.05, 1.9, 0.8)]
_BANK = np.array(
    [
        (walk, slope, noise, *medium, *large)
        for walk, slope, noise, medium, large in product(
            (0.012, 0.04, 0.12), (0.03, 0.12), (0.004, 0.015), _MEDIUM_WAVES, _LARGE_WAVES
        )
    ]
    # A single train of waves.
    + [(0.02, 0.03, 0.007, 0.03, hours, 5.0, *_CALM) for hours in np.geomspace(0.3, 2, 12)]
    # Sporadic E, and readings that jump between modes.
    + [(walk, 0.03, noise, *_CALM, *_CALM) for walk in (0.1, 0.3) for noise in (0.04, 0.1)]
).T
# The walk is per root hour, and the slope per hour.
_WALK, _SLOPE, _NOISE = _BANK[:3]
_AMPLITUDES, _PERIODS, _LIVES = _BANK[3::3], _BANK[4::3], _BANK[5::3]
_SLOPE_LIFE_H = 0.5
# How long a filter's record counts.
_MEMORY_S = 3 * 3600.0
# The state is level, slope and two phases of each wave; a reading is the level plus the waves.
_SEEN = np.array([1.0, 0.0, 1.0, 0.0, 1.0, 0.0])
_JUMPS = np.array([1.0, 0.0, 0.0, 0.0, 0.0, 0.0])
_SIZE = len(_SEEN)


@dataclass(frozen=True)
class Outlook:
    """What was expected after each reading: (reading, lead)."""

    mean: Real
    variance: Real
    #: The mean without the waves, which is what a distant path shares.
    steady: Real


def follow(time_s: Real, value: Real, sigma: Real) -> Outlook:
    """Row `i` depends on readings up to `i` alone."""
    ahead = [_step(float(lead_s)) for lead_s in LEADS_S]
    gains = np.stack([_SEEN @ move for move, _ in ahead], axis=1)
    added = np.stack([noise @ _SEEN @ _SEEN for _, noise in ahead], axis=1) + _NOISE[:, None] ** 2
    pairs = (gains[..., :, None] * gains[..., None, :]).reshape(*added.shape, -1)

    start = np.zeros((len(_WALK), _SIZE))
    start[:, 0] = value[0]
    spread = np.stack([np.ones_like(_WALK), _SLOPE, *_AMPLITUDES.repeat(2, axis=0)], axis=1)
    # Calm is one filter among many with waves, but is no less likely than they.
    prior = np.where(_AMPLITUDES[0] == 0, np.log(len(_MEDIUM_WAVES) / 2), 0.0)
    bank = Bank(_SEEN, start, spread[:, :, None] ** 2 * np.eye(_SIZE), prior, _JUMPS, _MEMORY_S)
    elapsed_s = np.diff(time_s, prepend=time_s[0])

    def step(i: int) -> tuple[Real, Real, Real]:
        return *_step(round(float(elapsed_s[i]))), _NOISE**2 + sigma[i] ** 2

    outlook = Outlook(*np.zeros((3, len(time_s), len(LEADS_S))))
    for i, (weight, state, covariance) in enumerate(run(bank, time_s, value, step)):
        means = (gains @ state[:, :, None])[..., 0]
        variances = (pairs @ covariance.reshape(-1, _SIZE**2, 1))[..., 0] + added
        outlook.mean[i] = weight @ means
        outlook.variance[i] = weight @ (variances + (means - outlook.mean[i]) ** 2)
        outlook.steady[i] = gains[0, :, :2] @ (weight @ state[:, :2])
    return outlook


@lru_cache(maxsize=128)
def _step(elapsed_s: float) -> tuple[Real, Real]:
    """Each filter's transition matrix and process noise."""
    hours, life = elapsed_s / 3600, _SLOPE_LIFE_H
    kept = np.exp(-hours / life)
    move, noise = np.zeros((2, len(_WALK), _SIZE, _SIZE))
    move[:, 0, 0], move[:, 0, 1], move[:, 1, 1] = 1, life * (1 - kept), kept
    noise[:, 0, 0] = _WALK**2 * hours
    noise[:, 0, 0] += (_SLOPE * life) ** 2 * (2 * hours / life - 3 + 4 * kept - kept**2)
    noise[:, 0, 1] = noise[:, 1, 0] = _SLOPE**2 * life * (1 - kept) ** 2
    noise[:, 1, 1] = _SLOPE**2 * (1 - kept**2)
    for i, amplitude, period, periods in zip((2, 4), _AMPLITUDES, _PERIODS, _LIVES, strict=True):
        turn, j = np.exp(hours / period * (2j * np.pi - 1 / periods)), i + 1
        move[:, i, i] = move[:, j, j] = turn.real
        move[:, i, j], move[:, j, i] = turn.imag, -turn.imag
        noise[:, i, i] = noise[:, j, j] = amplitude**2 * (1 - np.abs(turn) ** 2)
    return move, noise
