"""Rank channels: a clean and lasting ray first, then signal to interference, then quiet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from propagation.advice.conditions import Arrival, conditions
from propagation.layers import Real

DOMINANCE_DB = 10.0
#: A channel that others use for this share of the time is theirs.
BUSY_FRACTION = 0.3
#: Without a required ratio, a channel this far under the best is weak however clean its ray.
WEAK_DB = 15.0
# Ratios this close are equal, given fading.
_TIE_DB = 3.0
_HARMLESS_SPREAD_S = 50e-6
_MAX_SLOTS = 4000


class Verdict(IntEnum):
    GOOD = 0
    MULTIPATH = 1
    WEAK = 2
    BUSY = 3
    NEAR_MOF = 4
    UNKNOWN = 5
    CLOSED = 6


@dataclass(frozen=True)
class Band:
    """Where a channel of `width_hz` may lie. A fixed channel is a band no wider than that."""

    name: str
    low_hz: float
    high_hz: float
    width_hz: float


@dataclass(frozen=True)
class Course:
    """A mode's MOF over the period for which a choice is made."""

    start_hz: float
    lowest_hz: float
    highest_hz: float
    #: The lowest that the forecast's interval reaches.
    safe_hz: float


@dataclass(frozen=True)
class Interference:
    """Along the middles of the occupancy analyser's evenly spaced channels."""

    frequency_hz: Real
    #: Mean power density, to any reference.
    level_db: Real
    #: The same over the noise against which the rays were measured.
    excess_db: Real
    busy_fraction: Real


@dataclass(frozen=True)
class Choice:
    """Numbers are NaN where unknown."""

    band: Band
    frequency_hz: float
    verdict: Verdict
    mode: str
    rays: int
    dominance_db: float
    sir_db: float
    mof_margin_hz: float
    delay_spread_s: float
    busy_fraction: float


def rank(
    bands: Sequence[Band],
    arrivals: Sequence[Arrival],
    courses: Mapping[str, Course],
    interference: Interference | None = None,
    swept_hz: tuple[float, float] = (0.0, np.inf),
    required_sir_db: float | None = None,
) -> list[Choice]:
    """One choice for each band, best first."""
    slots = [_slots(band, interference) for band in bands]
    owner = np.repeat(np.arange(len(bands)), [len(s) for s in slots])
    frequency_hz = np.concatenate(slots)
    width_hz = np.array([band.width_hz for band in bands])[owner]
    start, sunk, risen = (
        conditions(arrivals, frequency_hz, {m: getattr(c, key) for m, c in courses.items()})
        for key in ("start_hz", "safe_hz", "highest_hz")
    )
    level_db, excess_db, busy = _in_channels(interference, frequency_hz, width_hz)
    # A channel that was not measured must not win by that.
    typical_db = np.nanmedian(excess_db) if np.isfinite(excess_db).any() else 0.0
    noise_db = 10 * np.log10(width_hz) + np.nan_to_num(excess_db, nan=float(typical_db))
    sir_db = np.fmin(start.snr_db, np.where(start.rays > 0, sunk.snr_db, np.nan)) - noise_db
    dominance_db = np.fmin.reduce([state.dominance_db for state in (start, sunk, risen)])
    lowest_hz = np.array([courses[m].lowest_hz if m in courses else np.nan for m in start.mode])
    margin_hz = lowest_hz - frequency_hz - width_hz / 2

    # It is no help that a weak mode would remain when the strong one has gone.
    lasting = sunk.snr_db >= start.snr_db - DOMINANCE_DB
    if required_sir_db is None:
        required_sir_db = np.max(sir_db, where=lasting, initial=-np.inf) - WEAK_DB
    outside = (frequency_hz < swept_hz[0]) | (frequency_hz > swept_hz[1])
    faults = {
        Verdict.UNKNOWN: (start.rays == 0) & outside,
        Verdict.CLOSED: start.rays == 0,
        Verdict.NEAR_MOF: ~lasting,
        Verdict.BUSY: busy >= BUSY_FRACTION,
        Verdict.WEAK: sir_db < required_sir_db,
        Verdict.MULTIPATH: dominance_db < DOMINANCE_DB,
    }
    verdict = np.select(list(faults.values()), list(faults), Verdict.GOOD)
    # Near the MOF, every kilohertz lower is worth more than a decibel.
    merit = np.where(verdict == Verdict.NEAR_MOF, np.nan_to_num(margin_hz) / 1e3, sir_db)
    # Where rays must mix, twice the spread is as bad as a quarter of the power.
    smear_db = 20 * np.log10(np.fmax(start.delay_spread_s / _HARMLESS_SPREAD_S, 1))
    merit = np.nan_to_num(merit - smear_db * (verdict == Verdict.MULTIPATH), nan=0.0)
    loudness = np.nan_to_num(level_db, nan=np.inf)

    def best(among: NDArray[np.intp]) -> int:
        among = among[verdict[among] == verdict[among].min()]
        among = among[merit[among] >= merit[among].max() - _TIE_DB]
        return int(among[np.lexsort((-merit[among], loudness[among]))[0]])

    ends = np.cumsum([len(s) for s in slots])
    left = np.array([best(np.arange(e - len(s), e)) for s, e in zip(slots, ends, strict=True)])
    choices = []
    while left.size:
        i = best(left)
        left = left[left != i]
        found = Verdict(verdict[i]), str(start.mode[i]), int(start.rays[i])
        numbers = dominance_db, sir_db, margin_hz, start.delay_spread_s
        values = [float(v[i]) if start.rays[i] else np.nan for v in numbers] + [float(busy[i])]
        choices.append(Choice(bands[owner[i]], float(frequency_hz[i]), *found, *values))
    return choices


def _slots(band: Band, interference: Interference | None) -> Real:
    """Middles of the channels to try, on whole half kilohertz where there is room."""
    low_hz, high_hz = band.low_hz + band.width_hz / 2, band.high_hz - band.width_hz / 2
    step_hz = 500.0 * max(np.ceil((high_hz - low_hz) / 500 / _MAX_SLOTS), 1 if interference else 10)
    slots_hz = step_hz * np.arange(np.ceil(low_hz / step_hz), np.floor(high_hz / step_hz) + 1)
    return slots_hz if slots_hz.size else np.array([(low_hz + high_hz) / 2])


def _in_channels(interference: Interference | None, middle_hz: Real, width_hz: Real) -> Real:
    """Level and excess, averaged in power over each channel, and its busiest part's fraction."""
    found = np.full((3, len(middle_hz)), np.nan)
    if interference is None:
        return found
    grid_hz = interference.frequency_hz
    step_hz = grid_hz[1] - grid_hz[0]
    low, high = ((middle_hz + s * width_hz / 2 - grid_hz[0]) / step_hz + 0.5 for s in (-1, 1))
    inside = (low >= 0) & (high <= len(grid_hz))
    low, high = low[inside], high[inside]
    power, busy = np.zeros((2, len(low))), np.zeros(len(low))
    density = 10 ** (np.array([interference.level_db, interference.excess_db]) / 10)
    for offset in range(int(np.max(high - low, initial=0)) + 2):
        cell = np.floor(low) + offset
        overlap = np.minimum(high, cell + 1) - np.maximum(low, cell)
        at = overlap > 1e-6
        index = cell[at].astype(int)
        power[:, at] += density[:, index] * overlap[at]
        busy[at] = np.maximum(busy[at], interference.busy_fraction[index])
    found[:2, inside], found[2, inside] = 10 * np.log10(power / (high - low)), busy
    return found
