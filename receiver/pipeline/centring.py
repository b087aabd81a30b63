"""Keep a listed sounder's echoes in view when the clock is worse than its delay window.

The search looks for the sweep within the clock's uncertainty, and the window is centred on what it
hears. A recording can be searched beforehand. Otherwise the sweep is begun where it was last heard,
or by the schedule, and begun again from the samples of the last few seconds if that proves wrong.
"""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from dsp.search.radars import LONGEST_PERIOD_S
from receiver.errors import InputError
from receiver.ionogram import Column, Ionogram, Missed
from receiver.pipeline.agenda import describe
from receiver.pipeline.layout import Layout
from receiver.pipeline.matching import Match, match_sweeps
from receiver.pipeline.reception import Reception
from receiver.pipeline.sought import Slot, Sought, delay_width_s, leeway_s
from receiver.pipeline.verdicts import holds_echo, time_doubts
from receiver.settings import Settings
from receiver.settings.sounder import Sounder
from receiver.settings.survey import Search
from receiver.stream import Block, Stream
from receiver.survey.finder import Detection, Finder, Stage
from receiver.survey.recorded import EVERY_RATE_HZ_PER_S

log = logging.getLogger(__name__)

# The strongest ray may be the first mode or the last, so a centred window has at least this room.
_LEAST_DELAYS_S = (-0.004, 0.008)
# A window stays where it is if the ray lies in this part of it. Live, moving it can lose columns.
_WELL_PLACED, _WELL_PLACED_LIVE = (0.2, 0.6), (0.08, 0.7)
# The search confirms a sweep within this time of its leaving the band.
_CONFIRMED_WITHIN_S = 1.0
_HISTORY_S, _HISTORY_BYTES = 8.0, 64 * 2**20
_REMEMBERED_SWEEPS = 200


def sounders_in_doubt(
    settings: Settings, stream: Stream, uncertainty_s: float | None
) -> list[Sounder]:
    """The listed sounders that a first pass over a recording should look for, on such a clock."""
    sounders = [] if _survey_may_miss(settings) else _with_ionograms(settings)
    return [s for s in sounders if leeway_s(Layout(s, settings, stream), uncertainty_s)]


def _with_ionograms(settings: Settings) -> list[Sounder]:
    return [s for s in settings.sounder if not (settings.phase and settings.phase.takes(s))]


def _survey_may_miss(settings: Settings) -> bool:
    """It leaves out what repeats like a radar, and unless it is given rates, the extreme ones."""
    slowest, fastest = EVERY_RATE_HZ_PER_S
    every_rate = settings.search is not None and settings.search.tries_every_rate
    return any(
        s.period_s <= LONGEST_PERIOD_S or (every_rate and not slowest <= s.rate_hz_per_s <= fastest)
        for s in _with_ionograms(settings)
    )


def search_for(sounders: Sequence[Sounder], besides: Search | None = None) -> Search:
    """A search at these sounders' rates, however many they are, and at those of `besides`."""
    rates = {sounder.rate_hz_per_s for sounder in sounders}
    rates.update(besides.rates_hz_per_s if besides else ())
    return (besides or Search()).model_copy(update={"rates_hz_per_s": sorted(rates)})


class Centring:
    """`surveyed` are the sweeps of a whole recording, if that has been searched already."""

    def __init__(
        self, settings: Settings, stream: Stream, surveyed: Sequence[Detection] | None = None
    ) -> None:
        self._stream = stream
        self._searches = surveyed is None or _survey_may_miss(settings)
        self._heard = [] if self._searches else list(surveyed or [])
        #: The latest blocks, for as long as a sweep may have to be begun again.
        self.history: deque[Block] = deque()
        #: Of the latest block's time.
        self.uncertainty_s: float | None = None
        # When the stream began, when its latest item began, and how far that reaches.
        self._since_s, self._now_s, self._until_s = math.inf, -math.inf, -math.inf
        self._logged: set[tuple[str, str]] = set()
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._finder: Finder | None = None
        self._centred: dict[Layout, Layout] = {}
        self._match()

    def observe(self, from_s: Fraction, to_s: Fraction) -> None:
        """Note the stretch of time that the source has just accounted for."""
        self._now_s, self._until_s = float(from_s), float(to_s)
        self._since_s = min(self._since_s, self._now_s)

    def search(self, block: Block, receptions: list[Reception], overloaded: bool) -> bool:
        """Look in this block for the sweeps that have not been heard yet. True if one is."""
        if not any(isinstance(r, Sought) and self._is_awaited(r) for r in receptions):
            self.history.clear()
            return False
        self._remember(block)
        if self._finder is None:
            self._finder = Finder(search_for(_with_ionograms(self._settings)), self._stream, [])
        return not overloaded and self._note(self._finder.feed(block))

    def finish(self) -> None:
        if self._finder:
            self._note(self._finder.finish())

    def aimed(self, reception: Reception, fresh: bool = False) -> Reception:
        """The same reception if it is well placed, or else one to take its place.

        A `fresh` one, whose sweep may not have been heard yet, goes by the nearest that has.
        """
        if not isinstance(reception, Sought):
            return reception
        slot, better = reception.slot, reception
        if not leeway_s(slot.layout, self.uncertainty_s):
            # The clock has been put right, so the schedule holds again.
            reception.end_s = reception.leaves_s
            if reception.is_moved or reception.enters_s >= self._now_s:
                return self._as_scheduled(slot)
            return reception
        matches = self._matches.get(slot.layout.sounder, {})
        match = matches.get(slot.number)
        if match and match != reception.match:
            better = self._placed(reception, match.arrival_s)
        elif reception.match and not match and reception.is_moved:
            # What it was centred on has proved to be a radar, or another sounder.
            attributes = describe(slot.layout, slot.sweep, self._settings.station, self._stream)
            better = Sought(slot.layout, slot.sweep, self._stream, attributes, slot)
        elif fresh and matches:
            nearest = matches[min(matches, key=lambda number: abs(number - slot.number))]
            periods_s = (slot.number - nearest.number) * slot.layout.schedule.period_s
            better = self._placed(reception, nearest.arrival_s + periods_s)
        better.match = match
        better.end_s = better.leaves_s
        if self._is_awaited(better):
            latest_s = slot.sweep.instant_at(slot.layout.high_hz) + slot.layout.lag_s
            wait_s = leeway_s(slot.layout, slot.uncertainty_s) + _CONFIRMED_WITHIN_S
            better.end_s = max(better.leaves_s, float(latest_s) + wait_s)
        return better

    def close(
        self, reception: Reception, cut_short: str | None = None
    ) -> list[Column | Ionogram | Missed]:
        """The reception's last products, with what is doubtful about their time."""
        *columns, last = reception.finish(cut_short)
        if isinstance(last, Ionogram):
            return [*columns, self._with_doubts(last, reception)]
        if isinstance(reception, Sought) and not cut_short:
            # It was opened on the chance that it crossed the samples, and did not.
            before = reception.leaves_s < self._since_s and not self._stream.live
            if before or reception.enters_s > self._until_s:
                return []
        return [*columns, last]

    def abandon(self, reception: Reception) -> list[Ionogram]:
        """What a misplaced reception heard is kept, unless the history holds all of that."""
        if isinstance(reception, Sought):
            began_s = max(reception.enters_s, self._since_s)
            withdrawn = reception.match and reception.match.detection not in self._heard
            if withdrawn or (self.history and float(self.history[0].start_s) <= began_s):
                return []
        last = reception.finish("begun again at another delay")[-1]
        heard = isinstance(last, Ionogram) and holds_echo(last)
        return [self._with_doubts(last, reception)] if isinstance(last, Ionogram) and heard else []

    def _is_awaited(self, sought: Sought) -> bool:
        """Whether its sweep is unheard so far, or what was heard may yet prove to be a radar."""
        if not (self._searches and leeway_s(sought.slot.layout, self.uncertainty_s)):
            return False
        if sought.match is None:
            return True
        brisk = sought.slot.layout.sounder.period_s <= LONGEST_PERIOD_S
        unsettled = self._finder.unsettled() if self._finder else []
        return not brisk and sought.match.detection in unsettled

    def _note(self, events: list[tuple[Stage, Detection]]) -> bool:
        """Take what the search has found or withdrawn. True if that changes anything."""
        found = [heard for stage, heard in events if stage == "found"]
        radars = {heard for stage, heard in events if stage == "withdrawn"}
        if radars:
            # A listed sounder may well repeat as fast as a radar does.
            brisk = (m for s, m in self._matches.items() if s.period_s <= LONGEST_PERIOD_S)
            radars -= {match.detection for matches in brisk for match in matches.values()}
        if found or radars:
            kept = [heard for heard in (*self._heard, *found) if heard not in radars]
            self._heard = kept[-_REMEMBERED_SWEEPS:]
            self._match()
        return bool(found or radars)

    def _match(self) -> None:
        self._matches: dict[Sounder, dict[int, Match]] = {}
        for match in match_sweeps(self._settings, self._heard) if self._heard else ():
            self._matches.setdefault(match.sounder, {})[match.number] = match

    def _remember(self, block: Block) -> None:
        bytes_per_s = self._stream.sample_bytes * float(self._stream.sample_rate_hz)
        kept_s = min(_HISTORY_S, _HISTORY_BYTES / bytes_per_s)
        # In so wide a band the search takes longer than the history would last.
        if kept_s >= _CONFIRMED_WITHIN_S:
            self.history.append(replace(block, samples=block.samples.copy()))
            while block.end_index - self.history[0].index > kept_s * self._stream.sample_rate_hz:
                self.history.popleft()

    def _placed(self, sought: Sought, arrival_s: Fraction) -> Sought:
        slot, place = sought.slot, sought.place_of(arrival_s)
        first, last = _WELL_PLACED_LIVE if self._searches else _WELL_PLACED
        if not sought.is_moved and slot.uncertainty_s <= delay_width_s(slot.layout):
            # Such a clock still gives absolute delays, which moving the window would lose.
            first, last = 0.0, 1.0
        if first < place < last:
            return sought
        if slot.layout not in self._centred:
            self._centred[slot.layout] = self._centred_layout(slot.layout)
        layout, station = self._centred[slot.layout], self._settings.station
        sweep = replace(slot.sweep, chirp_time_s=round(arrival_s, 7))
        scheduled = describe(slot.layout, slot.sweep, station, self._stream)
        attributes = describe(layout, sweep, station, self._stream)
        # The schedule still names the sweep, and tells the time of day better than this clock.
        attributes["start_time"] = scheduled["start_time"]
        attributes["scheduled_chirp_time"] = scheduled["chirp_time"]
        return Sought(layout, sweep, self._stream, attributes, slot)

    def _centred_layout(self, listed: Layout) -> Layout:
        sounder, width_s = listed.sounder, delay_width_s(listed)
        try:
            return Layout(centred(sounder, width_s), self._settings, self._stream)
        except (InputError, ValueError):
            # There is no room for more cells than the sounder has as it is listed.
            return Layout(centred(sounder, width_s, (0, 0)), self._settings, self._stream)

    def _as_scheduled(self, slot: Slot) -> Reception:
        attributes = describe(slot.layout, slot.sweep, self._settings.station, self._stream)
        return Reception(slot.layout, slot.sweep, self._stream, attributes)

    def _with_doubts(self, ionogram: Ionogram, reception: Reception) -> Ionogram:
        relative, doubts = time_doubts(ionogram, reception)
        attributes = {**ionogram.attributes, "delay_is_relative": int(relative)}
        if doubts:
            attributes["delay_warnings"] = "; ".join(doubts.values())
        name = reception.layout.sounder.name
        if unsaid := [text for kind, text in doubts.items() if (name, kind) not in self._logged]:
            log.warning("%s: %s", name, "; ".join(unsaid))
            self._logged |= {(name, kind) for kind in doubts}
        return replace(ionogram, attributes=attributes)


def centred(
    sounder: Sounder, width_s: float, least_s: tuple[float, float] = _LEAST_DELAYS_S
) -> Sounder:
    """The sounder with a delay window round zero, for a chirp time that includes the delay."""
    half_s = round(width_s / 2, 9)
    delays = {"min_delay_s": min(-half_s, least_s[0]), "max_delay_s": max(half_s, least_s[1])}
    return sounder.model_copy(update={**delays, "offset_s": 0.0, "delay_is_relative": True})
