"""The stage that takes wideband impulses out of a stream's blocks, before anything narrows them.

Rare impulses, such as lightning and fences, cost excision little. So the blanker sleeps, and passes
blocks on untouched, until impulses come many times a second.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Raw, as_signal
from dsp.blanking import correction_for, frame_samples, marks_in
from dsp.impulses import burst_times, glance, is_crowded, joined, runs_of, stands_out, zero_impulses
from receiver.settings.processing import Processing
from receiver.stream import Block, Silence, Stream

# Activity is the number of slots that held an impulse, and is forgotten in about half a second.
_SLOT_S, _MEMORY_S = 0.01, 0.5
_WAKES, _SLEEPS = 9.0, 6.0
# On waking: enough for a block or so, in which the impulses must show themselves.
_ON_TRIAL = 6.6
_GLANCE_S = 0.25
# Bursts further apart than this are not one crash of lightning.
_APART_S = 0.007
# Stations can hide impulses from a glance, so the sleeping blanker also looks closely, this often.
_LOOK_S, _CROWDED_LOOK_S, _LOOKED_AT_S = 4.0, 1.0, 0.04
# Shares of the ring buffer that are waiting when the light method is taken, and then none.
_LIGHTEN, _SHED = 0.12, 0.4


@dataclass(frozen=True)
class Blanked(Block):
    """A block that has been through the blanker. Its samples may be float32, at the same scale."""

    #: (run, 2): start and stop within the block of the samples that held an impulse.
    impulses: NDArray[np.intp] = field(default_factory=lambda: np.empty((0, 2), np.intp))


class Blanker:
    """Never changes the samples that it is given, nor which of them count as delivered."""

    def __init__(self, stream: Stream, processing: Processing) -> None:
        self._rate_hz = float(stream.sample_rate_hz)
        self._enabled = processing.blanking
        self._too_wide = self._rate_hz > processing.full_blanking_hz
        self._run: _Run | None = None
        self._awake, self._activity = False, 0.0
        # Stream indices.
        self._look_at = self._glance_at = -math.inf
        #: How the latest block was treated: "off", "idle", "full", "light" or "shed".
        self.state = "idle" if self._enabled else "off"
        #: The share of the last second or so that held impulses.
        self.blanked_fraction = 0.0

    def feed(self, block: Block, backlog: float = 0.0, wanted: bool = True) -> list[Block]:
        """The same samples, cleaned. The last few milliseconds may wait for the next call."""
        if not self._enabled:
            return [block]
        fading = math.exp(-block.count / self._rate_hz / _MEMORY_S)
        self._activity *= fading
        if not wanted:
            self._awake, self._look_at, self._glance_at = False, -math.inf, -math.inf
        elif self._awake and self._activity < _SLEEPS * fading:
            # Whatever woke it for nothing, such as a pulsed radar, must not do so again at once.
            self._awake, self._glance_at = False, block.index + _MEMORY_S * self._rate_hz
        elif not self._awake and block.count and self._is_disturbed(block):
            self._awake, self._activity = True, _ON_TRIAL * fading

        if not self._awake or backlog > _SHED:
            self.state, blocks = "shed" if self._awake else "idle", [*self.flush(), block]
        elif self._too_wide or backlog > _LIGHTEN:
            self.state, blocks = "light", [*self.flush(), self._lightly(block)]
        else:
            self.state, blocks = (
                "full",
                [] if self._run and self._run.takes(block) else self.flush(),
            )
            self._run = self._run or _Run(block, frame_samples(self._rate_hz))
            blocks += self._run.add(block)

        spoilt = 0
        for one in blocks:
            if isinstance(one, Blanked):
                spoilt += int(np.diff(one.impulses).sum())
                self._activity += self._slots(one.index + one.impulses[:, 0])
        self.blanked_fraction *= fading
        self.blanked_fraction += (1 - fading) * spoilt / max(block.count, 1)
        return blocks

    def flush(self) -> list[Block]:
        """The samples that are still waiting."""
        run, self._run = self._run, None
        return run.finish() if run else []

    def _slots(self, indices: NDArray[np.intp]) -> int:
        return len(np.unique(indices // math.ceil(_SLOT_S * self._rate_hz)))

    def _is_disturbed(self, block: Block) -> bool:
        if block.index >= self._glance_at:
            if len(loud := glance(block.samples)):
                self._activity += self._slots(block.index + loud)
            elif self._activity < 1:
                self._glance_at = block.index + _GLANCE_S * self._rate_hz
            if self._activity >= _WAKES:
                return True
        if block.index < self._look_at:
            return False
        runs = block.delivered()
        start, stop = runs[np.diff(runs).argmax()]
        length = max(round(_LOOKED_AT_S * self._rate_hz), 2 * frame_samples(self._rate_hz))
        samples = block.samples[:, start:stop][:, :length]
        if not samples.size:
            return False
        crowded = is_crowded(samples)
        self._look_at = block.index + (_CROWDED_LOOK_S if crowded else _LOOK_S) * self._rate_hz
        if samples.shape[1] < length:
            return True
        if not crowded:
            return stands_out(samples)
        if self._too_wide:
            # Waking costs much here, and one crash is no reason.
            self._look_at += _CROWDED_LOOK_S * self._rate_hz
            starts = burst_times(samples, self._rate_hz)[:, 0]
            return bool(len(starts) and np.ptp(starts) > _APART_S * self._rate_hz)
        signal = as_signal(np.ascontiguousarray(samples, np.float32))
        return bool(marks_in(signal, frame_samples(self._rate_hz)).any())

    def _lightly(self, block: Block) -> Blanked:
        """Zero what stands out, if that helps. Either way, find when the bursts were."""
        samples, impulses = zero_impulses(block.samples, self._rate_hz)
        if not len(impulses) or is_crowded(samples):
            impulses = joined(impulses, burst_times(block.samples, self._rate_hz))
        return _blanked(block, samples=samples, impulses=impulses)


class _Run:
    """Consecutive blocks of one phase, on their way through frames that overlap by half."""

    def __init__(self, first: Block, frame: int) -> None:
        self._frame, self._hop = frame, frame // 2
        channels, _, parts = first.samples.shape
        self._latest, self._start = first, first.index
        # The samples that wait, from `_index` on. Half a frame of nothing comes before the first.
        self._index = first.index - self._hop
        self._samples = np.zeros((channels, self._hop, parts), np.float32)
        self._missing = np.ones(self._hop, bool)
        # What the last frame found in the first half-frame of those.
        self._correction = as_signal(self._samples.copy())
        self._marks = np.zeros(self._hop, bool)

    def takes(self, block: Block) -> bool:
        keys = "coherence", "epoch", "center_frequency_hz", "band_hz"
        same = all(getattr(block, key) == getattr(self._latest, key) for key in keys)
        return same and block.index == self._latest.end_index

    def add(self, block: Block) -> list[Block]:
        self._latest = replace(block, samples=block.samples[:, :, :0])
        missing = np.zeros(block.count, bool)
        for start, stop in block.gaps:
            missing[start:stop] = True
        return self._advance(block.samples, missing)

    def finish(self) -> list[Block]:
        channels, _, parts = self._samples.shape
        return self._advance(np.zeros((channels, self._frame, parts)), np.ones(self._frame, bool))

    def _advance(self, new: Raw, new_missing: NDArray[np.bool_]) -> list[Block]:
        samples = np.concatenate([self._samples, new], axis=1, dtype=np.float32)
        missing = np.concatenate([self._missing, new_missing])
        done = (len(missing) // self._hop - 1) * self._hop
        self._samples, self._missing = samples[:, done:].copy(), missing[done:]
        if not done:
            return []
        signal = as_signal(samples)
        correction, marks = correction_for(signal, self._frame, missing)
        correction[:, : self._hop] += self._correction
        marks[: self._hop] |= self._marks
        self._correction, self._marks = correction[:, done:].copy(), marks[done:]
        signal[:, :done] -= correction[:, :done]

        index, self._index = self._index, self._index + done
        kept = slice(max(self._start - index, 0), min(self._latest.end_index - index, done))
        if kept.start >= kept.stop:
            return []
        gaps = runs_of(missing[kept])
        for start, stop in gaps:
            samples[:, kept][:, start:stop] = 0
        impulses = runs_of(marks[kept] & ~missing[kept])
        changes = {"samples": samples[:, kept], "index": index + kept.start, "gaps": gaps}
        return [_blanked(self._latest, impulses=impulses, **changes)]


def _blanked(block: Block, **changes: Any) -> Blanked:
    return Blanked(**{**vars(block), **changes})


def blanked(
    stream: Stream, items: Iterable[Block | Silence], processing: Processing | None = None
) -> Iterator[Block]:
    """The blocks of a whole recording, cleaned."""
    blanker = Blanker(stream, processing or Processing())
    for item in items:
        if isinstance(item, Block):
            yield from blanker.feed(item)
    yield from blanker.flush()
