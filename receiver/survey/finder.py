"""The blind search over a stream: which samples to look at, and when."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Literal

import numpy as np

from dsp.arrays import as_signal
from dsp.search import Peak, Seeker
from dsp.tracks import Sighting, Track, Tracker, fit, threshold
from receiver.settings.survey import Search
from receiver.stream import Block, Stream
from receiver.survey.known import Transmitter, at_rate, identify
from timing.instants import exact

# By then the rate is known to about a tenth of a hertz a second.
_REPORT_AFTER_S = 5.0


@dataclass(frozen=True)
class Detection:
    rate_hz_per_s: float
    #: Includes the delay of the strongest ray.
    chirp_time_s: Fraction
    snr_db: float
    low_hz: float
    high_hz: float
    looks: int
    #: Of the clock that timed it; None where nothing vouches for that clock.
    time_uncertainty_s: float | None = None

    def sender(self, known: list[Transmitter]) -> tuple[Transmitter, Fraction] | None:
        """Who sent it, if the time is good enough to tell, and the chirp time as it was sent."""
        which = self.rate_hz_per_s, self.chirp_time_s, self.high_hz, self.time_uncertainty_s
        return identify(known, *which)


#: Each sweep passes through all three: just confirmed, rate refined, and gone from the band.
Stage = Literal["found", "refined", "ended"]


class Finder:
    """No column waits for a whole look.

    A wide live band is searched on another thread, since the FFTs release the interpreter. Anything
    else is searched in slices, a few for each block, so that a recording always gives one result.
    """

    def __init__(
        self,
        search: Search,
        stream: Stream,
        known: list[Transmitter],
        listed_rates: Sequence[float] = (),
    ) -> None:
        self._stream, self._known = stream, known
        self._usual_rates = [*(sender.rate_hz_per_s for sender in known), *listed_rates]
        rate_hz = float(stream.sample_rate_hz)
        self._seeker = Seeker(rate_hz, stream.real, search.rates_hz_per_s)
        #: Share of the time that is searched.
        self.duty = min(search.effort_hz / (rate_hz / 2 if stream.real else rate_hz), 1.0)
        self._threshold = threshold(
            self._seeker.cells * self.duty * rate_hz / self._seeker.length,
            len(search.rates_hz_per_s),
            search.false_sweeps_per_hour / 3600,
        )
        self._samples = np.empty((self._seeker.length, stream.parts), np.float32)
        self._tracker = Tracker()
        self._unreported: dict[Track, float] = {}
        self._origin_s: Fraction | None = None
        # The look being gathered: its first index, how much is there, and the stream's phase.
        self._first = self._filled = self._coherence = 0
        self._work: Iterator[list[Sighting]] | None = None
        self._thread = ThreadPoolExecutor(1, "search") if stream.live and self.duty < 0.5 else None
        self._running: Future[list[list[Sighting]]] | None = None
        self._uncertainty_s: float | None = None
        self.looks = 0
        #: Samples that passed while a look was due, but the last was still being searched.
        self.postponed_samples = 0

    def feed(self, block: Block) -> list[tuple[Stage, Detection]]:
        if self._origin_s is None:
            self._origin_s, self._first = block.start_s, block.index
        now_s = float(block.end_s - self._origin_s)
        self._uncertainty_s = block.mapping.uncertainty_s
        sightings = self._advance(block.count)
        at = block.index
        while (at := max(at, self._first)) < block.end_index:
            if self._running:
                self.postponed_samples += block.end_index - at
                self._first = block.end_index
                break
            sightings += self._advance(None)
            at = self._gather(block, at, self._origin_s)
        return self._follow(sightings, now_s, self._stream.coverage_hz[1])

    def finish(self) -> list[tuple[Stage, Detection]]:
        return self._follow(self._advance(None), math.inf, 0.0)

    def _gather(self, block: Block, at: int, origin_s: Fraction) -> int:
        """Copy from index `at` into the look, and return the index at which that stopped."""
        length = self._seeker.length
        skipped = at - self._first - self._filled
        if block.coherence != self._coherence or skipped > min(length // 4, length - self._filled):
            self._first, self._filled, self._coherence = at, 0, block.coherence
        self._samples[self._filled : at - self._first] = 0
        stop = min(self._first + length, block.end_index)
        self._filled = stop - self._first
        part = block.samples[0, at - block.index : stop - block.index]
        np.multiply(
            part,
            np.float32(1 / self._stream.full_scale),
            out=self._samples[at - self._first : self._filled],
            casting="unsafe",
        )
        if self._filled == length:
            time_s = float(block.mapping.instant_of(self._first + Fraction(length, 2)) - origin_s)
            crystal = float(block.mapping.rate_hz / self._stream.sample_rate_hz)
            center_hz, band_hz = block.center_frequency_hz, block.band_hz

            def sightings(peaks: list[Peak]) -> list[Sighting]:
                heard = [(p, (center_hz + p.offset_hz) * crystal) for p in peaks]
                inside = [(p, hz) for p, hz in heard if band_hz[0] <= hz <= band_hz[1]]
                return [Sighting(p.rate_hz_per_s, time_s, hz, p.snr) for p, hz in inside]

            work = map(sightings, self._seeker.look(as_signal(self._samples), self._threshold))
            self.looks += 1
            pause = round(length / self.duty) - length
            if self._thread:
                self._running = self._thread.submit(list, work)
            else:
                # The first two looks adjoin, so that a short recording can confirm a sweep.
                self._work, pause = work, 0 if self.looks == 1 else pause
            self._first, self._filled = stop + pause, 0
        return stop

    def _advance(self, samples: int | None) -> list[Sighting]:
        """Do the share of the work that falls to this many samples; with None, all that is left."""
        if self._running and (samples is None or self._running.done()):
            running, self._running = self._running, None
            return [sighting for found in running.result() for sighting in found]
        if self._work is None:
            return []
        pause = self._seeker.length * (1 / self.duty - 1)
        slices = None
        if samples is not None and pause > 0:
            slices = math.ceil((self._seeker.sub_bands + 2) * samples / pause)
        return [sighting for found in islice(self._work, slices) for sighting in found]

    def _follow(
        self, sightings: list[Sighting], now_s: float, top_hz: float
    ) -> list[tuple[Stage, Detection]]:
        events: list[tuple[Stage, Track]] = []
        for sighting in sightings:
            if track := self._tracker.add(sighting):
                self._unreported[track] = sighting.time_s + _REPORT_AFTER_S
                events.append(("found", track))
        ended = self._tracker.retire(now_s, top_hz)
        for track, due_s in list(self._unreported.items()):
            if now_s >= due_s or track in ended:
                del self._unreported[track]
                events.append(("refined", track))
        events += [("ended", track) for track in ended]
        return [(stage, self._detection(track)) for stage, track in events]

    def _detection(self, track: Track) -> Detection:
        f = fit(track, self._usual_rates)
        chirp_time_s = (self._origin_s or 0) + exact(round(f.chirp_time_s, 7))
        rate = f.rate_hz_per_s
        # A schedule that fits settles the rate better than a bending ray can.
        if match := identify(self._known, rate, chirp_time_s, f.high_hz, self._uncertainty_s):
            rate = match[0].rate_hz_per_s
            chirp_time_s = at_rate(chirp_time_s, f.rate_hz_per_s, rate, (f.low_hz + f.high_hz) / 2)
        heard = f.snr_db, f.low_hz, f.high_hz, f.looks
        return Detection(rate, chirp_time_s, *heard, self._uncertainty_s)
