"""The sweeps that a search of the whole recording found, each received from its very start."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from receiver.errors import InputError
from receiver.pipeline.agenda import describe
from receiver.pipeline.layout import Layout
from receiver.pipeline.matching import match_sweeps
from receiver.pipeline.reception import Reception
from receiver.settings import Settings
from receiver.settings.sounder import FOUND_PRIORITY
from receiver.stream import Stream
from receiver.survey.finder import Detection, Stage
from receiver.survey.known import load_transmitters
from receiver.survey.schedules import sounder_for
from timing.instants import exact, format_instant
from timing.schedule import Sweep

log = logging.getLogger(__name__)

# A reception is opened this early, so that its window and filters are ready for the first sample.
_LEAD_S = 1
# The settings take a smaller number for one given in MHz by mistake.
_LOWEST_HZ = 1000.0


@dataclass(frozen=True)
class Surveyed:
    sweeps: Sequence[Detection]
    #: Also receive the sweeps that were not heard, but are due by a schedule that was.
    learns: bool = True


class Appointments:
    """Hands out the found sweeps in the order of the recording."""

    def __init__(self, surveyed: Surveyed, settings: Settings, stream: Stream) -> None:
        assert settings.search is not None
        self._settings, self._stream = settings, stream
        self._stages: list[Stage] = ["refined", "ended"] if surveyed.learns else ["refined"]
        self._most = settings.search.max_sweeps
        self._known = load_transmitters(settings.search.transmitters)
        self._band_hz = max(stream.coverage_hz[0], _LOWEST_HZ), stream.coverage_hz[1]
        listed = {match.detection for match in match_sweeps(settings, surveyed.sweeps)}
        unlisted = (heard for heard in surveyed.sweeps if heard not in listed)
        self._coming = deque(sorted(unlisted, key=self._enters_s))
        self._going = deque(sorted(surveyed.sweeps, key=_last_heard_s))

    def due(self, until_s: Fraction, under_way: list[Reception]) -> list[Reception]:
        """The receptions to open for the samples up to `until_s`."""
        opened: list[Reception] = []
        while self._coming and self._enters_s(self._coming[0]) < until_s + _LEAD_S:
            heard = self._coming.popleft()
            found = [r for r in under_way if r.layout.sounder.priority == FOUND_PRIORITY]
            try:
                if len(found) + len(opened) < self._most:
                    opened.append(self._reception(heard))
                elif self._most:
                    raise InputError(f"[search] max_sweeps allows only {self._most} at once")
            except InputError as error:
                which = (
                    f"{heard.rate_hz_per_s / 1e3:g} kHz/s at {format_instant(heard.chirp_time_s)}"
                )
                log.warning("no ionogram of the sweep of %s: %s", which, error)
        return opened

    def events(self, until_s: Fraction | None) -> list[tuple[Stage, Detection]]:
        """As the live search's, for the sweeps last heard by then; with None, for all the rest."""
        gone = []
        while self._going and (until_s is None or _last_heard_s(self._going[0]) <= until_s):
            gone.append(self._going.popleft())
        return [(stage, heard) for heard in gone for stage in self._stages]

    def _enters_s(self, heard: Detection) -> Fraction:
        return heard.chirp_time_s + exact(self._band_hz[0] / heard.rate_hz_per_s)

    def _reception(self, heard: Detection) -> Reception:
        if heard.rate_hz_per_s < 0:
            raise InputError("it runs downwards")
        sounder, chirp_time_s = sounder_for(heard, self._known, self._band_hz)
        layout = Layout(sounder, self._settings, self._stream)
        sweep = Sweep(chirp_time_s, exact(sounder.rate_hz_per_s), sounder.start_hz, sounder.stop_hz)
        attributes = describe(layout, sweep, self._settings.station, self._stream)
        return Reception(layout, sweep, self._stream, attributes)


def _last_heard_s(heard: Detection) -> Fraction:
    return heard.chirp_time_s + exact(heard.high_hz / heard.rate_hz_per_s)
