"""Delay the samples of a radio whose crystal runs free, so that later pulses help to time them."""

from collections import deque
from dataclasses import replace

from receiver.stream import Block, Silence, Stream
from timing.clock import CRYSTAL
from timing.pps import PpsClock

# Four seconds take a third off the error for a steady crystal, and over half for a wandering one.
_USUAL_S = 4.0
_USUAL_MAX_BYTES = 128 * 2**20


class LookAhead:
    def __init__(self, clock: PpsClock, stream: Stream, length_s: float | None) -> None:
        if length_s is None:
            fits = _USUAL_S * stream.sample_rate_hz * stream.sample_bytes <= _USUAL_MAX_BYTES
            length_s = _USUAL_S if fits else 0.0
        self._clock, self._length = clock, round(length_s * stream.sample_rate_hz)
        self._held: deque[Block] = deque()

    def push(self, item: Block | Silence | None) -> list[Block | Silence | None]:
        """What is ready, in order. None, or a Silence that closes sweeps, releases all."""
        if isinstance(item, Silence) and item.until_s is None:
            return [item]
        if not (self._length and isinstance(item, Block) and self._gains(item)):
            return [*(self._release() for _ in range(len(self._held))), item]
        self._held.append(replace(item, samples=item.samples.copy()))
        ready = sum(block.end_index + self._length <= item.end_index for block in self._held)
        return [self._release() for _ in range(ready)]

    def _gains(self, block: Block) -> bool:
        return block.mapping.source == "hardware_pps" and self._clock.clock.oscillator is CRYSTAL

    def _release(self) -> Block:
        block = self._held.popleft()
        return replace(block, mapping=self._clock.revised(block.mapping, block.count))
