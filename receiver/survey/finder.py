"""The live search over a stream: which samples to look at, and when."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, islice

import numpy as np

from dsp.arrays import as_signal
from dsp.search import Peak, Seeker
from dsp.search.radars import Repeater
from dsp.search.spurs import Tuning
from dsp.search.vetting import Stage, Vetting
from dsp.tracks import Fit, Sighting, Track, fit, threshold
from receiver.settings.survey import Search
from receiver.stream import Block, Stream
from receiver.survey.known import Transmitter, at_rate, identify
from receiver.survey.radars import Radar
from timing.instants import exact

__all__ = ["Detection", "Finder", "Stage", "detection_of"]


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


def detection_of(
    found: Fit, origin_s: Fraction, known: list[Transmitter], uncertainty_s: float | None
) -> Detection:
    rate, chirp_time_s = found.rate_hz_per_s, origin_s + exact(round(found.chirp_time_s, 7))
    # A schedule that fits settles the rate better than a bending ray can.
    if match := identify(known, rate, chirp_time_s, found.high_hz, uncertainty_s):
        rate, middle_hz = match[0].rate_hz_per_s, (found.low_hz + found.high_hz) / 2
        chirp_time_s = at_rate(chirp_time_s, found.rate_hz_per_s, rate, middle_hz)
    heard = found.snr_db, found.low_hz, found.high_hz, found.looks
    return Detection(rate, chirp_time_s, *heard, uncertainty_s)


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
        self._vetting = Vetting(self._seeker.length / rate_hz, self.duty)
        # Each sweep as it was when it was found, which is how it is known until it is refined.
        self._as_found: dict[Track, Detection] = {}
        self._origin_s: Fraction | None = None
        # The look being gathered: its first index, how much is there, and the stream's phase.
        self._first = self._filled = self._coherence = 0
        self._work: Iterator[list[Sighting | Repeater]] | None = None
        self._thread = ThreadPoolExecutor(1, "search") if stream.live and self.duty < 0.5 else None
        self._running: Future[list[list[Sighting | Repeater]]] | None = None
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
        if sightings:
            carriers = tuple(chain(*self._seeker.carriers))
            tuning = Tuning(block.center_frequency_hz, float(self._stream.sample_rate_hz), carriers)
            self._vetting.tune(block.band_hz, tuning)
        return self._follow(sightings, now_s)

    def finish(self) -> list[tuple[Stage, Detection]]:
        return self._follow(self._advance(None), math.inf)

    def unsettled(self) -> list[Detection]:
        """The sweeps that may yet prove to be a radar's, each as it was given when "found"."""
        return [self._as_found[track] for track in self._vetting.unsettled]

    def new_radars(self) -> list[Radar]:
        """Those recognised since the last call."""
        origin_s = self._origin_s or Fraction(0)
        return [Radar.of(radar, origin_s) for radar in self._vetting.new_radars()]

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

            def on_air(found: Peak | Repeater) -> Sighting | Repeater:
                if isinstance(found, Peak):
                    heard_hz = (center_hz + found.offset_hz) * crystal
                    line = Sighting(found.rate_hz_per_s, time_s, heard_hz, found.snr)
                    return replace(line, strength_hz=found.strength_hz)
                low_hz, high_hz = center_hz + found.low_hz, center_hz + found.high_hz
                return replace(found, low_hz=low_hz, high_hz=high_hz, first_s=time_s, last_s=time_s)

            def sightings(found: list[Peak | Repeater]) -> list[Sighting | Repeater]:
                heard = map(on_air, found)
                return [h for h in heard if band_hz[0] <= h.frequency_hz <= band_hz[1]]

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

    def _advance(self, samples: int | None) -> list[Sighting | Repeater]:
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
        self, heard: list[Sighting | Repeater], now_s: float
    ) -> list[tuple[Stage, Detection]]:
        events = []
        for stage, track in self._vetting.follow(heard, now_s, self._stream.coverage_hz):
            if stage == "withdrawn":
                detection = self._as_found[track]
            else:
                found, origin_s = fit(track, self._usual_rates), self._origin_s or Fraction(0)
                detection = detection_of(found, origin_s, self._known, self._uncertainty_s)
            if stage == "found":
                self._as_found[track] = detection
            elif stage != "refined":
                del self._as_found[track]
            events.append((stage, detection))
        return events
