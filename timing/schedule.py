"""When a sounder's sweeps pass each frequency."""

import math
from dataclasses import dataclass
from fractions import Fraction

from timing.instants import exact


@dataclass(frozen=True)
class Sweep:
    """One pass of f(t) = rate * (t - chirp time), from `start_hz` to `stop_hz`."""

    chirp_time_s: Fraction
    rate_hz_per_s: Fraction
    start_hz: float
    stop_hz: float

    def instant_at(self, frequency_hz: float) -> Fraction:
        return self.chirp_time_s + exact(frequency_hz) / self.rate_hz_per_s

    def frequency_at(self, instant_s: Fraction) -> Fraction:
        return self.rate_hz_per_s * (instant_s - self.chirp_time_s)


@dataclass(frozen=True)
class Schedule:
    """Sweep number k has the chirp time k * period_s + chirp_time_s, in Unix time."""

    period_s: Fraction
    chirp_time_s: Fraction
    rate_hz_per_s: Fraction
    start_hz: float
    stop_hz: float

    def sweep(self, number: int) -> Sweep:
        chirp_time_s = number * self.period_s + self.chirp_time_s
        return Sweep(chirp_time_s, self.rate_hz_per_s, self.start_hz, self.stop_hz)

    def next_to_pass(self, frequency_hz: float, after_s: Fraction) -> int:
        """Number of the first sweep that reaches a frequency later than `after_s`."""
        return math.floor((after_s - self.sweep(0).instant_at(frequency_hz)) / self.period_s) + 1

    def sweeps_between(self, from_s: Fraction, to_s: Fraction) -> list[Sweep]:
        """The sweeps that are on the air at some time in the interval."""
        first = self.next_to_pass(self.stop_hz, from_s)
        return [self.sweep(k) for k in range(first, self.next_to_pass(self.start_hz, to_s))]
