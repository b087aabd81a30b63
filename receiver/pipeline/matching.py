"""Which listed sounder sent each sweep that the search heard, on a clock that may be wrong."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from receiver.settings import Settings
from receiver.settings.sounder import Sounder
from receiver.survey.finder import Detection
from receiver.survey.known import at_rate
from timing.instants import exact

# An uncorrected crystal changes the rate that is measured by twice its own error.
_RATE_TOLERANCE = 3e-4
# Two paths' delays differ by less than this, so sweeps this close show the same clock error.
_SAME_ERROR_S = 0.075


@dataclass(frozen=True)
class Match:
    detection: Detection
    sounder: Sounder
    #: Of the sweep in the sounder's schedule.
    number: int
    #: The strongest ray's chirp time at the sounder's own rate, by the station's clock.
    arrival_s: Fraction
    #: How long after the schedule that is: the ray's delay plus the clock's error.
    late_s: float
    #: The other listed sounders that could have sent it.
    rivals: tuple[str, ...] = ()


def match_sweeps(settings: Settings, detections: Sequence[Detection]) -> list[Match]:
    """Each detection goes to one scheduled sweep at most, and each of those takes one at most.

    One clock error moves all sounders alike, so the error that explains the most sounders is
    preferred, and then the smallest.
    """
    fits = [fit for sounder in settings.sounder for fit in _fits(sounder, settings, detections)]
    lateness_s: dict[Sounder, list[float]] = defaultdict(list)
    names: dict[Detection, dict[str, None]] = defaultdict(dict)
    for fit in sorted(fits, key=lambda fit: fit.late_s):
        lateness_s[fit.sounder].append(fit.late_s)
        names[fit.detection][fit.sounder.name] = None

    def rank(fit: Match) -> tuple[int, float]:
        earliest_s, latest_s = fit.late_s - _SAME_ERROR_S, fit.late_s + _SAME_ERROR_S
        agreeing = sum(
            bisect_left(times_s, earliest_s) < bisect_left(times_s, latest_s)
            for times_s in lateness_s.values()
        )
        return -agreeing, abs(fit.late_s)

    matches: dict[tuple[Sounder, int], Match] = {}
    taken: set[Detection] = set()
    for fit in sorted(fits, key=rank):
        if fit.detection not in taken and (fit.sounder, fit.number) not in matches:
            taken.add(fit.detection)
            rivals = tuple(name for name in names[fit.detection] if name != fit.sounder.name)
            matches[fit.sounder, fit.number] = replace(fit, rivals=rivals)
    return list(matches.values())


def _fits(sounder: Sounder, settings: Settings, detections: Sequence[Detection]) -> Iterator[Match]:
    """The detections that lie in one of the sounder's delay windows, give or take their clock."""
    analysis, schedule = sounder.analysis(settings.station.position), sounder.schedule()
    first_s = schedule.chirp_time_s + exact(sounder.offset_s)
    middle_s = exact(round((analysis.min_delay_s + analysis.max_delay_s) / 2, 9))
    for heard in detections:
        if abs(heard.rate_hz_per_s / sounder.rate_hz_per_s - 1) > _RATE_TOLERANCE:
            continue
        if heard.high_hz < sounder.start_hz or heard.low_hz > sounder.stop_hz:
            continue
        heard_hz = (heard.low_hz + heard.high_hz) / 2
        arrival_s = at_rate(
            heard.chirp_time_s, heard.rate_hz_per_s, sounder.rate_hz_per_s, heard_hz
        )
        number = round((arrival_s - first_s - middle_s) / schedule.period_s)
        late_s = float(arrival_s - first_s - number * schedule.period_s)
        error_s = heard.time_uncertainty_s or 0.0
        if analysis.min_delay_s - error_s <= late_s <= analysis.max_delay_s + error_s:
            yield Match(heard, sounder, number, arrival_s, late_s)
