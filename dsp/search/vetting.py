"""Follow the live search's sightings, and keep radars and spurs from passing for sounders.

A sweep must be received as soon as it is found, when a radar's first sweep still looks like any
other. So a sweep is at first unsettled, and is withdrawn if it proves to be no sounder's.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from dsp.search.radars import (
    LEAST_ON_AIR,
    LONGEST_PERIOD_S,
    WIDEST_HZ,
    Band,
    RadarWatch,
    Repeater,
    is_confined,
)
from dsp.search.spurs import STRONG_HZ, Tuning, is_spur
from dsp.tracks import Sighting, Track, Tracker

#: Just confirmed; taken for a sounder's, with its rate refined; and gone from the band. At any time
#: after the first, a sweep may instead be withdrawn.
Stage = Literal["found", "refined", "ended", "withdrawn"]

# By then the rate is known to about a tenth of a hertz a second.
_REFINED_AFTER_S = 5.0
# A radar is announced once its parts, and any radar that it is a spur of, have been heard too.
_ANNOUNCED_AFTER_S = 3.0
# A spur is known again for this long after it was last heard.
_SPUR_S = 15.0
# A sweep shows in a look that holds only its end, and is placed by the look's middle.
_SLACK_LOOKS = 1.2


class Vetting:
    def __init__(self, look_s: float, duty: float) -> None:
        self._look_s, self._interval_s = look_s, look_s / duty
        self._tracker, self._watch = Tracker(), RadarWatch(_SLACK_LOOKS * look_s)
        self._band_hz, self._tuning = (0.0, math.inf), Tuning(0.0, math.inf)
        #: The tracks that are not yet refined, and when each was found.
        self.unsettled: dict[Track, float] = {}
        # The strong sweeps of the last look or two, and the latest sighting of each spur.
        self._causes: list[Sighting] = []
        self._spurs: list[Sighting] = []
        self._announced: set[Repeater] = set()
        self._now_s = 0.0

    def tune(self, band_hz: Band, tuning: Tuning) -> None:
        self._band_hz, self._tuning = band_hz, tuning

    def follow(
        self, heard: Sequence[Sighting | Repeater], now_s: float, coverage_hz: Band
    ) -> list[tuple[Stage, Track]]:
        """With an infinite `now_s`, every track ends."""
        self._now_s = now_s
        events = self._hear(heard) if heard else []
        for track, found_s in list(self.unsettled.items()):
            if now_s >= max(found_s + _REFINED_AFTER_S, self._doubtful_until_s(track)):
                del self.unsettled[track]
                events.append(("refined", track))
        ended = self._tracker.retire(now_s, coverage_hz[1], coverage_hz[0], self.unsettled)
        return events + [("ended", track) for track in ended]

    def new_radars(self) -> list[Repeater]:
        self._announced.intersection_update(self._watch.radars)
        due = [
            radar
            for radar in self._watch.radars
            if radar not in self._announced
            and self._now_s >= radar.first_s + _ANNOUNCED_AFTER_S
            and self._watch.is_genuine(radar, self._tuning)
        ]
        self._announced.update(due)
        return due

    def _hear(self, heard: Sequence[Sighting | Repeater]) -> list[tuple[Stage, Track]]:
        sightings = [one for one in heard if isinstance(one, Sighting)]
        changed = len(sightings) < len(heard)
        for one in heard:
            if isinstance(one, Repeater):
                self._watch.add(one)
        spurs = len(self._spurs)
        sightings = self._without_spurs(sightings)
        changed |= len(self._spurs) != spurs
        changed |= self._watch.hear(sightings, self._band_hz)

        events: list[tuple[Stage, Track]] = []
        for track in self._tracker.discard(self._is_foreign) if changed else ():
            self.unsettled.pop(track, None)
            events.append(("withdrawn", track))
        for sighting in sightings:
            if not self._watch.claimant(sighting) and (new := self._tracker.add(sighting)):
                self.unsettled[new] = sighting.time_s
                events.append(("found", new))
        return events

    def _without_spurs(self, sightings: list[Sighting]) -> list[Sighting]:
        for sighting in sightings:
            if sighting.strength_hz > STRONG_HZ:
                self._causes = _with_latest(self._causes, sighting, 1.5 * self._interval_s)
        genuine = []
        for sighting in sightings:
            causes = [
                cause
                for cause in self._causes
                if abs(cause.time_s - sighting.time_s) < 1.5 * self._interval_s
                and is_spur(sighting, cause, self._tuning)
            ]
            # One of a radar's many sweeps may fit by chance, which must not condemn a whole track.
            if self._is_spur(sighting) or not all(map(self._watch.claimant, causes)):
                self._spurs = _with_latest(self._spurs, sighting, _SPUR_S)
            elif not causes:
                genuine.append(sighting)
        return genuine

    def _is_spur(self, sighting: Sighting) -> bool:
        return any(_is_same_ray(sighting, spur) for spur in self._spurs)

    def _is_foreign(self, sighting: Sighting) -> bool:
        return self._watch.claimant(sighting) is not None or self._is_spur(sighting)

    def _doubtful_until_s(self, track: Track) -> float:
        """When a radar that sent this would have sent two more."""
        first, last = track.sightings[0], track.sightings[-1]
        low_hz, high_hz = sorted((first.frequency_hz, last.frequency_hz))
        heard_s = last.time_s - first.time_s + self._look_s
        margin_hz = abs(first.rate_hz_per_s) * self._interval_s
        short = high_hz - low_hz < WIDEST_HZ and heard_s < LONGEST_PERIOD_S
        if not (short and is_confined((low_hz, high_hz), self._band_hz, margin_hz)):
            return -math.inf
        # Stations may hide some of them, but the slowest radar is not waited for so long.
        wait_s = 2 * min(2 * heard_s / LEAST_ON_AIR, LONGEST_PERIOD_S)
        return first.time_s + wait_s + 2 * self._interval_s


def _with_latest(sightings: list[Sighting], new: Sighting, kept_s: float) -> list[Sighting]:
    """Lightning makes a sweep seem weaker in some looks, so each keeps its greatest strength."""
    recent = [s for s in sightings if s.time_s > new.time_s - kept_s]
    strength_hz = max(s.strength_hz for s in (new, *recent) if _is_same_ray(s, new))
    return [*(s for s in recent if not _is_same_ray(s, new)), replace(new, strength_hz=strength_hz)]


def _is_same_ray(a: Sighting, b: Sighting) -> bool:
    return a.rate_hz_per_s == b.rate_hz_per_s and abs(a.chirp_time_s() - b.chirp_time_s()) < 0.001
