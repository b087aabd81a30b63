"""Find the schedules behind a list of chirp times."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

#: The delay in a measured chirp time changes by this much between rays and through the day.
TOLERANCE_S = 0.02
MIN_SWEEPS = 3
_PERIODS_S = (1.0, 7200.0)
# A long silence is a closed path or a stopped station, not evidence against the period.
_MAX_MISSES = 4


@dataclass(frozen=True)
class Repeat:
    period_s: float
    #: The earliest arrival seen, modulo the period.
    chirp_time_s: float
    #: Places in the list that was given.
    members: tuple[int, ...]


def find_repeats(chirp_times_s: Sequence[float]) -> list[Repeat]:
    """Periods are whole tenths of a second. Each time belongs to one schedule at most."""
    times_s = np.array(chirp_times_s, float)
    left = np.argsort(times_s)
    repeats: list[Repeat] = []
    while len(left) >= MIN_SWEEPS:
        options = [_best_class(times_s[left], period_s) for period_s in _candidates(times_s[left])]
        score, period_s, inside = max(options, key=lambda o: o[:2], default=(0, 0.0, left))
        if score < MIN_SWEEPS - 1:
            break
        for whole_s, members in _without_idle_slots(times_s, left[inside], period_s):
            offsets_s = _wrapped(times_s[members] - times_s[members[0]], whole_s)
            phase_s = float((times_s[members[0]] + offsets_s.min()) % whole_s)
            repeats.append(Repeat(whole_s, phase_s, tuple(members.tolist())))
        left = np.delete(left, inside)
    return repeats


def _wrapped(seconds: NDArray[np.float64], period_s: float) -> NDArray[np.float64]:
    return (seconds + period_s / 2) % period_s - period_s / 2


def _candidates(times_s: NDArray[np.float64]) -> list[float]:
    steps_s = np.concatenate(
        [times_s[lag:] - times_s[:-lag] for lag in range(1, min(len(times_s), 25))]
    )
    rounded_s = np.round(steps_s, 1)
    usable = (np.abs(steps_s - rounded_s) < TOLERANCE_S) & (rounded_s >= _PERIODS_S[0])
    counts = Counter(np.sort(rounded_s[usable & (rounded_s <= _PERIODS_S[1])]).tolist())
    return [period_s for period_s, _ in counts.most_common(30)]


def _best_class(
    times_s: NDArray[np.float64], period_s: float
) -> tuple[float, float, NDArray[np.intp]]:
    """The times that share a phase, scored by their number less half the slots they left empty."""
    phases_s = np.sort(times_s % period_s)
    doubled_s = np.concatenate([phases_s, phases_s + period_s])
    sizes = np.searchsorted(doubled_s, phases_s + TOLERANCE_S) - np.arange(len(phases_s))
    middle_s = phases_s[np.argmax(sizes)] + TOLERANCE_S / 2
    inside = np.flatnonzero(np.abs(_wrapped(times_s - middle_s, period_s)) <= TOLERANCE_S)
    steps = np.round(np.diff(times_s[inside]) / period_s)
    steps = steps[steps > 0]
    score = len(steps) + 1 - np.minimum(steps - 1, _MAX_MISSES).sum() / 2
    return (float(score) if len(steps) + 1 >= MIN_SWEEPS else 0.0), period_s, inside


def _without_idle_slots(
    times_s: NDArray[np.float64], members: NDArray[np.intp], period_s: float
) -> list[tuple[float, NDArray[np.intp]]]:
    """Four sweeps 90 s apart in every 450 s are four schedules, not one that misses every fifth."""
    slots = np.round((times_s[members] - times_s[members[0]]) / period_s).astype(int)
    for cycle in range(2, 11):
        counts = np.bincount(slots % cycle, minlength=cycle)
        if counts.min() == 0 and counts[counts > 0].min() >= MIN_SWEEPS:
            return [
                (round(period_s * cycle, 1), members[slots % cycle == k])
                for k in np.flatnonzero(counts)
            ]
    return [(period_s, members)]
