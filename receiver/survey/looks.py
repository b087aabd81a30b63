"""Gather a recording's blocks into looks of a few seconds, for the search at every rate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from dsp.arrays import as_signal
from dsp.search.spurs import Tuning
from dsp.search.subbands import Look, SubBands
from dsp.tracks import Sighting
from receiver.blanking import Blanker
from receiver.stream import Band, Block, Silence, Stream, band_of

#: Up to so many samples, a recording is searched whole and with more care.
THOROUGH_SAMPLES = 26e6
# A longer look hears fainter sweeps. A wide band's is cut to save memory, and a narrow band's is
# stretched to spread the cost of each call.
_LOOK_S, _LONGEST_LOOK_S = 4.2, 16.0
_LOOK_SAMPLES = (2**19, 12e6)
# Where time is left out, it is in pieces shorter than the fastest sweep takes to cross the band.
_BRIEF_LOOK_S = 1.05
# Later in a thinned recording, a blanker that has gone to sleep is let wake this seldom, and for so
# long: among lightning it would cost more than the search.
_BLANKER_EVERY_S, _BLANKER_TRIAL_S = 60.0, 2.0
# A longer loss of samples ends a look.
_LONGEST_GAP_S = 0.5


@dataclass(frozen=True)
class Placing:
    """Where a look lies in time and in radio frequency."""

    #: From the origin.
    start_s: float
    duration_s: float
    bottom_hz: float
    #: The true sample rate over the nominal one.
    crystal: float
    band_hz: Band
    tuning: Tuning
    time_uncertainty_s: float | None

    def frequency_hz(self, in_look_hz: float) -> float:
        return (self.bottom_hz + in_look_hz) * self.crystal

    def in_look_hz(self, frequency_hz: float) -> float:
        return frequency_hz / self.crystal - self.bottom_hz

    def on_air(self, line: Sighting) -> Sighting:
        return replace(
            line,
            rate_hz_per_s=line.rate_hz_per_s * self.crystal**2,
            time_s=self.start_s + line.time_s / self.crystal,
            frequency_hz=self.frequency_hz(line.frequency_hz),
        )

    def in_look(self, line: Sighting) -> Sighting:
        return replace(
            line,
            rate_hz_per_s=line.rate_hz_per_s / self.crystal**2,
            time_s=(line.time_s - self.start_s) * self.crystal,
            frequency_hz=self.in_look_hz(line.frequency_hz),
        )


class Looks:
    def __init__(self, stream: Stream, duty: float, whole_samples: float) -> None:
        """After the first `whole_samples`, only the share `duty` of the time is looked at."""
        self._stream, self._duty, self._whole_samples = stream, duty, whole_samples
        self._rate_hz = float(stream.sample_rate_hz)
        self.sub_bands = SubBands(self._rate_hz, stream.real)
        band_hz = self.sub_bands.width_hz * self.sub_bands.count
        look_s = min(float(np.clip(_LOOK_S * band_hz, *_LOOK_SAMPLES)) / band_hz, _LONGEST_LOOK_S)
        self._frames, self._brief_frames = (
            max(round(seconds * self._rate_hz / self.sub_bands.hop), 1)
            for seconds in (look_s, min(look_s, _BRIEF_LOOK_S))
        )
        self._gatherer = self.sub_bands.gatherer(self._frames)
        self._frame = np.empty((self.sub_bands.length, stream.parts), np.float32)
        # The frame being filled: its first index, and how much of it is there.
        self._first = self._filled = 0
        self._latest: Block | None = None
        #: The first sample's instant, from which the looks' times count.
        self.origin_s = Fraction(0)
        #: Samples that came, and those of them that were passed over.
        self.samples = self.skipped = 0

    def of(
        self, items: Iterable[Block | Silence], blanker: Blanker
    ) -> Iterator[tuple[Look, Placing]]:
        """Each look is valid until the next is asked for."""
        for block in self._blanked(items, blanker):
            if self._latest is None:
                self.origin_s, self._first = block.start_s, block.index
            elif self._breaks(self._latest, block):
                yield from self._finish(self._latest)
                self._first = max(self._first, block.index)
            self._latest, self.samples = block, self.samples + block.count
            yield from self._add(block)
        if self._latest:
            yield from self._finish(self._latest)

    @property
    def is_thorough(self) -> bool:
        return self.samples <= self._whole_samples

    @property
    def is_thinned(self) -> bool:
        return self._duty < 1 and not self.is_thorough

    def _blanked(self, items: Iterable[Block | Silence], blanker: Blanker) -> Iterator[Block]:
        for block in items:
            if isinstance(block, Block):
                on_trial = self.samples / self._rate_hz % _BLANKER_EVERY_S < _BLANKER_TRIAL_S
                wanted = on_trial or blanker.state != "idle" or not self.is_thinned
                yield from blanker.feed(block, wanted=wanted)
        yield from blanker.flush()

    def _breaks(self, before: Block, block: Block) -> bool:
        retuned = before.center_frequency_hz != block.center_frequency_hz
        lost_s = abs(block.start_s - before.end_s)
        return retuned or before.coherence != block.coherence or lost_s > _LONGEST_GAP_S

    def _add(self, block: Block) -> Iterator[tuple[Look, Placing]]:
        length, hop = self.sub_bands.length, self.sub_bands.hop
        while (at := self._first + self._filled) < block.end_index:
            if at < block.index:
                count = min(block.index - at, length - self._filled)
                self._frame[self._filled : self._filled + count] = 0
            else:
                part = block.samples[0, at - block.index :][: length - self._filled]
                # Scaled so that the power in a bin of the frame's transform cannot overflow.
                count, scale = len(part), np.float32(1 / self._stream.full_scale / length)
                room = self._frame[self._filled : self._filled + count]
                np.multiply(part, scale, out=room, casting="unsafe")
            self._filled += count
            if self._filled < length:
                continue
            overlap = self._frame[hop:].copy()
            self._gatherer.add(as_signal(self._frame))
            self._frame[: len(overlap)] = overlap
            self._first, self._filled = self._first + hop, len(overlap)
            thinned = self.is_thinned
            if (frames := self._gatherer.frames) >= (
                self._brief_frames if thinned else self._frames
            ):
                yield self._take(block)
                if thinned:
                    pause = round(frames * hop * (1 / self._duty - 1))
                    self._first, self._filled = self._first + pause, 0
                    self.skipped += pause

    def _finish(self, block: Block) -> Iterator[tuple[Look, Placing]]:
        # The last pause may have run past the end of the samples.
        self.skipped -= max(self._first - block.end_index, 0)
        if self._filled > self.sub_bands.length - self.sub_bands.hop:
            self._frame[self._filled :] = 0
            self._gatherer.add(as_signal(self._frame))
            self._first += self.sub_bands.hop
        if self._gatherer.frames:
            yield self._take(block)
        self._first, self._filled = block.end_index, 0

    def _take(self, block: Block) -> tuple[Look, Placing]:
        first = self._first - self._gatherer.frames * self.sub_bands.hop
        look, center_hz = self._gatherer.take(), block.center_frequency_hz
        return look, Placing(
            float(block.mapping.instant_of(first) - self.origin_s),
            look.duration_s,
            band_of(center_hz, self._rate_hz, self._stream.real)[0],
            float(block.mapping.rate_hz / self._stream.sample_rate_hz),
            block.band_hz,
            Tuning(center_hz, self._rate_hz),
            block.mapping.uncertainty_s,
        )
