"""Which sweeps are due. Each one that falls in the run is opened once, or reported as missed."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from fractions import Fraction

from receiver.archive.naming import safe_name
from receiver.errors import InputError
from receiver.ionogram import FORMAT_VERSION, Attributes, Missed
from receiver.pipeline.layout import Layout
from receiver.pipeline.reception import Reception
from receiver.pipeline.sought import Slot, Sought, leeway_s
from receiver.settings import Settings
from receiver.settings.sounder import Sounder
from receiver.settings.station import Station
from receiver.stream import Stream
from timing.instants import format_instant
from timing.schedule import Sweep

# After a jump in time that skips more sweeps than this, one report stands for them all.
# Jumps use the allowance up and sweeps received restore it, or a small file could ask for millions.
_MAX_SEPARATE_REPORTS, _MIN_SEPARATE_REPORTS = 1000, 3
_MAX_UPCOMING = 30


def describe(layout: Layout, sweep: Sweep, station: Station, stream: Stream) -> Attributes:
    """The attributes that are known before a sweep begins."""
    sounder = layout.sounder
    attributes: Attributes = {
        "format_version": FORMAT_VERSION,
        "station": station.name,
        "sounder": sounder.name,
        "mode": sounder.mode,
        "chirp_time": format_instant(sweep.chirp_time_s),
        "start_time": format_instant(sweep.instant_at(sounder.start_hz)),
        "rate_hz_per_s": sounder.rate_hz_per_s,
        "start_hz": sounder.start_hz,
        "stop_hz": sounder.stop_hz,
        **asdict(layout.analysis),
        "transmitter_offset_s": sounder.offset_s,
        "delay_is_relative": int(sounder.delay_is_relative),
        "time_source": "none",
        "time_uncertainty_s": math.nan,
        "simulated": int(stream.simulated),
    }
    for role, site in (("receiver", station), ("transmitter", sounder)):
        if site.position is not None:
            attributes[f"{role}_latitude_deg"], attributes[f"{role}_longitude_deg"] = site.position
    return attributes


class Agenda:
    """The sweeps of one sounder, in order."""

    def __init__(self, layout: Layout, stream: Stream, earlier: "Agenda | None" = None) -> None:
        self.layout = layout
        self._stream = stream
        self._number: int | None = earlier._number if earlier else None
        self._reports_left = _MAX_SEPARATE_REPORTS
        #: When the next sweep enters the band; 0 until the stream has given a time.
        self.due_s = Fraction(0)
        #: When the latest sweep that an earlier run put on record began.
        self.last_start_s: Fraction | None = earlier.last_start_s if earlier else None

    def due(
        self,
        from_s: Fraction,
        to_s: Fraction,
        station: Station,
        excuse: str,
        uncertainty_s: float | None = None,
    ) -> Iterator[Reception | Missed]:
        """Sweeps that enter the band before `to_s`. Those already gone at `from_s` are missed.

        On an uncertain clock, every sweep that could be in the band counts as being there.
        """
        if margin_s := leeway_s(self.layout, uncertainty_s):
            from_s, to_s = from_s - Fraction(margin_s), to_s + Fraction(margin_s)
        if self._number is not None and to_s <= self.due_s:
            return
        layout, schedule = self.layout, self.layout.schedule
        alive = schedule.next_to_pass(layout.high_hz, from_s - layout.lag_s)
        number = alive if self._number is None else self._number
        if self._number is None and self.last_start_s is not None:
            number = min(schedule.next_to_pass(schedule.start_hz, self.last_start_s), alive)
            excuse = "the station was not running"
        if alive - number > max(self._reports_left, _MIN_SEPARATE_REPORTS):
            attributes = describe(layout, schedule.sweep(number), station, self._stream)
            yield Missed({**attributes, "sweeps": alive - number}, excuse)
            number = alive
        while (due_s := schedule.sweep(number).instant_at(layout.low_hz) + layout.lag_s) < to_s:
            sweep = schedule.sweep(number)
            attributes = describe(layout, sweep, station, self._stream)
            left = self._reports_left + (-1 if number < alive else 1)
            self._reports_left = min(max(left, 0), _MAX_SEPARATE_REPORTS)
            if number < alive:
                yield Missed(attributes, excuse)
            elif margin_s:
                slot = Slot(layout, number, uncertainty_s or 0.0)
                yield Sought(layout, sweep, self._stream, attributes, slot)
            else:
                yield Reception(layout, sweep, self._stream, attributes)
            number += 1
        self._number, self.due_s = number, due_s


class Calendar:
    """The agendas of the listed sounders, and of those that the search has learnt to expect."""

    def __init__(
        self, settings: Settings, stream: Stream, last_starts_s: dict[str, Fraction]
    ) -> None:
        self._stream = stream
        self._listed: list[Agenda] = []
        self._learnt: dict[Sounder, Agenda | None] = {}
        self.configure(settings)
        for agenda in self._listed:
            agenda.last_start_s = last_starts_s.get(safe_name(agenda.layout.sounder.name))

    def configure(self, settings: Settings) -> None:
        earlier = {(a.layout.sounder.name, a.layout.schedule): a for a in self._listed}
        slow = [s for s in settings.sounder if not (settings.phase and settings.phase.takes(s))]
        layouts = [Layout(sounder, settings, self._stream) for sounder in slow]
        self._settings = settings
        self._listed = [
            Agenda(layout, self._stream, earlier.get((layout.sounder.name, layout.schedule)))
            for layout in layouts
        ]

    def expect(self, sounders: list[Sounder]) -> None:
        self._learnt = {s: self._learnt[s] if s in self._learnt else self._new(s) for s in sounders}

    def upcoming(self) -> list[Attributes]:
        """The next sweep of each sounder, soonest first, for as long as it is in the band."""
        agendas = [a for a in (*self._listed, *self._learnt.values()) if a and a.due_s]
        return [
            {
                "sounder": agenda.layout.sounder.name,
                "start_time": format_instant(agenda.due_s),
                "start_hz": agenda.layout.low_hz,
                "stop_hz": agenda.layout.high_hz,
                "rate_hz_per_s": agenda.layout.sounder.rate_hz_per_s,
                "period_s": agenda.layout.sounder.period_s,
            }
            for agenda in sorted(agendas, key=lambda agenda: agenda.due_s)[:_MAX_UPCOMING]
        ]

    def _new(self, sounder: Sounder) -> Agenda | None:
        try:
            return Agenda(Layout(sounder, self._settings, self._stream), self._stream)
        except InputError:
            # Learnt while the radio covered another band, so it cannot be heard now.
            return None

    def due(
        self, from_s: Fraction, to_s: Fraction, excuse: str, uncertainty_s: float | None = None
    ) -> Iterator[Reception | Missed]:
        station = self._settings.station
        for agenda in self._listed:
            yield from agenda.due(from_s, to_s, station, excuse, uncertainty_s)
        # These were learnt by the same clock, so its error is in them already.
        for agenda in filter(None, self._learnt.values()):
            yield from agenda.due(from_s, to_s, station, excuse)
