"""Act on what the search finds: report it, receive it at once, and expect it again."""

from fractions import Fraction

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
from receiver.survey.findings import DetectionReport
from receiver.survey.known import at_rate, departure_s, load_transmitters, same_rate
from receiver.survey.logbook import Logbook, entry_of
from receiver.survey.schedules import Learnt, learn, sounder_for
from timing.instants import exact
from timing.schedule import Sweep

# A learnt schedule is dropped after this many periods of silence, and learnt again if it returns.
_FORGET_PERIODS = 6
# Learning again takes time in the signal path, so it looks only at the latest sweeps of one rate.
_LEARN_FROM = 200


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
    ) -> list[DetectionReport | Logbook]:
        """Adds to `receptions`. `block` is the latest, or None at the end."""
        products: list[DetectionReport | Logbook] = []
        for stage, detection in events:
            if stage == "found" and block is not None:
                receptions += self._receive(detection, block, receptions)
            elif stage == "refined":
                self.detections += 1
                products.append(self._report(detection))
            elif stage == "ended":
                products.append(self._remember(detection))
        return products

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
        self, found: Detection, block: Block, receptions: list[Reception]
    ) -> list[Reception]:
        rate = found.rate_hz_per_s
        followed = [r for r in receptions if r.layout.sounder.priority == FOUND_PRIORITY]
        passes_s = found.chirp_time_s + exact(found.high_hz / rate)
        if (
            self._listed(rate, found.chirp_time_s, found.high_hz)
            or len(followed) >= self._search.max_sweeps
            or any(r.holds(rate, found.high_hz, passes_s) for r in followed)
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
        return DetectionReport(
            {
                "format_version": FORMAT_VERSION,
                "station": self.settings.station.name,
                **entry_of(detection),
                "listed_as": listed.name if listed else None,
                "transmitter": known[0].name if known else None,
                "simulated": int(self._stream.simulated),
            }
        )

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
