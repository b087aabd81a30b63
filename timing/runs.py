"""From sightings of an injected pulse to the time of any sample, across losses and recounts."""

import logging
import math
from collections import deque
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from timing.clock import Oscillator
from timing.mapping import TimeMapping
from timing.patterns import Pattern
from timing.pps import PpsClock, Train
from timing.trains import Sighting

log = logging.getLogger(__name__)

_MEMORY = 400
# A GPS receiver's own error, with a few metres of cable that nobody measured.
_BIAS_S = 100e-9
# A stream begins and ends up to a second from a pulse; any further, and one is missing.
_UNWATCHED_S = 1.05
# A coarse clock that claims less than this still does not know the crystal's rate.
_LEAST_COARSE_S = 1e-3
# Until a train is this long, an edge that is out tells of the edges' scatter.
_SCATTER_KNOWN_S = 5
# Samples among which some were lost are dropped, unless they last longer than this.
_MAX_DROPPED_S = 2.1

# The rest are in samples. An edge's scatter for each unit of relative noise, for each sample of
# spread, when it is clipped, and from interpolation alone:
_NOISE_SIGMA, _SPREAD_SIGMA, _CLIPPED_SIGMA, _LEAST_SIGMA = 0.45, 0.04, 0.1, 0.007
# The same for each sample by which its spread differs from the usual one.
_RAGGED_SIGMA = 0.35
# How far a retune may move a clean edge.
_TUNING_SIGMA = 0.03
# A slip that is this near to a whole number of samples is taken to be that number.
_WHOLE = 0.3
# A pulse must be this much further out than the clock's uncertainty to show a loss.
_LEAST_LOSS = 2.0


@dataclass
class _Epoch:
    #: Epochs of one chain are joined by recounts whose errors are bounded.
    chain: int
    #: The sum of those bounds, since the chain began.
    error_s: float
    #: How much may have been lost since its last edge, by when its samples arrived.
    suspected_s: float = 0.0


@dataclass
class _Run:
    """Edges between which no sample was lost."""

    train: Train
    epoch: int
    counted: _Epoch
    #: What the stream's index lacks of the train's; and of the true count, in all runs so far.
    shift: int
    offset: int
    #: The first and last edges, as stream indices.
    first: float
    last: float
    #: How wrong the edge's shape may make its instant.
    bias_s: float
    #: By how much the count slipped since the run before, in the same epoch.
    slip_s: float = 0.0
    #: The first and last index at which that may have happened.
    slipped: tuple[float, float] = (-math.inf, -math.inf)


class Runs:
    """`late_s` is how late the pulse reaches the radio, and `jitter_s` how much it scatters."""

    def __init__(
        self, rate_hz: Fraction, oscillator: Oscillator, late_s: Fraction, jitter_s: float
    ) -> None:
        self._rate_hz, self._late_s, self._jitter_s = float(rate_hz), late_s, jitter_s
        self._new_clock = partial(PpsClock, "injected_pps", rate_hz, oscillator, late_s, _BIAS_S)
        self._clock = self._new_clock()
        self._runs: deque[_Run] = deque(maxlen=_MEMORY)
        self._epochs: dict[int, _Epoch] = {}
        self._epoch = 0
        # Where the index jumped since the last sighting, for the first and the last time.
        self._gaps: tuple[int, int] | None = None
        self._ticked: Sighting | None = None
        self._outliers = 0
        self.pulses = self.losses = 0

    def begin(self, epoch: int, error_s: float) -> None:
        """A new count, which is within `error_s` of the last. That may be infinite."""
        last = self._epochs.get(self._epoch, _Epoch(0, 0.0))
        known = math.isfinite(error_s)
        counted = _Epoch(last.chain, last.error_s + error_s) if known else _Epoch(last.chain + 1, 0)
        self._epochs = dict([*self._epochs.items(), (epoch, counted)][-_MEMORY:])
        self._epoch, self._gaps = epoch, None

    def suspect(self, loss_s: float) -> None:
        self._epochs[self._epoch].suspected_s = loss_s

    def note_gap(self, index: int) -> None:
        self._gaps = (self._gaps[0] if self._gaps else index), index

    def add(self, sighting: Sighting, pattern: Pattern) -> None:
        mark = sighting.mark
        if sighting.revokes:
            self._runs.clear()
            self._clock, self._ticked = self._new_clock(), None
        sigma = math.hypot(
            _NOISE_SIGMA * mark.noise * (1 + mark.narrow + min(pattern.spread, 2) / 2),
            _SPREAD_SIGMA * pattern.spread,
            _RAGGED_SIGMA * max(abs(mark.spread - pattern.spread), pattern.raggedness),
            _CLIPPED_SIGMA * mark.clipped,
            _LEAST_SIGMA,
            self._jitter_s * self._rate_hz,
        ) * math.sqrt(1 + sighting.trailing)
        step = self._resume(sighting, pattern, sigma) if sighting.resumed else 0.0
        run, ticked, self._gaps = self._runs[-1], self._ticked, None
        run.last = mark.at
        # A trailing edge stands in only for a leading one that was missed.
        if (
            ticked
            and abs(sighting.index - ticked.index) < self._rate_hz / 2
            and not sighting.resumed
        ):
            return
        index = sighting.index + run.shift
        if ticked and ticked.mark.tuning != mark.tuning:
            step = math.hypot(step, _TUNING_SIGMA, pattern.spread / 4)
        if ticked and ticked.mark.narrow != mark.narrow:
            step = math.hypot(step, 1.0)
        step = math.hypot(step, self._outlying(run.train, index, sigma))
        coarse_s = (
            mark.coarse_s + self._late_s - (mark.rise - sighting.index) / Fraction(self._rate_hz)
        )
        sigma_s, step_s = sigma / self._rate_hz, step / self._rate_hz
        self._clock.add(run.train, index, sigma_s, coarse_s, mark.coarse_bound_s, step_s)
        self._ticked, self.pulses = sighting, self.pulses + 1

    def _outlying(self, train: Train, index: Fraction, sigma: float) -> float:
        """How far an edge is out, if that is too far for noise and too sudden for the crystal.

        A crash on top of it, or the loss of a sample, must not be read as a change of rate.
        """
        surprise_s, bound_s = self._clock.surprise_s(train, index) or (0.0, 0.0)
        surprise = abs(surprise_s) * self._rate_hz
        is_out = (
            train.seconds >= _SCATTER_KNOWN_S and surprise > bound_s * self._rate_hz + 4 * sigma
        )
        self._outliers = (self._outliers + 1) * is_out
        return surprise if 0 < self._outliers <= 2 else 0.0

    def _resume(self, sighting: Sighting, pattern: Pattern, sigma: float) -> float:
        """Begins a run if the count has moved. Returns how far time may have stepped with it."""
        place, counted = sighting.mark.at, self._epochs[self._epoch]
        # The pulse's shape is unknown, so its instant is no surer than a sample and half its
        # spread. Hard clipping lifts the radio filter's ringing before it, so then all the spread.
        bias_s = (1 + pattern.spread * (1 if sighting.mark.clipped else 0.5)) / self._rate_hz
        last = self._runs[-1] if self._runs else None
        surprise = self._clock.surprise_s(last.train, sighting.index + last.shift) if last else None
        if last is None or surprise is None or last.counted.chain != counted.chain:
            train, offset = self._clock.begin(sighting.index), last.offset if last else 0
            self._runs.append(_Run(train, self._epoch, counted, 0, offset, place, place, bias_s))
            return 0.0
        late, bound = (seconds * self._rate_hz for seconds in surprise)
        same_epoch = last.epoch == self._epoch
        if same_epoch and abs(late) < bound + (0.5 if self._gaps else _LEAST_LOSS):
            return 0.0
        lost = -round(late)
        run = _Run(last.train, self._epoch, counted, last.shift, last.offset, place, place, bias_s)
        run.shift, run.offset = run.shift + lost, run.offset + lost
        # Whole samples are lost, so the train can go on if it is plain how many.
        if abs(late + lost) > _WHOLE or bound + 2 * sigma > 1 - _WHOLE:
            run.train, run.shift = self._clock.begin(sighting.index), 0
        if same_epoch:
            run.slip_s, run.slipped = abs(late) / self._rate_hz, self._gaps or (last.last, place)
            if not self._gaps:
                self.losses += 1
                lost %= round(self._rate_hz)
                log.warning("the pulse shows that %d samples were lost without a word", lost)
        self._runs.append(run)
        return abs(late - round(late)) if run.train is last.train else 0.0

    def reach_past(self, epoch: int, index: int) -> bool:
        """Whether an edge of the epoch has come after this index, or none ever can."""
        run = self._runs[-1] if self._runs else None
        return epoch != self._epoch or bool(run and run.epoch == epoch and run.last >= index)

    def misplaces(self, epoch: int, start: int, stop: int) -> bool:
        """Whether these samples are among a few that may lie on either side of a loss."""
        return any(
            run.slipped[1] - run.slipped[0] <= _MAX_DROPPED_S * self._rate_hz
            for run in self._slips(epoch, start, stop)
        )

    def _slips(self, epoch: int, start: int, stop: int) -> list[_Run]:
        runs = (run for run in self._runs if run.epoch == epoch)
        return [run for run in runs if start < run.slipped[1] and run.slipped[0] < stop]

    def _nearest(self, epoch: int, index: int) -> tuple[_Run, float] | None:
        """The run that times a sample best, and a bound on the error of the count between them."""
        own = [run for run in self._runs if run.epoch == epoch]
        if own:
            return [own[0], *(run for run in own[1:] if run.slipped[1] <= index)][-1], 0.0
        counted = self._epochs.get(epoch)
        joined = [
            (run, abs(run.counted.error_s - counted.error_s))
            for run in self._runs
            if counted and run.counted.chain == counted.chain
        ]
        # The one before is preferred, so that a later pulse does not make time step in an epoch.
        before = [found for found in joined if found[0].epoch < epoch]
        return before[-1] if before else next(iter(joined), None)

    def offset(self, epoch: int, index: int) -> int | None:
        """How many samples the stream's index is known to lack here."""
        nearest = self._nearest(epoch, index)
        return nearest[0].offset if nearest else None

    def mapping(
        self, epoch: int, index: int, count: int, coarse: TimeMapping
    ) -> TimeMapping | None:
        """For a block of samples. None where the coarse clock knows better."""
        if (nearest := self._nearest(epoch, index)) is None:
            return None
        run, carried_s = nearest
        if (mapping := self._clock.mapping(run.train, index + run.shift, count)) is None:
            return None
        own_s = (mapping.uncertainty_s or 0) + run.bias_s
        mapping = replace(mapping, index=index, uncertainty_s=own_s)
        slip_s = sum(slipped.slip_s for slipped in self._slips(epoch, index, index + count))
        slip_s += run.counted.suspected_s * (index + count > run.last and run.epoch == epoch)
        outside = max(run.first - index - count, index - run.last) > _UNWATCHED_S * self._rate_hz
        bound_s = math.inf if coarse.uncertainty_s is None else coarse.uncertainty_s
        if outside and own_s > max(bound_s, _LEAST_COARSE_S):
            return None
        if run.epoch != epoch:
            apart_s = abs(float(mapping.instant_s - coarse.instant_of(index)))
            mapping = replace(mapping, uncertainty_s=min(own_s + carried_s, apart_s + bound_s))
            return mapping.warned("no pulse since the count was lost: time is carried across")
        if slip_s:
            mapping = replace(mapping, uncertainty_s=own_s + slip_s)
            return mapping.warned("samples may have been lost while the pulse was missing")
        if outside:
            return mapping.warned("pulses are missing, so a loss of samples could go unseen")
        return mapping
