"""Hold a live stream back until the injected pulse after each block has come, or will not."""

from collections import deque
from dataclasses import replace

from receiver.radios.injected import InjectedPps
from receiver.stream import Block, Silence

# Longer than a narrow radio stays on one frequency, so that its last pulse can time all of that.
_MAX_HELD_S = 7
_MAX_HELD_BYTES = 400 * 2**20


class Holdback:
    def __init__(self, pulses: InjectedPps) -> None:
        self.pulses = pulses
        self._held: deque[Block] = deque()

    def push(self, item: Block | Silence | None, seek: bool = True) -> list[Block | Silence]:
        """What is ready, in order. None, or a Silence that closes sweeps, releases all.

        Without `seek`, no pulse is looked for or waited for.
        """
        if not isinstance(item, Block):
            if item is not None and item.until_s is None:
                return [item]
            self.pulses.close()
            return [*self._release(len(self._held)), *([item] if item else [])]
        seek = seek and item.mapping.source != "hardware_pps"
        if seek:
            self.pulses.observe(item)
        wait = seek and self.pulses.expected
        self._held.append(replace(item, samples=item.samples.copy()) if wait else item)
        if not wait:
            return self._release(len(self._held))
        most = _MAX_HELD_BYTES * item.count // item.samples.nbytes
        oldest = item.end_index - min(round(_MAX_HELD_S * self.pulses.rate_hz), most)
        ready = [b.index < oldest or self.pulses.vouches_for(b) for b in self._held]
        return self._release(sum(ready))

    def _release(self, count: int) -> list[Block | Silence]:
        stamped = (self.pulses.stamp(self._held.popleft()) for _ in range(count))
        return [block for block in stamped if block is not None]
