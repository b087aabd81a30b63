"""Follow a pulse per second from edge to edge, and find it again when the count has slipped."""

import math
from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from itertools import takewhile
from statistics import median

import numpy as np

from timing.patterns import RINGING_SAMPLES, Expectation, Fold, Mark, Pattern, alike

_MEMORY_S, _MAX_MARKS = 8.5, 10_000
# For this long after an edge, one in its right place is taken for the pulse with no more proof.
_FORESEEN_S = 10
# After this long without an edge, the pulse is sought in the whole second.
_MISSING_S = 2.1
# The most that a crystal's rate changes in a second.
_DRIFT_PER_S = 5e-8
# A pulse with two edges must have been gone for this long before a single line replaces it.
_FORGOTTEN_S = 60
_SAME_SIGN = 0.8


@dataclass(frozen=True)
class Sighting:
    """An edge of the pulse."""

    mark: Mark
    trailing: bool
    #: The place of the leading edge, which for a trailing one follows from the width.
    index: Fraction
    #: Whether samples may have been lost since the sighting before.
    resumed: bool = False
    #: Whether all earlier sightings were of the wrong edge, or not of the pulse at all.
    revokes: bool = False


#: Edges that agree on where the leading edge lies, and whether each is a trailing one.
_Reading = list[tuple[Mark, bool]]


class Tracker:
    """Places and lengths are in samples."""

    def __init__(self, expected: Expectation) -> None:
        self._expected = expected
        self.pattern: Pattern | None = None
        self._marks: deque[Mark] = deque(maxlen=_MAX_MARKS)
        self._seen: deque[Sighting] = deque(maxlen=16)
        self._widths: deque[float] = deque(maxlen=15)
        # How far the count may have slipped since the last sighting, for a reason that is known.
        self._slack = 0.0
        self._now = 0.0

    @property
    def astray(self) -> float:
        """How far from where it is due the pulse may be: 0 while it comes there."""
        if self.pattern is None:
            return math.inf
        silent = self._now - self._seen[-1].mark.at
        if silent > _MISSING_S * self.pattern.period:
            return math.inf
        return self._slack

    @property
    def last(self) -> Mark | None:
        return self._seen[-1].mark if self._seen else None

    @property
    def settled(self) -> bool:
        """Whether nothing more can be learnt from other edges."""
        pattern = self.pattern
        return bool(pattern and pattern.width and not pattern.doubt_s and not pattern.contradicted)

    @property
    def hopeful(self) -> bool:
        """Whether the edges so far could be the start of a pulse."""
        return Fold([mark for mark in self._marks if mark.brief], self._expected).repeats()

    def due(self, start: float, stop: float) -> list[float]:
        """Where edges should come."""
        if self.pattern is None:
            return []
        period, lead = self.pattern.period, float(self._seen[-1].index)
        first = math.floor((start - lead) / period)
        places = (
            lead + second * period + after
            for second in range(first, math.ceil((stop - lead) / period))
            for after, _ in self._roles()
        )
        return [place for place in places if start <= place < stop]

    def interrupt(self, error: float) -> None:
        """The count from here on may be out by this much, which can be infinite."""
        self._slack += max(error, 1.0)

    def close(self) -> list[Sighting]:
        """The count has ended, so the edges seen since it began are all that it will have."""
        sightings = self._resume(lone=True) if self.pattern and 0 < self._slack < math.inf else []
        self._marks.clear()
        return sightings

    def offer(self, marks: list[Mark], now: float, searched_s: float = 0.5) -> list[Sighting]:
        """Take the edges up to `now`, in order. `searched_s` is as for `Fold.patterns`."""
        self._now, sightings, fresh = now, [], 0
        for mark in marks:
            if not self._marks or mark.rise - self._marks[-1].rise > 1:
                self._marks.append(mark)
                sightings += self._follow(mark)
                fresh += 1
        while self._marks and now - self._marks[0].rise > _MEMORY_S * self._expected.rate_hz:
            self._marks.popleft()
        if fresh and self.pattern and self._marks and self._marks[-1] is not self.last:
            sightings += self._resume()
        if fresh and (self.astray == math.inf or not self.settled):
            fold = Fold(self._marks, self._expected)
            for pattern in fold.patterns(min(fresh, len(self._marks)), searched_s)[:1]:
                sightings += self._consider(pattern)
        return sightings

    def _roles(self) -> list[tuple[float, bool]]:
        """How long after the leading edge each edge comes, and whether it trails."""
        width = self.pattern and self.pattern.width
        return [(0.0, False), (width, True)] if width else [(0.0, False)]

    def _follow(self, mark: Mark) -> list[Sighting]:
        if (pattern := self.pattern) is None:
            return []
        last = self._seen[-1]
        if mark.tuning == last.mark.tuning and not alike(mark.height, pattern.height, 4):
            return []
        since = float(pattern.place(mark) - last.index)
        miss, seconds, trailing = min(
            (abs(since - after - seconds * pattern.period), seconds, trailing)
            for after, trailing in self._roles()
            for seconds in [round((since - after) / pattern.period)]
        )
        is_new = (0, last.trailing) < (seconds, trailing)
        if is_new and seconds <= _FORESEEN_S and miss < self._allowed(seconds):
            return self._accept([(mark, trailing)], resumed=bool(self._slack))
        return []

    def _allowed(self, seconds: float) -> float:
        wander = _DRIFT_PER_S * seconds**2 / 2 * self._expected.rate_hz
        return self._expected.tolerance * (1 + seconds / 10) + wander

    def _accept(
        self, edges: list[tuple[Mark, bool]], resumed: bool, revokes: bool = False
    ) -> list[Sighting]:
        pattern, sightings = self.pattern, []
        assert pattern is not None
        for mark, trailing in edges:
            index = pattern.place(mark)
            if trailing:
                if not resumed and 0 < index - self._seen[-1].index < pattern.period:
                    self._widths.append(float(index - self._seen[-1].index))
                    pattern.width = median(self._widths)
                index -= Fraction(pattern.width or 0)
            sightings.append(Sighting(mark, trailing, index, resumed, revokes))
            self._seen.append(sightings[-1])
            resumed = revokes = False
        self._slack = 0.0
        pattern.height = median(seen.mark.height for seen in list(self._seen)[-5:])
        start = max((i for i, seen in enumerate(self._seen) if seen.resumed), default=0)
        span = float(self._seen[-1].index - self._seen[start].index)
        if span > 2.5 * pattern.period:
            pattern.period = span / round(span / pattern.period)
        return sightings

    def _resume(self, lone: bool = False) -> list[Sighting]:
        """With the period and the width known, two edges will do, once it is plain which."""
        pattern, last = self.pattern, self._seen[-1]
        assert pattern is not None
        since = takewhile(lambda mark: mark is not last.mark, reversed(self._marks))
        marks = [m for m in since if m.brief >= pattern.brief and alike(m.height, pattern.height)]
        crowded = pattern.lookalikes > _MEMORY_S or len(marks) > 4
        needed = 3 if crowded else 1 if lone and len(marks) == 1 and pattern.lookalikes < 2 else 2
        readings = self._readings(marks[::-1], needed)
        if all(len(reading) < needed for reading in readings):
            return []
        fold = Fold(self._marks, self._expected)
        readings = [[edge for edge in r if not fold.follows_mains(edge[0])] for r in readings]
        readings.sort(key=len, reverse=True)
        if len(readings[0]) < needed:
            return []
        best, own = readings[0], {mark for mark, _ in readings[0]}
        for other in readings[1:]:
            shared = any(mark in own for mark, _ in other)
            if len(other) == len(best) or (len(other) > 1 and not shared):
                return []
        while self._marks[0].at < best[0][0].at:
            self._marks.popleft()
        return self._accept(best, resumed=True)

    def _readings(self, marks: list[Mark], needed: int) -> list[_Reading]:
        """Those that nothing known rules out, and that have nearly the edges needed."""
        pattern, readings = self.pattern, dict[frozenset[tuple[Mark, bool]], _Reading]()
        assert pattern is not None
        places, period = np.array([float(pattern.place(mark)) for mark in marks]), pattern.period
        # Each edge in each role suggests a leading edge; those that agree make a reading.
        edges = [(mark, trailing) for mark in marks for _, trailing in self._roles()]
        leads = (places[:, None] - [after for after, _ in self._roles()]).ravel()
        phases = (leads - self._now) % period
        order, allowed = np.argsort(phases), self._allowed(2)
        starts, stops = np.searchsorted(phases[order], [phases - allowed, phases + allowed])
        for at in np.flatnonzero(stops - starts >= max(needed - 1, 1))[::-1]:
            # Two peaks of one edge count once.
            each = {
                (round((leads[i] - leads[at]) / period), edges[i][1]): edges[i]
                for i in sorted(order[starts[at] : stops[at]], reverse=True)
            }
            agreeing = sorted(each.values(), key=lambda edge: edge[0].at)
            if frozenset(agreeing) not in readings and self._is_possible(leads[at], *edges[at]):
                readings[frozenset(agreeing)] = agreeing
        return list(readings.values())

    def _is_possible(self, lead: float, mark: Mark, trailing: bool) -> bool:
        pattern, last = self.pattern, self._seen[-1]
        assert pattern is not None
        since, period = lead - float(last.index), pattern.period
        late, allowed = (since + period / 2) % period - period / 2, self._allowed(since / period)
        if self._has_sign(mark, trailing) is False and self._has_sign(mark, not trailing):
            return False
        if self._slack == math.inf:
            return pattern.contradicted or mark.on_the_second(
                trailing * (pattern.width or 0) / period
            )
        if self._slack:
            return abs(late) <= self._slack + allowed
        if any(abs(late % period - rival) < allowed for rival in pattern.rivals):
            return False
        if self._is_ringing(mark, allowed) and since < _FORESEEN_S * period:
            return False
        # Lost samples make the pulse early.
        return -period / 2 + RINGING_SAMPLES < late < allowed

    def _is_ringing(self, mark: Mark, allowed: float) -> bool:
        """Whether it could be part of a ragged or ringing edge that came on time."""
        assert self.pattern is not None
        spread = self.pattern.spread
        late = RINGING_SAMPLES if spread > 1 else allowed
        return bool(self.due(mark.at - late, mark.at + allowed + spread / 2))

    def _has_sign(self, mark: Mark, trailing: bool) -> bool | None:
        """Whether it has the sign of such edges. None unless they have kept to one.

        They do in real samples, and where the radio's oscillator is locked to GPS.
        """
        real = mark.waveform.shape[-1] == 1
        kin = [seen.mark for seen in self._seen if seen.trailing == trailing]
        signs = np.array([other.sign for other in kin if real or other.tuning == mark.tuning])
        if len(signs) < 3 or np.any((signs * signs[-1].conjugate()).real < _SAME_SIGN):
            return None
        return bool((mark.sign * signs[-1].conjugate()).real > _SAME_SIGN)

    def _consider(self, new: Pattern) -> list[Sighting]:
        """Take up a pattern if it is the first, a fuller view of the pulse, or all that is left."""
        old = self.pattern
        if old is None:
            return self._adopt(new, revokes=False)
        roles = {seen.mark: seen.trailing for seen in self._seen}
        agrees = [roles[mark] == trailing for mark, trailing in new.edges if mark in roles]
        if agrees and all(agrees):
            if new.width or not old.width:
                old.width, old.rivals = old.width or new.width, new.rivals
                old.doubt_s, old.contradicted = new.doubt_s, new.contradicted
            return []
        if agrees:
            is_better = new.width and (not old.width or new.doubt_s < old.doubt_s / 2)
            return self._adopt(new, revokes=True) if is_better else []
        if new.merit > old.merit:
            return self._adopt(new, revokes=True)
        last = self._seen[-1]
        if new.edges[0][0].rise < last.mark.rise or new.contradicted > old.contradicted:
            return []
        if self._now - last.mark.rise < _FORGOTTEN_S * old.period:
            after = float(new.edges[0][0].rise - last.index) % old.period
            is_rival = any(abs(after - rival) < self._allowed(_MEMORY_S) for rival in old.rivals)
            if is_rival or new.brief < old.brief or (old.width and not new.width):
                return []
        return self._adopt(new, revokes=False)

    def _adopt(self, pattern: Pattern, revokes: bool) -> list[Sighting]:
        self.pattern = pattern
        self._seen.clear()
        self._widths.clear()
        return self._accept(pattern.edges, resumed=True, revokes=revokes)
