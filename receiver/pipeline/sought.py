"""A listed sweep that may lie outside its delay window, because the clock is not good enough."""

from dataclasses import dataclass
from fractions import Fraction

from receiver.ionogram import Attributes
from receiver.pipeline.layout import Layout
from receiver.pipeline.matching import Match
from receiver.pipeline.reception import Reception
from receiver.stream import Stream
from timing.schedule import Sweep

# A clock error under this share of the delay window leaves the echoes inside it.
_HARMLESS_SHARE = 0.25


def delay_width_s(layout: Layout) -> float:
    return round(layout.analysis.max_delay_s - layout.analysis.min_delay_s, 9)


def leeway_s(layout: Layout, uncertainty_s: float | None) -> float:
    """How far from its schedule a sweep is looked for; 0 if there is no need or no bound."""
    if uncertainty_s is None or uncertainty_s <= _HARMLESS_SHARE * delay_width_s(layout):
        return 0.0
    # Further off, it would be nearer to the next sweep of the schedule.
    return min(uncertainty_s, layout.sounder.period_s / 2)


@dataclass(frozen=True)
class Slot:
    """One sweep of a listed sounder's schedule."""

    layout: Layout
    number: int
    #: Of the clock, when the sweep fell due.
    uncertainty_s: float

    @property
    def sweep(self) -> Sweep:
        return self.layout.schedule.sweep(self.number)


class Sought(Reception):
    """Receives a slot's sweep: where the schedule puts it, or centred on where it was heard."""

    def __init__(
        self, layout: Layout, sweep: Sweep, stream: Stream, attributes: Attributes, slot: Slot
    ) -> None:
        if slot.uncertainty_s > delay_width_s(slot.layout):
            attributes = {**attributes, "delay_is_relative": 1}
        super().__init__(layout, sweep, stream, attributes)
        self.slot = slot
        #: The chirp time that has the delay zero in this reception.
        self.origin_s: Fraction = sweep.chirp_time_s + layout.lag_s - layout.reference_delay_s
        #: When its window enters the band and leaves it. `end_s` is later while the search lasts.
        self.enters_s = float(sweep.instant_at(layout.low_hz) + layout.lag_s)
        self.leaves_s = self.end_s
        #: The sweep that the search heard, once it has.
        self.match: Match | None = None

    @property
    def is_moved(self) -> bool:
        return self.layout is not self.slot.layout

    def place_of(self, arrival_s: Fraction) -> float:
        """Where a ray of this chirp time lies: 0 at the start of the delay window, 1 at its end."""
        delay_s = float(arrival_s - self.origin_s)
        return (delay_s - self.layout.analysis.min_delay_s) / delay_width_s(self.layout)
