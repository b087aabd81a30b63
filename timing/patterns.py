"""Find a pulse per second among other edges, and tell its leading edge from its trailing one.

Folded at the right period, edges that keep time fall on lines. Mains impulses and radars give
evenly spaced lines; the pulse gives two, or one if it is too short for its edges to be told apart.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from timing.pps import MAX_RATE_ERROR

MAX_WIDTH_S = 0.905
#: Edges of one pulse differ in height by less than this factor.
ALIKE = 2.5
# Three pulses in step happen by chance among a few crashes a second; four do not.
_PULSES_TO_LOCK = 4
#: Lines closer than this many samples may be one edge and its ringing.
RINGING_SAMPLES = 64
# Added to the coarse clock's bound, which may leave out a radio's filters.
_COARSE_SLACK_S = 0.004
# A bound this wide numbers the second, and says nothing of where in it an edge lies.
_USELESS_BOUND_S = 0.49
_WIDTH_TOLERANCE = 0.05
# The share by which an edge's height varies, beyond what noise explains.
_UNSTEADINESS = 0.1
_MAINS_HZ = 50, 60
_MAINS_CYCLES, _MAINS_JITTER_S = 10, 0.5e-3
# An edge that is this many samples wider than an impulse is timed by its rise.
_BY_RISE_SPREAD = 0.6

Places = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Mark:
    """An edge in the stream. `dsp.pulses.Edge` explains the measures."""

    peak: Fraction
    rise: Fraction
    spread: float
    height: float
    noise: float
    sign: complex
    brief: bool
    clipped: bool
    start: int
    waveform: NDArray[Any] = field(repr=False)
    narrow: bool
    #: Changes with the radio's frequency or phase, and so with the shape and sign of edges.
    tuning: int
    #: By the coarse clock, less the pulse's known delay; and the bound on that clock's error.
    coarse_s: Fraction
    coarse_bound_s: float | None

    @property
    def useful_bound_s(self) -> float | None:
        bound_s = self.coarse_bound_s
        return None if bound_s is None or bound_s >= _USELESS_BOUND_S else bound_s

    @cached_property
    def at(self) -> float:
        """`rise`, for where fractions are too slow."""
        return float(self.rise)

    def offset_s(self, earlier_s: float = 0.0) -> float:
        """How long after the coarse clock's nearest second it came, or something before it did."""
        return (float(self.coarse_s % 1) - earlier_s + 0.5) % 1 - 0.5

    def on_the_second(self, earlier_s: float = 0.0) -> bool:
        """Whether the coarse clock allows that."""
        bound_s = self.useful_bound_s
        return bound_s is None or abs(self.offset_s(earlier_s)) <= bound_s + _COARSE_SLACK_S


@dataclass(frozen=True)
class Expectation:
    """What is known before any pulse is seen."""

    rate_hz: float
    #: How many samples an edge may stray from its place.
    tolerance: float
    #: Whether the user says that there is a pulse, so that it need not look like one.
    promised: bool
    width_s: float | None = None
    #: Of the leading edge, in real samples.
    sign: int | None = None

    def fits(self, width: float) -> bool:
        """Whether a width in samples is the one that was given, if any was."""
        wanted = (self.width_s or 0) * self.rate_hz
        return not wanted or abs(width - wanted) <= _WIDTH_TOLERANCE * wanted + self.tolerance


@dataclass
class Pattern:
    """Lengths are in samples."""

    period: float
    #: From the leading edge to the trailing one; None if only one shows.
    width: float | None
    #: How wrong the time is if the wrong edge has been taken for the leading one.
    doubt_s: float
    #: Whether the coarse clock allows no reading of it.
    contradicted: bool
    #: Each edge that showed it, in order, and whether that is a trailing one.
    edges: list[tuple[Mark, bool]]
    #: How long after the leading edge other things come that keep time too.
    rivals: list[float] = field(default_factory=list)
    #: How many other edges were as high.
    lookalikes: int = 0

    def __post_init__(self) -> None:
        self.height = median(mark.height for mark, _ in self.edges)
        self.spread = median(mark.spread for mark, _ in self.edges)
        #: How much the spread varies, as it does when clipping gives each edge another shape.
        self.raggedness = median(abs(mark.spread - self.spread) for mark, _ in self.edges)
        self.brief = _mostly(mark.brief for mark, _ in self.edges)

    @property
    def merit(self) -> tuple[bool, bool, bool]:
        """How much it looks like a GPS pulse."""
        return not self.contradicted, self.brief, self.width is not None

    @property
    def is_steady(self) -> bool:
        """Whether each edge keeps its height, as a pulse's does and a noise burst's does not."""
        for role in {trailing for _, trailing in self.edges}:
            marks = [mark for mark, trailing in self.edges if trailing == role]
            allowed = _UNSTEADINESS + median(mark.noise for mark in marks)
            if np.std(np.log([mark.height for mark in marks])) > allowed:
                return False
        return True

    def place(self, mark: Mark) -> Fraction:
        return mark.rise if self.spread > _BY_RISE_SPREAD else mark.peak


class _Line:
    def __init__(self, phase: float, marks: list[Mark]) -> None:
        self.phase, self.marks = phase, marks
        self.height = median(mark.height for mark in marks)
        self.brief = _mostly(mark.brief for mark in marks)

    def overlaps(self, other: "_Line") -> bool:
        return self.marks[0].at < other.marks[-1].at and other.marks[0].at < self.marks[-1].at


class Fold:
    """The last few seconds' edges, in order."""

    def __init__(self, marks: Sequence[Mark], expected: Expectation) -> None:
        self._marks, self._expected = list(marks), expected
        self._places = np.array([mark.at for mark in marks])
        self._heights = np.array([mark.height for mark in marks])

    def patterns(self, newest: int, searched_s: float) -> list[Pattern]:
        """Those that one of the `newest` edges completes, best first.

        Edges have been sought for `searched_s` on each side of the coarse clock's second.
        """
        periods: list[tuple[float, float]] = []
        for seed in range(len(self._marks) - newest, len(self._marks)):
            period = self._period(seed)
            if period and all(abs(period - p) > self._expected.tolerance / 8 for p, _ in periods):
                periods.append((period, self._places[seed]))
        found = [p for period in periods for p in self._patterns(*period, searched_s)]
        return sorted(found, key=lambda p: (p.merit, len(p.edges), p.height), reverse=True)

    def repeats(self) -> bool:
        """Whether any edge came a second after another."""
        if not self._marks:
            return False
        rate_hz = self._expected.rate_hz
        misses = _misses(self._places, self._places + rate_hz)
        return bool(np.any(np.abs(misses) < MAX_RATE_ERROR * rate_hz))

    def follows_mains(self, mark: Mark) -> bool:
        """Whether edges as high come whole mains cycles away, as nearly as they keep to those."""
        place, rate_hz = mark.at, self._expected.rate_hz
        others = self._places[alike(self._heights, mark.height)]
        steps = np.arange(1, _MAINS_CYCLES + 1)
        for mains_hz in _MAINS_HZ if len(others) > _MAINS_CYCLES // 2 else ():
            cycles = np.concatenate([-steps, steps])
            misses = _misses(others, place + cycles * rate_hz / mains_hz)
            near = np.abs(misses) < _MAINS_JITTER_S * rate_hz
            if near.sum() >= 0.7 * _MAINS_CYCLES:
                slope, offset = np.polyfit(cycles[near], misses[near], 1)
                scatter = np.std(misses[near] - slope * cycles[near])
                if abs(offset) < 4 * scatter + self._expected.tolerance:
                    return True
        return False

    def _needed(self, height: float) -> int:
        """Pulses in step that chance gives less than once in ten million tries."""
        seconds = max(np.ptp(self._places) / self._expected.rate_hz, 1)
        per_sample = alike(self._heights, height).sum() / seconds / self._expected.rate_hz
        chance = min(2 * self._expected.tolerance * per_sample, 0.5)
        return max(_PULSES_TO_LOCK, 2 + math.ceil(math.log(1e-7) / math.log(chance)))

    def _period(self, seed: int) -> float | None:
        """In samples, if enough edges before this one are in step with it."""
        rate_hz, height = self._expected.rate_hz, self._heights[seed]
        ago = (self._places[seed] - self._places[: seed + 1])[
            alike(self._heights, height)[: seed + 1]
        ]
        seconds = np.rint(ago / rate_hz)
        near = np.abs(ago - seconds * rate_hz) <= seconds * rate_hz * MAX_RATE_ERROR
        ago, seconds = ago[near], seconds[near]
        if len(ago) < _PULSES_TO_LOCK:
            return None
        tried = ago[:-1] / seconds[:-1]
        hits = np.abs(ago - np.outer(tried, seconds)) < self._expected.tolerance
        best = hits[hits.sum(axis=1).argmax()]
        if len(set(seconds[best])) < self._needed(height) or self.follows_mains(self._marks[seed]):
            return None
        line = np.polyfit(seconds[best], ago[best], 1)
        # A short pulse's leading edges and later its trailing ones fit a wrong period, but loosely.
        scatter = np.std(ago[best] - np.polyval(line, seconds[best]))
        return float(line[0]) if scatter < self._expected.tolerance / 4 else None

    def _lines(self, period: float, origin: float) -> list[_Line]:
        # Cut at a share of the second where no pulse is likely to end.
        phases = (self._places - origin + 0.3719 * period) % period
        order = np.argsort(phases)
        ordered, tolerance = phases[order], self._expected.tolerance
        ends = np.searchsorted(ordered, ordered + 1.5 * tolerance)
        counts, taken, lines = ends - np.arange(len(ends)), np.zeros(len(ends), bool), []
        for first in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts > 1)]:
            if not taken[first : ends[first]].any():
                taken[first : ends[first]] = True
                members = np.sort(order[first : ends[first]])
                members = members[alike(self._heights[members], np.median(self._heights[members]))]
                if len(members) > 1:
                    marks = [self._marks[member] for member in members]
                    lines.append(_Line(float(np.median(phases[members])), marks))
        return lines

    def _patterns(self, period: float, origin: float, searched_s: float) -> Iterable[Pattern]:
        every = self._lines(period, origin)
        lines = [line for line in every if not self._is_part_of_more(line, every, period)]
        for line in lines:
            if len(line.marks) < (needed := self._needed(line.height)):
                continue
            steady = (other for other in lines if len(other.marks) >= needed - 1)
            if any(0 < line.phase - other.phase < RINGING_SAMPLES for other in steady):
                continue
            pattern = self._read(line, self._partner(line, lines, period), period, searched_s)
            own = {mark for mark, _ in pattern.edges}
            pattern.lookalikes = int(alike(self._heights, line.height).sum()) - len(own)
            if self._is_credible(pattern):
                mark, trailing = pattern.edges[0]
                lead = mark.at - trailing * (pattern.width or 0)
                rivals = (other.marks[0] for other in every if other.marks[0] not in own)
                pattern.rivals = [(rival.at - lead) % period for rival in rivals]
                yield pattern

    def _is_part_of_more(self, line: _Line, lines: list[_Line], period: float) -> bool:
        """Whether it is a stronger line's sidelobe, one tooth of a comb, or follows the mains."""
        after = np.array([(other.phase - line.phase) % period for other in lines])
        heights = np.array([other.height for other in lines])
        beside = np.minimum(after, period - after) < _MAINS_JITTER_S * self._expected.rate_hz
        steady = np.array([len(other.marks) >= len(line.marks) - 1 for other in lines])
        if np.any(beside & steady & (heights > ALIKE * line.height)):
            return True
        kin = np.array([other.brief == line.brief for other in lines])
        after = np.sort(after[kin & alike(heights, line.height)])
        steps = after[(after > RINGING_SAMPLES) & (after < period / 2.5)]
        misses = _misses(after, np.stack([2 * steps, period - steps]))
        if np.any(np.abs(misses).max(axis=0) < 2 * self._expected.tolerance):
            return True
        return _mostly(self.follows_mains(mark) for mark in line.marks[-3:])

    def _partner(self, line: _Line, lines: list[_Line], period: float) -> _Line | None:
        """The pulse's other edge."""
        expected = self._expected
        others = alike(self._heights, line.height).sum() - len(line.marks)
        needed = 2 if others**2 * expected.tolerance / period < 1e-3 else 3
        kin = [o for o in lines if o is not line and alike(o.height, line.height)]
        # One edge, before and after a loss of samples, makes two lines that do not overlap in time.
        kin = [other for other in kin if len(other.marks) >= needed and other.overlaps(line)]
        if expected.width_s is not None:
            gaps = ((other.phase - line.phase) % period for other in kin)
            fits = (expected.fits(gap) or expected.fits(period - gap) for gap in gaps)
            kin = [other for other, fit in zip(kin, fits, strict=True) if fit] or kin

        def rank(other: _Line) -> tuple[bool, bool, float]:
            rings = any(0 < other.phase - o.phase < RINGING_SAMPLES for o in [line, *kin])
            return rings, other.brief != line.brief, abs(math.log(other.height / line.height))

        return min(kin, key=rank, default=None)

    def _read(self, line: _Line, other: _Line | None, period: float, searched_s: float) -> Pattern:
        """Each piece of evidence in turn, unless it would leave no reading at all."""
        expected, mark = self._expected, line.marks[-1]
        # Each reading is whether `line` trails, and the width.
        readings: list[tuple[bool, float]] = []
        if other is not None:
            gap = (other.phase - line.phase) % period
            readings = [(False, gap), (True, period - gap)]
        elif expected.width_s and expected.width_s * period > 2 * expected.tolerance:
            readings = [(trails, expected.width_s * period) for trails in (False, True)]
        else:
            contradicted, bound_s = not mark.on_the_second(), mark.useful_bound_s or 0.5
            # This may be the trailing edge of a pulse whose leading one has not been seen.
            unsure = contradicted or searched_s < bound_s
            doubt_s = abs(mark.offset_s()) + bound_s if unsure else 0.0
            return Pattern(period, None, doubt_s, contradicted, [(m, False) for m in line.marks])

        def before_s(reading: tuple[bool, float]) -> float:
            return reading[0] * reading[1] / period

        def unlikeliness(reading: tuple[bool, float]) -> float:
            """Small errors of a clock are commoner than large ones, and short pulses than long."""
            error_s = abs(mark.offset_s(before_s(reading))) + _COARSE_SLACK_S
            return error_s * (5 if reading[1] > 0.55 * period or (reading[0] and not other) else 1)

        leads_by_sign = _mostly(m.sign.real * (expected.sign or 0) > 0 for m in line.marks)
        for holds in (
            lambda reading: reading[1] <= MAX_WIDTH_S * period,
            lambda reading: expected.fits(reading[1]),
            lambda reading: expected.sign is None or reading[0] != leads_by_sign,
            lambda reading: mark.on_the_second(before_s(reading)),
        ):
            readings = list(filter(holds, readings)) or readings
        offsets_s = [mark.offset_s(before_s(reading)) for reading in readings]
        trails, width = chosen = min(readings, key=unlikeliness)
        edges = [(m, trails) for m in line.marks]
        edges += [(m, not trails) for m in other.marks] if other else []
        edges.sort(key=lambda edge: edge[0].rise)
        doubt_s = max(offsets_s) - min(offsets_s)
        if other is None and trails:
            doubt_s += _WIDTH_TOLERANCE * width / period
        return Pattern(period, width, doubt_s, not mark.on_the_second(before_s(chosen)), edges)

    def _is_credible(self, pattern: Pattern) -> bool:
        """Radars, sounders and fences keep time too."""
        if not self._expected.promised:
            # Among many like impulses, some keep time by chance or by a supply's own rhythm.
            crowded = pattern.lookalikes > len(pattern.edges)
            if crowded and (pattern.contradicted or not pattern.is_steady):
                return False
            return pattern.brief and not (pattern.contradicted and pattern.width is None)
        twice_a_second = abs(2 * (pattern.width or 0) - pattern.period) < self._expected.tolerance
        return pattern.brief or not twice_a_second or self._expected.width_s is not None


def alike(heights: Any, height: float, factor: float = ALIKE) -> Any:
    return (heights < factor * height) & (heights * factor > height)


def _mostly(truths: Iterable[bool]) -> bool:
    values = list(truths)
    return 2 * sum(values) > len(values)


def _misses(ordered: Places, wanted: Places) -> Places:
    """From each wanted place to the nearest of those in order."""
    after = np.searchsorted(ordered, wanted)
    early, late = (ordered[np.clip(at, 0, len(ordered) - 1)] - wanted for at in (after - 1, after))
    return np.where(np.abs(early) < np.abs(late), early, late)
