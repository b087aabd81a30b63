"""injected_pps: time from a GPS pulse in the samples themselves.

Blocks are first observed and later stamped. The pulse after a block proves that no sample was lost
in it, so a live stream is held back for that pulse and a recording is read ahead.
"""

import logging
import math
from collections import deque
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from dsp.arrays import Raw
from dsp.pulses import LEAD_CELLS, TAIL_CELLS, Onset, find_onsets
from receiver.errors import InputError
from receiver.radios.session import oscillator_of
from receiver.settings.timing import Timing
from receiver.stream import Block, Stream
from timing.instants import exact
from timing.mapping import TimeMapping
from timing.pps import PpsClock, Train
from timing.trains import Mark, Tracker

log = logging.getLogger(__name__)

_CELL_S = 100e-6
_ONSETS_PER_BLOCK = 4
# Wider than this, in samples, a pulse is timed by its rise and not by its peak.
_IMPULSE_WIDTH = 3.0
# Blanked each side of an edge, for the ringing of the radio's filters.
_GUARD_SAMPLES, _GUARD_S = 32, 100e-6
# A stream begins and ends up to a second from a pulse; any further, and one is missing.
_UNWATCHED_S = 1.05


def without_pps_channel(stream: Stream, timing: Timing) -> Stream:
    if timing.pps_channel is None:
        return stream
    if stream.channels < 2 or timing.pps_channel >= stream.channels:
        raise InputError(
            f"[timing] pps_channel: the stream has {stream.channels} channels, counted from 0, and "
            "the pulse's must be one of at least two. Leave it out if the pulse is in the antenna"
        )
    return replace(stream, channels=stream.channels - 1, hidden_channels=1)


@dataclass
class _Run:
    train: Train
    epoch: int
    #: Samples were lost, nobody knows where, between the run before and this one.
    slipped: bool


class InjectedPps:
    def __init__(self, stream: Stream, timing: Timing) -> None:
        self._timing, self.rate_hz = timing, stream.sample_rate_hz
        self._cell = max(64, round(_CELL_S * self.rate_hz))
        self._tracker = Tracker(self.rate_hz)
        # The pulse's shape is unknown, so its instant is no surer than a sample.
        bias_s = 100e-9 + 1 / float(self.rate_hz)
        late_s = exact(timing.pps_delay_s)
        self._clock = PpsClock("injected_pps", self.rate_hz, oscillator_of(timing), late_s, bias_s)
        self._runs: deque[_Run] = deque(maxlen=200)
        self._by_rise: bool | None = None
        self._width = 0.0
        self._tail: Block | None = None
        self._stamped: Block | None = None
        self._shift = self._pulses = self._slips = 0
        self._stamped_by: _Run | None = None
        self._snr_db: float | None = None
        #: How many have been seen, whether pulses or not.
        self.onsets = 0
        #: The pulse's time less the coarse clock's.
        self.correction_s = Fraction(0)

    @property
    def found(self) -> bool:
        return bool(self._runs)

    @property
    def expected(self) -> bool:
        return self.found or self._timing.source == "injected_pps"

    def vouches_for(self, block: Block) -> bool:
        run = self._runs[-1] if self._runs else None
        return bool(run and run.epoch == block.epoch and run.train.last_index >= block.end_index)

    def observe(self, block: Block) -> None:
        reach, tail = (LEAD_CELLS + TAIL_CELLS + 2) * self._cell, self._tail
        channel = self._timing.pps_channel
        samples = block.samples if channel is None else block.samples[channel : channel + 1]
        pieces: list[tuple[int, Raw]] = [(block.index, samples)]
        if tail is not None and tail.epoch != block.epoch:
            self._tracker.forget()
        elif tail is not None and tail.end_index == block.index:
            pieces.insert(0, (tail.index, np.concatenate([tail.samples, samples[:, :reach]], 1)))
        kept = samples[:, -reach:].copy()
        self._tail = replace(block, samples=kept, index=block.end_index - kept.shape[1])

        onsets = [
            (onset, first)
            for first, piece in pieces
            for values in piece
            for onset in find_onsets(values, self._cell, _ONSETS_PER_BLOCK)
        ]
        self.onsets += len(onsets)
        # Radars and sounders keep GPS time too, so a pulse that nobody promised must look like one.
        promised = self._timing.source == "injected_pps" or channel is not None
        marks = [self._mark(o, first, block.mapping) for o, first in onsets if promised or o.brief]
        # The end of a gap is an onset too.
        ends = block.index + block.gaps[:, 1]
        for mark in sorted(marks, key=lambda mark: mark.rise):
            if not np.any(np.abs(ends - float(mark.rise)) < self._cell):
                self._take(*self._tracker.offer(mark), block.epoch)

    def _mark(self, onset: Onset, first: int, coarse: TimeMapping) -> Mark:
        rise, peak = (first + Fraction(round(at * 2**16), 2**16) for at in (onset.rise, onset.peak))
        bound_s = coarse.uncertainty_s
        return Mark(rise, peak, onset.width, onset.noise, coarse.instant_of(rise), bound_s)

    def _take(self, new: bool, marks: list[Mark], epoch: int) -> None:
        if new:
            self._width = self._tracker.typical_width()
            self._by_rise = self._width > _IMPULSE_WIDTH
        for mark in marks:
            index = mark.rise if self._by_rise else mark.peak
            if new:
                slipped = self._slipped(index, epoch)
                self._runs.append(_Run(self._clock.begin(index), epoch, slipped))
                new = False
            # Near the Cramer-Rao bound for an impulse; the second term is interpolation's error.
            sigma = math.hypot((1.0 if self._by_rise else 0.45) * mark.noise, 0.005)
            sigma_s = math.hypot(sigma / self.rate_hz, self._timing.pps_jitter_s)
            train = self._runs[-1].train
            self._clock.add(train, index, sigma_s, mark.coarse_s, mark.coarse_bound_s)
            self._pulses += 1
            self._snr_db = -20 * math.log10(max(mark.noise, 1e-6))

    def _slipped(self, index: Fraction, epoch: int) -> bool:
        if not self._runs or self._runs[-1].epoch != epoch:
            return False
        surprise = self._clock.surprise_s(self._runs[-1].train, index)
        if surprise is None or abs(surprise[0]) < surprise[1] + 2 / self.rate_hz:
            return False
        self._slips += 1
        lost = round(-surprise[0] % 1 * self.rate_hz)
        log.warning("the pulse shows that %d samples were lost without a word", lost)
        return True

    def stamp(self, block: Block) -> Block | None:
        """Timed, and without the pulse. None if samples were lost at an unknown place near it."""
        runs = [run for run in self._runs if run.epoch == block.epoch]
        begun = [run for run in runs if run.train.first_index <= block.index]
        run = begun[-1] if begun else next(iter(runs), None)
        coarse, mapping = block.mapping, None
        if run is not None:
            after = runs[len(begun)] if 0 < len(begun) < len(runs) else None
            if after and after.slipped and block.end_index > run.train.last_index:
                return None
            mapping = self._clock.mapping(run.train, block.index, block.count)
            train = run.train
            outside = max(train.first_index - block.end_index, block.index - train.last_index)
            if mapping and outside > _UNWATCHED_S * self.rate_hz:
                mapping = mapping.warned("pulses are missing, so a loss of samples could go unseen")
                if (mapping.uncertainty_s or 0) > (coarse.uncertainty_s or math.inf):
                    mapping = None
        if mapping:
            block = self._blanked(replace(block, mapping=mapping.warned(*coarse.warnings)))
            self.correction_s = block.start_s - coarse.instant_of(block.index)
        else:
            run, self.correction_s = None, Fraction(0)
            if self.expected and coarse.source != "hardware_pps":
                block = replace(block, mapping=coarse.warned("no injected pulse is found"))
        if (channel := self._timing.pps_channel) is not None:
            block = replace(block, samples=np.delete(block.samples, channel, axis=0))
        return self._shifted(block, run)

    def _shifted(self, block: Block, run: _Run | None) -> Block:
        """Lost samples become a jump in the index, as if the radio had owned up to them."""
        last = self._stamped
        if last and run and run.slipped and run is not self._stamped_by:
            self._shift = round(last.mapping.index_at(block.start_s)) - block.index
        if last:
            self._shift = max(self._shift, last.end_index - block.index)
        mapping = replace(block.mapping, index=block.mapping.index + self._shift)
        block = replace(block, index=block.index + self._shift, mapping=mapping)
        self._stamped, self._stamped_by = block, run
        return block

    def _blanked(self, block: Block) -> Block:
        if self._timing.pps_channel is not None:
            return block
        guard = max(_GUARD_SAMPLES, _GUARD_S * self.rate_hz)
        # Wider pulses than the onset finder can measure are taken to last a millisecond.
        length = self._width if self._width < 30 else max(1e-3 * self.rate_hz, 64)
        late_s, trailing = exact(self._timing.pps_delay_s), self._tracker.trailing
        spans = []
        for second in range(math.floor(block.start_s) - 1, math.ceil(block.end_s) + 1):
            edge = float(block.mapping.index_at(second + late_s) - block.index)
            for at in (edge,) if trailing is None else (edge, edge + trailing):
                start, stop = max(int(at - guard), 0), min(int(at + length + guard), block.count)
                if start < stop:
                    block.samples[:, start:stop] = 0
                    spans.append([start, stop])
        if not spans:
            return block
        merged: list[list[int]] = []
        for start, stop in sorted(spans + block.gaps.tolist()):
            if merged and start <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], stop)
            else:
                merged.append([start, stop])
        return replace(block, gaps=np.array(merged, np.intp))

    def status(self) -> dict[str, Any]:
        return {"pulses": self._pulses, "pulse_snr_db": self._snr_db, "silent_losses": self._slips}
