"""Count a device's samples, so that a loss is either measured exactly or marked."""

from collections.abc import Callable
from fractions import Fraction

from dsp.arrays import Raw
from receiver.radios.device import Device, Overflow, RadioFault
from timing.host import HostClock
from timing.instants import NS_PER_S

STALLED_AFTER_S = 2.0
# A read that takes longer has not waited for the radio: it is this program that was away.
_LONGEST_READ_S = 0.5
# Two timestamps, each rounded to a nanosecond.
_ROUNDING_NS = 2


class Counter:
    """Counts from 0 at the first sample. `arrived(count, monotonic_s)` hears of every delivery."""

    def __init__(
        self, device: Device, host: HostClock, arrived: Callable[[int, float], None]
    ) -> None:
        self._device, self._host, self._arrived = device, host, arrived
        self._per_ns = device.format.sample_rate_hz / NS_PER_S
        self._first_ns: Fraction | None = None
        self._next = 0
        # Samples that came after a gap, and so belong to the next block.
        self._ahead: Raw | None = None
        self._silent_s = 0.0
        self._blind = self._interrupted = False
        #: Without timestamps, `fill` stops at each, and the count goes on as if nothing were lost.
        self.overflows = 0
        #: Overflows after which the radio began afresh, and so with a new phase.
        self.restarts = 0

    @property
    def stamped(self) -> bool:
        return self._first_ns is not None

    def count_at(self, time_ns: int) -> Fraction:
        """The place in the stream of a time on the radio's clock, once it is `stamped`."""
        assert self._first_ns is not None
        return (time_ns - self._first_ns) * self._per_ns

    def interrupt(self) -> None:
        """End the `fill` under way with the delivery that `arrived` is hearing of."""
        self._interrupted = True

    def fill(self, samples: Raw, wanted: int) -> tuple[int, int]:
        """Read up to about `wanted` consecutive samples. Returns their place and their number."""
        filled, self._interrupted = 0, False
        if self._ahead is not None:
            filled = self._ahead.shape[1]
            samples[:, :filled], self._ahead = self._ahead, None
        first = self._next - filled
        while filled < wanted and not self._interrupted:
            count, lost = self._read(samples[:, filled:wanted])
            if lost and filled:
                self._ahead = samples[:, filled : filled + count].copy()
                break
            if not count:
                break
            first += lost
            filled += count
        return first, filled

    def _read(self, samples: Raw) -> tuple[int, int]:
        """How many samples came, and how many were lost before them."""
        asked_s = self._host.monotonic_s()
        try:
            count, time_ns = self._device.read(samples)
        except Overflow:
            self.overflows += 1
            count, time_ns, self._blind = 0, None, self.stamped
        now_s = self._host.monotonic_s()
        # After an overflow, samples are of no use until a timestamp says where they belong.
        if not count or (self._blind and time_ns is None):
            self._silent_s += min(now_s - asked_s, _LONGEST_READ_S)
            if self._silent_s > STALLED_AFTER_S:
                raise RadioFault("the stream has stalled")
            return 0, 0
        overflowed, self._silent_s, self._blind = self._blind, 0.0, False
        lost = 0
        if time_ns is not None:
            if self._first_ns is None:
                self._first_ns = time_ns - self._next / self._per_ns
            lost = round(self.count_at(time_ns)) - self._next
            off_ns = (self.count_at(time_ns) - self._next - lost) / self._per_ns
            # A USRP restarts on any tick of its master clock, so between two of the old samples.
            if overflowed and abs(off_ns) > _ROUNDING_NS:
                self._first_ns += off_ns
                self.restarts += 1
            if lost < 0:
                raise RadioFault("the radio's timestamps went back, or run slower than its samples")
        self._next += lost + count
        self._arrived(self._next, self._device.arrived_s or now_s)
        return count, lost
