"""Pick a pulse per second out of other onsets, by its keeping time as nothing natural does."""

from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from statistics import median

import numpy as np

from timing.pps import MAX_RATE_ERROR

# Three pulses in step happen by chance among a few crashes a second; four do not.
_PULSES_TO_LOCK = 4
#: With the rate known, a pulse is still recognised after this long a silence.
MAX_GAP_S = 5
_MAX_ONSETS = 400


@dataclass(frozen=True)
class Mark:
    """An onset, in stream samples."""

    rise: Fraction
    peak: Fraction
    width: float
    #: Amplitude of the noise over that of the onset.
    noise: float
    #: By the coarse clock, and the bound on that clock's error.
    coarse_s: Fraction
    coarse_bound_s: float | None


class Tracker:
    def __init__(self, rate_hz: Fraction) -> None:
        self._rate_hz = float(rate_hz)
        self._tolerance = max(2.5, 1e-6 * self._rate_hz)
        self._marks: deque[Mark] = deque(maxlen=_MAX_ONSETS)
        self._train: deque[Mark] = deque(maxlen=8)
        #: Samples in a second, once a train has been seen.
        self._period: float | None = None
        #: Samples from the pulse's leading edge to its trailing one, if that shows too.
        self.trailing: float | None = None
        self._followers = np.empty(0)

    def forget(self) -> None:
        """The count was lost; the crystal is the same."""
        self._marks.clear()
        self._train.clear()

    def offer(self, mark: Mark) -> tuple[bool, list[Mark]]:
        """Onsets come in order. Returns whether a new train begins, and the pulses recognised."""
        # How long before this one each earlier onset came.
        ago = np.array([float(mark.rise - other.rise) for other in self._marks])
        earlier = list(self._marks)
        if len(ago) and ago[-1] < 2 * self._tolerance:
            return False, []
        self._marks.append(mark)
        while mark.rise - self._marks[0].rise > (_PULSES_TO_LOCK + 1.1) * self._rate_hz:
            self._marks.popleft()

        if self._train and self._period:
            since = float(mark.rise - self._train[-1].rise)
            seconds = round(since / self._period)
            allowed = self._tolerance * (1 + seconds) / 2
            if 1 <= seconds <= MAX_GAP_S and abs(since - seconds * self._period) < allowed:
                self._learn_trailing(since - ago[(ago < since) & (ago > since - self._period / 2)])
                return False, self._accept([mark])
            # Until a pulse has failed to come, another train is no more than a rival.
            if since < 1.5 * self._period:
                return False, []
        chosen = self._search(ago)
        if chosen is None:
            return False, []
        if self._train and earlier[chosen[0]].rise < self._train[-1].rise:
            return False, []
        self._train.clear()
        return True, self._accept([*(earlier[i] for i in chosen), mark])

    def _accept(self, marks: list[Mark]) -> list[Mark]:
        self._train.extend(marks)
        span = float(self._train[-1].rise - self._train[0].rise)
        self._period = span / round(span / self._rate_hz)
        return marks

    def _learn_trailing(self, followers: np.ndarray) -> None:
        again = [a for a in followers if np.any(np.abs(self._followers - a) < self._tolerance)]
        self.trailing = float(again[0]) if again else self.trailing
        self._followers = followers

    def _search(self, ago: np.ndarray) -> list[int] | None:
        """Earlier onsets, oldest first, that make a train with the newest."""

        def find(place: float) -> int | None:
            nearest = int(np.argmin(np.abs(ago - place)))
            return nearest if abs(ago[nearest] - place) < self._tolerance else None

        if not len(ago):
            return None
        if self._period and (match := find(self._period)) is not None:
            # The rate is known, so two pulses will do, once it is plain which edge they are.
            if self.trailing is None or find(self.trailing) is None:
                return [match]
            return None
        for period in ago[np.abs(ago / self._rate_hz - 1) < MAX_RATE_ERROR]:
            # One pulse may have been lost under a crash.
            found = [find(back * period) for back in range(_PULSES_TO_LOCK, 0, -1)]
            chosen = [at for at in found if at is not None]
            if len(chosen) < _PULSES_TO_LOCK - 1:
                continue
            # A pulse is high for under half the second, so an edge soon after another is its end.
            leads = ago[ago < period / 2]
            if any(sum(find(a + k * period) is not None for k in (1, 2, 3)) > 1 for a in leads):
                return None
            after = period - ago[(ago > period / 2) & (ago < period - 1)]
            ends = [a for a in after if find(2 * period - a) is not None]
            self.trailing = float(ends[0]) if ends else None
            return chosen
        return None

    def typical_width(self) -> float:
        return median(mark.width for mark in self._train)
