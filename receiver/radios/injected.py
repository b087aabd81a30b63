"""injected_pps: time from a GPS pulse in the samples themselves.

Blocks are first observed and later stamped. The pulse after a block proves that no sample was lost
in it, so a live stream is held back for that pulse and a recording is read ahead.
"""

import math
from collections import deque
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from receiver.errors import InputError
from receiver.radios.pulse_search import PulseSearch
from receiver.radios.session import oscillator_of
from receiver.settings.timing import Timing
from receiver.stream import Block, Stream
from timing.arrivals import ASTRAY
from timing.instants import exact
from timing.mapping import TimeMapping
from timing.patterns import Expectation, Mark
from timing.runs import Runs
from timing.trains import Sighting, Tracker

# An edge may stray by this many samples or this long, and by this many times the pulse's jitter.
_TOLERANCE_SAMPLES, _TOLERANCE_S, _TOLERANCE_JITTERS = 2.0, 1e-6, 6
# Until it has come this often, a lone edge may trail one that interference has hidden so far.
_LONE_EDGES = 8
_SIGNS = {"auto": None, "positive": 1, "negative": -1}
_WHICH_EDGE = "it cannot be told which edge of the pulse is on the second"


def without_pps_channel(stream: Stream, timing: Timing) -> Stream:
    if timing.pps_channel is None:
        return stream
    if stream.channels < 2 or timing.pps_channel >= stream.channels:
        raise InputError(
            f"[timing] pps_channel: the stream has {stream.channels} channels, counted from 0, and "
            "the pulse's must be one of at least two. Leave it out if the pulse is in the antenna"
        )
    return replace(stream, channels=stream.channels - 1, hidden_channels=1)


class InjectedPps:
    """With `patient`, the search for the pulse may take longer than the samples last."""

    def __init__(self, stream: Stream, timing: Timing, patient: bool = False) -> None:
        if timing.pps_polarity != "auto" and not stream.real:
            raise InputError(
                "[timing] pps_polarity: an edge keeps its sign only in real samples, and these are "
                "complex. Leave it out, and give pps_width_s instead"
            )
        self._timing, self.rate_hz = timing, stream.sample_rate_hz
        stray_s = max(_TOLERANCE_S, _TOLERANCE_JITTERS * timing.pps_jitter_s)
        self._expected = Expectation(
            float(self.rate_hz),
            max(_TOLERANCE_SAMPLES, stray_s * float(self.rate_hz)),
            timing.source == "injected_pps" or timing.pps_channel is not None,
            timing.pps_width_s,
            _SIGNS[timing.pps_polarity],
        )
        self._tracker = Tracker(self._expected)
        self._search = PulseSearch(stream, timing, self._tracker, patient)
        self._runs = Runs(
            self.rate_hz, oscillator_of(timing), exact(timing.pps_delay_s), timing.pps_jitter_s
        )
        # The edges that are still to be taken out of the samples.
        self._edges: deque[Mark] = deque(maxlen=1000)
        # The epoch and the end of the last block observed.
        self._observed: tuple[int, int] | None = None
        self._stamped: Block | None = None
        self._shift = self._offset = 0
        self._snr_db: float | None = None
        #: The pulse's time less the coarse clock's.
        self.correction_s = Fraction(0)

    @property
    def found(self) -> bool:
        return self._tracker.pattern is not None

    @property
    def hopeful(self) -> bool:
        return self._tracker.hopeful

    @property
    def expected(self) -> bool:
        return self.found or self._timing.source == "injected_pps"

    def vouches_for(self, block: Block) -> bool:
        """Whether no later pulse could change what is known of its count."""
        pattern = self._tracker.pattern
        if pattern and not pattern.width and self._runs.pulses < _LONE_EDGES:
            return False
        return self._runs.reach_past(block.epoch, block.end_index)

    def observe(self, block: Block) -> None:
        epoch, end = self._observed or (None, block.index)
        if block.epoch != epoch:
            self.close()
            error_s = block.recount_error_s
            if error_s is None or block.epoch - 1 != epoch:
                error_s = math.inf
            self._tracker.interrupt(error_s * float(self.rate_hz))
            self._runs.begin(block.epoch, error_s)
        elif block.index != end:
            # A recording's gap is only as exact as the stamp after it.
            self._tracker.interrupt(math.inf)
            self._runs.note_gap(block.index)
        self._observed = block.epoch, block.end_index
        coarse = block.mapping
        self._runs.suspect((coarse.uncertainty_s or 0.0) if ASTRAY in coarse.warnings else 0.0)
        marks = self._search.marks(block)
        self._take(self._tracker.offer(marks, self._search.reached, self._search.searched_s))

    def close(self) -> None:
        """No more samples of this epoch will come."""
        self._take(self._tracker.close())

    def _take(self, sightings: list[Sighting]) -> None:
        pattern = self._tracker.pattern
        for sighting in sightings:
            assert pattern is not None
            self._runs.add(sighting, pattern)
            self._snr_db = -20 * math.log10(max(sighting.mark.noise, 1e-6))
            if self._timing.pps_channel is None and sighting.mark not in self._edges:
                self._edges.append(sighting.mark)

    def stamp(self, block: Block) -> Block | None:
        """Timed, and without the pulse. None if samples were lost at an unknown place near it."""
        if self._runs.misplaces(block.epoch, block.index, block.end_index):
            return None
        self._remove_edges(block)
        coarse = block.mapping
        timed = None if coarse.source == "hardware_pps" else self._time(block)
        self.correction_s = Fraction(0)
        if timed:
            block = replace(block, mapping=timed.warned(*coarse.warnings))
            self.correction_s = block.start_s - coarse.instant_of(block.index)
        elif self.expected and coarse.source != "hardware_pps":
            block = replace(block, mapping=coarse.warned("no injected pulse is found"))
        if (channel := self._timing.pps_channel) is not None:
            block = replace(block, samples=np.delete(block.samples, channel, axis=0))
        return self._shifted(block)

    def _time(self, block: Block) -> TimeMapping | None:
        timed = self._runs.mapping(block.epoch, block.index, block.count, block.mapping)
        pattern = self._tracker.pattern
        if timed is None or pattern is None:
            return timed
        if pattern.width and not self._expected.fits(pattern.width):
            timed = timed.warned("the pulse is not as wide as pps_width_s says")
        if not pattern.doubt_s:
            return timed
        uncertainty_s = (timed.uncertainty_s or 0) + pattern.doubt_s
        return replace(timed, uncertainty_s=uncertainty_s).warned(_WHICH_EDGE)

    def _shifted(self, block: Block) -> Block:
        """What the pulse shows of lost samples goes into the index, as if the radio had said so."""
        last, offset = self._stamped, self._runs.offset(block.epoch, block.index)
        if last and offset is not None:
            self._shift, self._offset = self._shift + offset - self._offset, offset
        elif offset is not None:
            self._offset = offset
        if last:
            self._shift = max(self._shift, last.end_index - block.index)
        mapping = replace(block.mapping, index=block.mapping.index + self._shift)
        self._stamped = replace(block, index=block.index + self._shift, mapping=mapping)
        return self._stamped

    def _remove_edges(self, block: Block) -> None:
        """Subtracted, not blanked: a hole in the stations would spread them over the band."""
        done = 0
        for mark in sorted(self._edges, key=lambda mark: mark.start):
            first = mark.start - block.index
            start, stop = max(first, done), min(first + mark.waveform.shape[1], block.count)
            if start < stop:
                rest = block.samples[:, start:stop] - mark.waveform[:, start - first : stop - first]
                if block.samples.dtype.kind == "i":
                    limits = np.iinfo(block.samples.dtype)
                    rest = np.rint(rest).clip(limits.min, limits.max)
                block.samples[:, start:stop], done = rest, stop
            if first + mark.waveform.shape[1] <= block.count:
                self._edges.remove(mark)

    def status(self) -> dict[str, Any]:
        pattern = self._tracker.pattern
        return {
            "pulses": self._runs.pulses,
            "pulse_snr_db": self._snr_db,
            "pulse_width_s": pattern.width / pattern.period if pattern and pattern.width else None,
            "silent_losses": self._runs.losses,
        }
