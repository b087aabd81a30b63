"""Follow what successive looks hold, and sort it into sounders, radars and a radio's own spurs."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsp.search.arcs import Arc
from dsp.search.combs import find_combs
from dsp.search.drift import Template
from dsp.search.every_rate import find_arcs
from dsp.search.joining import continues, join
from dsp.search.radars import MEMORY_S, RadarWatch, Repeater, is_confined
from dsp.search.spurs import STRONG_HZ, Carrier, Tuning, find_carriers, is_spur
from dsp.search.subbands import Look
from dsp.tracks import Sighting
from receiver.stream import Band
from receiver.survey.looks import Placing

# The ends of an arc are known to this.
_SLACK_S = 0.1
# Combs are sought in this much of a look, this often in a narrow band and in a wide one.
_COMB_S, _COMB_EVERY_S = 0.6, (1.0, 3.5)
# A sweep is expected where its line leads for this long after it was last heard.
_EXPECTED_S, _EXPECTED_ERROR_HZ_PER_S, _MOST_EXPECTED = 10.0, 4.0, 24
# Measuring each sweep of a known radar takes time. So in a band this wide they are passed over, up
# to this share of the band, but for one look in every so many seconds.
_WIDE_HZ, _IGNORED_SHARE, _RADAR_CHECK_S = 1e6, 0.25, MEMORY_S / 2
# A sounder crosses this share of the band, or is heard for the longer time. The shorter will do if
# it is so clear that a radar's other sweeps would have been heard too, or goes further than theirs.
_CROSSED_SHARE, _HEARD_S, _CLEAR_ENERGY, _FAR_HZ = 0.3, (0.25, 1.2), 150.0, 300e3
# A sweep that a radar's mixing products could imitate needs this much energy.
_PRODUCT_ENERGY = 110.0
# A spur is looked for this long before and after its cause is heard, in its clearest few arcs.
_SPUR_S, _SPUR_ARCS = 400.0, 3
# One of a radar's many sweeps may fit by chance, so they must explain this share of a spur.
_EXPLAINED_SHARE = 0.3


class Scanner:
    def __init__(self, false_sweeps_per_s: float) -> None:
        self._false_per_s = false_sweeps_per_s
        self._watch = RadarWatch(_SLACK_S)
        self._placings: list[Placing] = []
        # A radar may still claim the recent arcs, but not the older ones.
        self._recent: list[Arc] = []
        self._older: list[Arc] = []
        self._radars_checked_s, self._combs_due_s = 0.0, -math.inf
        self._carriers: tuple[Carrier, ...] = ()

    def scan(self, look: Look, placing: Placing, templates: Sequence[Template]) -> None:
        if (
            placing.start_s + placing.duration_s > self._combs_due_s
            or placing.band_hz != self._placings[-1].band_hz
        ):
            self._hear_combs(look, placing)
        placing = replace(placing, tuning=replace(placing.tuning, carriers=self._carriers))
        self._placings.append(placing)
        ignored_hz = [
            (placing.in_look_hz(low), placing.in_look_hz(high))
            for low, high in self._ignored_hz(placing)
        ]
        expected = [placing.in_look(line) for line in self._expected(placing)]
        arcs = [
            Arc(placing.on_air(arc.line), tuple(map(placing.on_air, arc.points)), arc.energy)
            for arc in find_arcs(look, templates, self._false_per_s, expected, ignored_hz)
        ]
        arcs = [a for a in arcs if placing.band_hz[0] <= a.line.frequency_hz <= placing.band_hz[1]]
        arcs.sort(key=lambda arc: arc.line.time_s)
        self._watch.hear([arc.line for arc in arcs], placing.band_hz)
        radars = [arc.line for arc in arcs if self._watch.claimant(arc.line)]
        arcs = [arc for arc in arcs if not _is_made_of(arc.line, radars, placing.tuning)]
        self._recent = [a for a in self._recent + arcs if not self._watch.claimant(a.line)]
        older = [a for a in self._recent if a.line.time_s < placing.start_s - MEMORY_S]
        self._older, self._recent = self._older + older, self._recent[len(older) :]

    def sweeps(self) -> list[list[Arc]]:
        """The arcs of each sweep that is neither a radar's nor a spur."""
        if not self._placings:
            return []
        span_hz = max(p.band_hz[1] for p in self._placings)
        span_hz -= min(p.band_hz[0] for p in self._placings)
        sweeps = join(self._older + self._recent, span_hz)
        strong = [arcs for arcs in sweeps if max(a.line.strength_hz for a in arcs) > STRONG_HZ]
        return [
            arcs
            for arcs in sweeps
            if self._is_long_enough(arcs)
            and not any(self._is_spur(arcs, c) for c in strong if c is not arcs)
        ]

    def radars(self) -> list[Repeater]:
        return [
            radar
            for radar in self._watch.radars
            if self._watch.is_genuine(radar, self.placing_at(radar.first_s).tuning)
        ]

    def placing_at(self, time_s: float) -> Placing:
        after = bisect_right(self._placings, time_s, key=lambda placing: placing.start_s)
        return self._placings[max(after - 1, 0)]

    def _hear_combs(self, look: Look, placing: Placing) -> None:
        """Also notes the carriers, which the same spectrum shows."""
        every_s = _COMB_EVERY_S[look.band_hz > _WIDE_HZ]
        for at_s in np.arange(0, max(look.duration_s - _COMB_S, 1e-9), every_s).tolist():
            spectrum = look.spectrum(at_s, _COMB_S)
            for comb in find_combs(*spectrum):
                low_hz, high_hz = map(placing.frequency_hz, (comb.low_hz, comb.high_hz))
                heard = replace(comb, low_hz=low_hz, high_hz=high_hz)
                heard.first_s = heard.last_s = placing.start_s + at_s
                self._watch.add(heard)
            self._combs_due_s = placing.start_s + at_s + every_s
        bottom_hz = placing.bottom_hz - placing.tuning.center_hz
        self._carriers = tuple(find_carriers(*spectrum, bottom_hz))

    def _ignored_hz(self, placing: Placing) -> list[Band]:
        band_hz = placing.band_hz[1] - placing.band_hz[0]
        checking = band_hz < _WIDE_HZ or placing.start_s > self._radars_checked_s + _RADAR_CHECK_S
        if checking:
            self._radars_checked_s = placing.start_s
        ignored_hz, room_hz = [], band_hz * _IGNORED_SHARE
        for radar in sorted(self._watch.radars, key=lambda radar: radar.period_s):
            on_air = radar.last_s >= placing.start_s - _COMB_EVERY_S[1]
            skipped = on_air if radar.fast else not checking and radar.is_heard_at(placing.start_s)
            width_hz = radar.high_hz - radar.low_hz
            if skipped and width_hz < max(room_hz, band_hz / 2 if radar.fast else 0):
                room_hz -= width_hz
                ignored_hz.append((radar.low_hz - width_hz / 10, radar.high_hz + width_hz / 10))
        return ignored_hz

    def _expected(self, placing: Placing) -> list[Sighting]:
        lines: list[Sighting] = []
        recent = [arc for arc in self._recent if arc.line.time_s > placing.start_s - _EXPECTED_S]
        strongest = max((arc.line for arc in recent), key=lambda s: s.strength_hz, default=None)
        if strongest:
            recent = [arc for arc in recent if not is_spur(arc.line, strongest, placing.tuning)]
        for arc in sorted(recent, key=lambda arc: -arc.line.time_s):
            sure = arc.line.rate_error_hz_per_s < _EXPECTED_ERROR_HZ_PER_S
            if sure and not any(continues(arc.line, line) for line in lines):
                lines.append(arc.line)
        stop_s = placing.start_s + placing.duration_s
        return [
            replace(
                line.between(placing.start_s, stop_s), rate_error_hz_per_s=_EXPECTED_ERROR_HZ_PER_S
            )
            for line in sorted(lines, key=lambda line: -line.strength_hz)[:_MOST_EXPECTED]
        ]

    def _is_long_enough(self, arcs: list[Arc]) -> bool:
        band_hz = self.placing_at(arcs[0].line.time_s).band_hz
        heard_hz = min(a.line.band_hz[0] for a in arcs), max(a.line.band_hz[1] for a in arcs)
        span_hz = heard_hz[1] - heard_hz[0]
        heard_s = span_hz / abs(arcs[0].line.rate_hz_per_s)
        energy = sum(arc.energy for arc in arcs)
        # Faint products of a radar that overloads the radio can line up end to end.
        if energy < _PRODUCT_ENERGY and self._watch.may_be_product(arcs[0].line):
            return False
        clear = energy > _CLEAR_ENERGY or span_hz > _FAR_HZ
        share = _CROSSED_SHARE * (1 if clear or not is_confined(heard_hz, band_hz, 0) else 2)
        if span_hz > share * (band_hz[1] - band_hz[0]) or heard_s > _HEARD_S[1]:
            return True
        throughout = heard_s > sum(placing.duration_s for placing in self._placings[:3]) / 2
        return throughout or (clear and heard_s > _HEARD_S[0])

    def _is_spur(self, arcs: list[Arc], cause: list[Arc]) -> bool:
        first_s, last_s = cause[0].line.time_s - _SPUR_S, cause[-1].line.time_s + _SPUR_S
        for weak in (arc.line for arc in sorted(arcs, key=lambda arc: -arc.energy)[:_SPUR_ARCS]):
            tuning = self.placing_at(weak.time_s).tuning
            if first_s < weak.time_s < last_s and any(is_spur(weak, a.line, tuning) for a in cause):
                return True
        return False


def _is_made_of(line: Sighting, radars: list[Sighting], tuning: Tuning) -> bool:
    """Whether this is a spur of a radar's sweep, or several such spurs end to end."""
    start_s, stop_s = line.time_s - line.duration_s / 2, line.time_s + line.duration_s / 2
    explained_s = 0.0
    for cause in radars:
        from_s = max(start_s, cause.time_s - cause.duration_s / 2)
        to_s = min(stop_s, cause.time_s + cause.duration_s / 2)
        if to_s > from_s and is_spur(line.between(from_s, to_s), cause, tuning):
            explained_s += to_s - from_s
    return explained_s > _EXPLAINED_SHARE * line.duration_s
