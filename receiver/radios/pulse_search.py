"""Which samples are searched for an injected pulse's edges, so that the search stays cheap."""

import math
from fractions import Fraction

import numpy as np

from dsp.arrays import Raw
from dsp.pulses import Edge, EdgeFinder
from receiver.settings.timing import Timing
from receiver.stream import Block, Stream
from timing.instants import exact
from timing.patterns import Mark
from timing.trains import Tracker

# A faster stream is searched in slices of each second, one after another.
_SAMPLES_PER_S = 4e6
# How long one slice is searched, and for how many such turns a search rests that is not urgent.
_TURN_S, _RESTING_TURNS = 6, 8
# An edge is sought this long before it is due, in case samples were lost.
_EARLY_S, _EARLY_SAMPLES = 0.025, 100_000
# Room for an arc that sparks several times in each half cycle, all higher than the pulse.
_EDGES_PER_S, _FEWEST_EDGES = 1200, 16

Span = tuple[int, int]


class PulseSearch:
    """With `patient`, as for a recording, whole seconds are searched until the pulse is known."""

    def __init__(self, stream: Stream, timing: Timing, tracker: Tracker, patient: bool) -> None:
        self._rate_hz, self._tracker = float(stream.sample_rate_hz), tracker
        self._finder = EdgeFinder(self._rate_hz, stream.full_scale)
        self._channel, self._late_s = timing.pps_channel, exact(timing.pps_delay_s)
        self._promised, self._patient = timing.source == "injected_pps", patient
        self._slices = math.ceil(self._rate_hz / _SAMPLES_PER_S)
        # The last samples, which could not be searched for want of those after them.
        self._tail: Raw | None = None
        self._end, self._tuned, self._tunings = 0, (0, 0, 0.0), 0
        self._elapsed_s = 0.0
        #: How far to each side of the coarse clock's second has been searched.
        self.searched_s = 0.5 if patient else 0.5 / self._slices

    @property
    def reached(self) -> int:
        """No edge before this index is still to be found."""
        return self._end - self._finder.margin

    def marks(self, block: Block) -> list[Mark]:
        channel, margin = self._channel, self._finder.margin
        samples = block.samples if channel is None else block.samples[channel : channel + 1]
        if (tuned := (block.epoch, block.coherence, block.center_frequency_hz)) != self._tuned:
            self._tunings += tuned[1:] != self._tuned[1:]
            self._tuned, self._tail = tuned, None
        marks, last = [], self._tracker.last
        for start, stop in block.delivered().tolist():
            first, piece = block.index + start, samples[:, start:stop]
            tail = self._tail if self._tail is not None and self._end == first else piece[:, :0]
            origin, self._end = first - tail.shape[1], block.index + stop
            for low, high in self._spans(origin + margin, self._end - margin, block):
                most = max(round(_EDGES_PER_S * (high - low) / self._rate_hz), _FEWEST_EDGES)
                part = _joined(tail, piece, low - margin - origin, high + margin - origin)
                edges = self._finder.find(part, most, bool(last and last.narrow))
                marks += [self._mark(edge, low - margin, block) for edge in edges]
            size = self._end - origin
            self._tail = _joined(tail, piece, max(size - 2 * margin, 0), size).copy()
        self._elapsed_s += block.count / self._rate_hz
        return marks

    def _spans(self, start: int, stop: int, block: Block) -> list[Span]:
        """The parts of these samples to search, in order."""
        tracker, rate_hz = self._tracker, self._rate_hz
        turn = int(self._elapsed_s // _TURN_S)
        slices = 1 if self._patient and (turn < 2 or not tracker.pattern) else self._slices
        urgent = tracker.astray == math.inf and (self._promised or tracker.pattern is not None)
        # The slice about the second has two turns, and the others follow outwards from it.
        number = max(turn % (slices + 1 + _RESTING_TURNS * (not urgent)) - 1, 0)
        self.searched_s = max(self.searched_s, min(((turn - 2) // 2 + 0.5) / slices, 0.5))

        early = min(_EARLY_S * rate_hz, _EARLY_SAMPLES)
        late = min(early, 64 + 1e-5 * rate_hz)
        astray = min(tracker.astray, rate_hz / slices / 4)
        early, late = early + astray, late + astray
        spans = [(at - early, at + late) for at in tracker.due(start - late, stop + early)]
        if number < slices and (urgent or not tracker.settled):
            middle_s = Fraction((number + 1) // 2 * (1 if number % 2 else -1), slices)
            half = rate_hz / slices * 0.51
            second = math.floor(block.start_s)
            for step in range(-1, 3):
                at = float(block.mapping.index_at(second + step + middle_s + self._late_s))
                spans.append((at - half, at + half))
        merged: list[Span] = []
        for low, high in sorted((max(int(a), start), min(int(b), stop)) for a, b in spans):
            if merged and low <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(merged[-1][1], high)
            elif low < high:
                merged.append((low, high))
        return merged

    def _mark(self, edge: Edge, first: int, block: Block) -> Mark:
        peak, rise = (first + Fraction(round(at * 2**16), 2**16) for at in (edge.peak, edge.rise))
        return Mark(
            **{**vars(edge), "peak": peak, "rise": rise, "start": first + edge.start},
            tuning=self._tunings,
            coarse_s=block.mapping.instant_of(rise) - self._late_s,
            coarse_bound_s=block.mapping.uncertainty_s,
        )


def _joined(tail: Raw, piece: Raw, start: int, stop: int) -> Raw:
    """A part of the one followed by the other."""
    size = tail.shape[1]
    if start >= size:
        return piece[:, start - size : stop - size]
    return np.concatenate([tail[:, start:stop], piece[:, : max(stop - size, 0)]], axis=1)
