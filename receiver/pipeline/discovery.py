"""Act on what the search finds: report it, receive it at once, and expect it again."""

from fractions import Fraction
from typing import Any

from receiver.errors import InputError
from receiver.ionogram import FORMAT_VERSION
from receiver.pipeline.agenda import describe
from receiver.pipeline.layout import Layout
from receiver.pipeline.reception import Reception
from receiver.settings import Settings
from receiver.settings.sounder import FOUND_PRIORITY, Sounder
from receiver.settings.survey import Search
from receiver.stream import Block, Stream
from receiver.survey.finder import Detection, Finder, Stage
from receiver.survey.findings import DetectionReport, RadarReport
from receiver.survey.known import at_rate, departure_s, load_transmitters, same_rate
from receiver.survey.logbook import Logbook, entry_of
from receiver.survey.schedules import Learnt, learn, sounder_for
from timing.instants import exact
from timing.schedule import Sweep

# A learnt schedule is dropped after this many periods of silence, and learnt again if it returns.
_FORGET_PERIODS = 6
# Learning again takes time in the signal path, so it looks only at the latest sweeps of one rate.
_LEARN_FROM = 200
# The ionogram of a sweep that may yet prove to be a radar's waits at most this long.
_HOLD_S = 30.0


class Discovery:
    def __init__(
        self, search: Search, settings: Settings, stream: Stream, logbook: Logbook
    ) -> None:
        self.settings = settings
        self._search, self._stream, self._logbook = search, stream, logbook
        self._known = load_transmitters(search.transmitters)
        listed_rates = [sounder.rate_hz_per_s for sounder in settings.sounder]
        self.finder = Finder(search, stream, self._known, listed_rates)
        self._learnt = learn(logbook.detections, self._known)
        self.detections = 0
        # The receptions of found sweeps with their true ends, and the sweeps that found no room.
        self._opened: dict[Detection, tuple[Reception, float]] = {}
        self._waiting: list[Detection] = []

    def expected(self, now_s: Fraction) -> list[Sounder]:
        """Learnt schedules that are still alive, and that the user has not listed."""
        return [
            entry.sounder
            for entry in sorted(self._learnt, key=lambda entry: -entry.sweeps)
            if _alive(entry, now_s, self._stream.coverage_hz[1])
            and not self._listed(entry.sounder.rate_hz_per_s, entry.last_heard_s, 0.0)
        ][: self._search.max_sweeps]

    def act(
        self,
        events: list[tuple[Stage, Detection]],
        block: Block | None,
        receptions: list[Reception],
    ) -> list[DetectionReport | RadarReport | Logbook]:
        """Adds to `receptions` and drops a radar's. `block` is the latest, or None at the end."""
        products: list[DetectionReport | RadarReport | Logbook] = []
        for stage, detection in events:
            # An ionogram, and so a schedule, needs a sweep that runs upwards.
            if stage == "found" and detection.rate_hz_per_s > 0:
                self._waiting.append(detection)
            elif stage == "withdrawn":
                self._waiting = [other for other in self._waiting if other != detection]
                if detection in self._opened and self._opened[detection][0] in receptions:
                    receptions.remove(self._opened[detection][0])
            elif stage == "refined":
                self.detections += 1
                products.append(self._report(detection))
            elif stage == "ended" and detection.rate_hz_per_s > 0:
                products.append(self._remember(detection))
        if block is not None:
            self._open_waiting(block, receptions)
        radars = self.finder.new_radars()
        return products + [RadarReport(self._header(radar.entry())) for radar in radars]

    def _open_waiting(self, block: Block, receptions: list[Reception]) -> None:
        self._opened = {key: held for key, held in self._opened.items() if held[0] in receptions}
        if not (self._opened or self._waiting):
            return
        now_s = float(block.end_s)
        done = sum(end_s <= now_s for _, end_s in self._opened.values())
        followed = [r for r in receptions if r.layout.sounder.priority == FOUND_PRIORITY]
        while self._waiting and len(followed) - done < self._search.max_sweeps:
            found = self._waiting.pop(0)
            for reception in self._receive(found, block, followed):
                self._opened[found] = reception, reception.end_s
                followed.append(reception)
                receptions.append(reception)
        top_hz = self._stream.coverage_hz[1]
        self._waiting = [
            d for d in self._waiting if now_s < d.chirp_time_s + top_hz / d.rate_hz_per_s
        ]
        unsettled = self.finder.unsettled()
        for found, (reception, end_s) in self._opened.items():
            reception.end_s = end_s + _HOLD_S * (found in unsettled)

    def _listed(self, rate: float, chirp_time_s: Fraction, at_hz: float) -> Sounder | None:
        for sounder in self.settings.sounder:
            if same_rate(sounder.rate_hz_per_s, rate):
                arrival_s = at_rate(chirp_time_s, rate, sounder.rate_hz_per_s, at_hz)
                schedule = sounder.schedule()
                sent_s = schedule.chirp_time_s + exact(sounder.offset_s)
                if departure_s(arrival_s, schedule.period_s, sent_s, sounder.delay_is_relative):
                    return sounder
        return None

    def _receive(
        self, found: Detection, block: Block, followed: list[Reception]
    ) -> list[Reception]:
        rate = found.rate_hz_per_s
        passes_s = found.chirp_time_s + exact(found.high_hz / rate)
        if self._listed(rate, found.chirp_time_s, found.high_hz) or any(
            r.holds(rate, found.high_hz, passes_s) for r in followed
        ):
            return []
        band_hz = (
            -(-float(block.end_s - found.chirp_time_s) * rate // 1e4) * 1e4,
            self._stream.coverage_hz[1],
        )
        if band_hz[1] - band_hz[0] < 20e3:
            return []
        sounder, chirp_time_s = sounder_for(found, self._known, band_hz)
        try:
            layout = Layout(sounder, self.settings, self._stream)
        except InputError:
            # The band is too narrow for an ionogram at this rate; the sweep is still reported.
            return []
        sweep = Sweep(chirp_time_s, exact(sounder.rate_hz_per_s), sounder.start_hz, sounder.stop_hz)
        attributes = describe(layout, sweep, self.settings.station, self._stream)
        return [Reception(layout, sweep, self._stream, attributes)]

    def _report(self, detection: Detection) -> DetectionReport:
        which = detection.rate_hz_per_s, detection.chirp_time_s, detection.high_hz
        listed, known = self._listed(*which), detection.sender(self._known)
        names = {
            "listed_as": listed.name if listed else None,
            "transmitter": known[0].name if known else None,
        }
        return DetectionReport(self._header(entry_of(detection) | names))

    def _header(self, entry: dict[str, Any]) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "station": self.settings.station.name,
            **entry,
            "simulated": int(self._stream.simulated),
        }

    def _remember(self, detection: Detection) -> Logbook:
        self._logbook = self._logbook.plus(detection)
        rate = detection.rate_hz_per_s
        alike = [d for d in self._logbook.detections if same_rate(d.rate_hz_per_s, rate)]
        others = [e for e in self._learnt if not same_rate(e.sounder.rate_hz_per_s, rate)]
        self._learnt = others + learn(alike[-_LEARN_FROM:], self._known)
        return self._logbook


def _alive(entry: Learnt, now_s: Fraction, top_hz: float) -> bool:
    sounder = entry.sounder
    left_band_s = entry.last_heard_s + exact(top_hz / sounder.rate_hz_per_s)
    return entry.last_heard_s <= now_s < left_band_s + _FORGET_PERIODS * exact(sounder.period_s)
