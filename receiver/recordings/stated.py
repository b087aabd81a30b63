"""What a file's name and header state, and which to believe where they differ."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from receiver.errors import InputError
from receiver.recordings.base import TIME_SOURCE, Precision, check_instant, required
from receiver.settings.radio import RecordingOptions
from timing.instants import format_instant, parse_instant, stated_resolution_s
from timing.mapping import TimeMapping
from timing.zones import MAX_OFFSET_S, from_wall_clock, parse_zone, states_zone

MILLISECOND = Fraction(1, 1000)
# Every zone is a whole number of these from UTC.
_ZONE_STEP_S = 900
# A name and a header come from two readings of the clock, each of them rounded.
_SAME_TIME_S = 2
# Outside 1990 to 2100 a field holds something else than a time, such as zero.
_PLAUSIBLE_S = 631_152_000, 4_102_444_800


@dataclass(frozen=True)
class Stamp:
    """A time as it was written."""

    #: Unix seconds, if the clock was on UTC.
    clock_s: Fraction
    #: The unit of its last digit.
    resolution_s: Fraction
    #: Whether the clock is known to have been on UTC.
    utc: bool

    @classmethod
    def of(cls, text: str) -> "Stamp":
        return cls(parse_instant(text), stated_resolution_s(text), states_zone(text))

    @property
    def is_plausible(self) -> bool:
        return _PLAUSIBLE_S[0] <= self.clock_s < _PLAUSIBLE_S[1]


@dataclass(frozen=True)
class Stated:
    """By a name, or by a header."""

    start: Stamp | None = None
    center_frequency_hz: float | None = None
    #: The unit of that frequency's last digit.
    center_resolution_hz: float = 1.0
    sample_rate_hz: float | None = None
    datatype: str | None = None


@dataclass
class Facts:
    """Settles each fact from the options, the header and the name, and keeps what it assumed."""

    path: Path
    options: RecordingOptions
    name: Stated = field(default_factory=Stated)
    header: Stated = field(default_factory=Stated)
    #: For the terminal.
    remarks: list[str] = field(default_factory=list)
    #: For every product too.
    warnings: list[str] = field(default_factory=list)

    def center_frequency_hz(self, real: bool) -> float:
        if self.options.center_frequency_hz is not None:
            return self.options.center_frequency_hz
        if real:
            return 0.0
        named_hz, step_hz = self.name.center_frequency_hz, self.name.center_resolution_hz
        if (header_hz := self.header.center_frequency_hz) is not None:
            if named_hz is not None and abs(named_hz - header_hz) > step_hz:
                self.remarks.append(
                    f"its name says {named_hz / 1e6:.10g} MHz and its header "
                    f"{header_hz / 1e6:.10g} MHz; the header is taken"
                )
            return header_hz
        if step_hz > 1:
            self.remarks.append(
                f"the centre frequency is from its name, and so only good to {step_hz / 1e3:g} "
                "kHz; an error there shifts every delay. --center-frequency-hz sets it"
            )
        return required(named_hz, self.path, "center_frequency_hz")

    def timing(self, rate_hz: Fraction) -> tuple[TimeMapping, Precision]:
        """Of the first sample."""
        bound_s = self.options.time_uncertainty_s
        if self.options.start_time:
            start = Stamp.of(self.options.start_time)
            start_s = self.instant_s(start, None)
        else:
            start, place = self._choose()
            start_s = self.instant_s(start, place)
            if place == "name":
                self.warnings.append("the time is from the file's name")
            if bound_s is not None and max(Fraction(bound_s), MILLISECOND) < start.resolution_s:
                self._warn(
                    f"the start is stated only to {float(start.resolution_s):g} s, which the given "
                    "time uncertainty does not cover unless the recording began just then"
                )
        mapping = TimeMapping(0, start_s, rate_hz, TIME_SOURCE, bound_s, tuple(self.warnings))
        return mapping, Precision(start.resolution_s, host_clock=True)

    def instant_s(self, stamp: Stamp, place: str | None) -> Fraction:
        """`place` is where in the file the stamp stood, and None if the user gave it."""
        zone = self.options.time_zone
        if stamp.utc:
            if zone and place:
                self.remarks.append(f"the time in its {place} is UTC, so --time-zone is not used")
            return stamp.clock_s
        if zone is None:
            if place:
                warning = f"the time in the file's {place} has no zone, and is taken as UTC"
                self.warnings.append(warning)
                self.remarks.append(f"{warning}; if it is local time, give --time-zone")
            return stamp.clock_s
        try:
            return from_wall_clock(stamp.clock_s, parse_zone(zone))
        except (ValueError, OverflowError) as error:
            raise InputError(f"{self.path}: {error}") from error

    def _choose(self) -> tuple[Stamp, str]:
        """The hour comes from the stamp that is on UTC, and the digits from the finer one."""
        stamps = {
            place: stated.start
            for place, stated in (("header", self.header), ("name", self.name))
            if stated.start and stated.start.is_plausible
        }
        required(stamps or None, self.path, "start_time")
        place, *others = sorted(stamps, key=lambda place: not stamps[place].utc)
        if not others:
            return stamps[place], place
        taken, other = stamps[place], stamps[others[0]]
        ahead_s = other.clock_s - taken.clock_s
        zone_s = round(ahead_s / _ZONE_STEP_S) * _ZONE_STEP_S
        if abs(ahead_s - zone_s) >= _SAME_TIME_S or abs(zone_s) > MAX_OFFSET_S:
            self._warn(
                f"the times in the file's name and header differ by {abs(float(ahead_s)):.10g} s; "
                f"the {place}'s is taken"
            )
            return taken, place
        utc = taken.utc
        if zone_s:
            self.remarks.append(
                f"the times in its name and header differ by {abs(zone_s) / 3600:g} h: the "
                f"{others[0]}'s is taken for local time, and the {place}'s for UTC"
            )
            utc = True
        if other.resolution_s < taken.resolution_s:
            return Stamp(other.clock_s - zone_s, other.resolution_s, utc), others[0]
        return Stamp(taken.clock_s, taken.resolution_s, utc), place

    def _warn(self, warning: str) -> None:
        self.remarks.append(warning)
        self.warnings.append(warning)


def with_start_in_utc(options: RecordingOptions, path: Path) -> RecordingOptions:
    """A start that the user gives with no zone is in the zone that they give, if any."""
    if options.start_time is None or options.time_zone is None:
        return options
    start_s = Facts(path, options).instant_s(Stamp.of(options.start_time), None)
    check_instant(path, start_s)
    return options.model_copy(update={"start_time": format_instant(start_s)})
