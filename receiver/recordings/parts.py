"""Where each of several files lies in time, and whether it continues the file before it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import TypeAlias

from receiver.errors import InputError
from receiver.recordings.base import Precision, Recording, UnstatedError, check_instant
from receiver.settings.radio import RecordingOptions
from receiver.stream import Stream
from timing.instants import format_instant, parse_instant

Opener: TypeAlias = Callable[[Path, RecordingOptions], Recording]

# A program reads the clock a buffer or two after the sample came, and Windows' ticks are 16 ms.
_JITTER_S = Fraction(3, 100)
# How far the crystal of a radio may run from that of its computer.
_DRIFT = Fraction(1, 10**4)
# A steady difference beyond this is no crystal's.
_WORST_DRIFT = Fraction(1, 10**3)


@dataclass(frozen=True)
class Part:
    """What a file says of itself. It is not held open, as there may be thousands."""

    path: Path
    options: RecordingOptions
    format_name: str
    stream: Stream
    start_s: Fraction
    end_s: Fraction
    center_frequency_hz: float
    precision: Precision
    remarks: tuple[str, ...]

    @classmethod
    def of(cls, path: Path, options: RecordingOptions, opener: Opener) -> "Part":
        with closing(opener(path, options)) as recording:
            first, last = recording.outline()
            return cls(
                path,
                options,
                recording.format_name,
                recording.stream,
                first.start_s,
                last.end_s,
                first.center_frequency_hz,
                recording.precision,
                tuple(recording.remarks),
            )

    def difference_from(self, other: "Part") -> str | None:
        """What keeps the two from being one stream of samples, if anything does."""
        mine, theirs = self.stream, other.stream
        # Each of a KiwiSDR's files has its own measured rate.
        measured = not (self.precision.resolution_s or other.precision.resolution_s)
        if abs(mine.sample_rate_hz / theirs.sample_rate_hz - 1) > (_DRIFT if measured else 0):
            rates_hz = float(mine.sample_rate_hz), float(theirs.sample_rate_hz)
            return "sample rate ({:.10g} and {:.10g} Hz)".format(*rates_hz)
        if (mine.channels, mine.real) != (theirs.channels, theirs.real):
            return "number of channels"
        if (mine.dtype, mine.full_scale) != (theirs.dtype, theirs.full_scale):
            return "datatype"
        return None


@dataclass(frozen=True)
class Placed:
    """A part on the recording's time line."""

    part: Part
    #: Added to the file's own times, where the count of samples knows better than they do.
    shift_s: Fraction = Fraction(0)
    #: Whether its samples follow those before them with none missing.
    continues: bool = False
    #: How much of its beginning the files before it hold too.
    overlap_s: Fraction = Fraction(0)
    #: How far it may be misplaced against the files before it, by the rounding of their times.
    doubt_s: Fraction = Fraction(0)

    @property
    def start_s(self) -> Fraction:
        return self.part.start_s + self.shift_s + self.overlap_s

    @property
    def end_s(self) -> Fraction:
        return self.part.end_s + self.shift_s

    @property
    def is_redundant(self) -> bool:
        return self.start_s >= self.end_s


def parts_of(
    paths: Sequence[Path], options: RecordingOptions, opener: Opener, problems: list[str]
) -> list[Part]:
    """In order of time. A file that cannot be read is left out, and added to `problems`."""
    if options.start_time is not None:
        return _from_given_start(paths, options, opener)
    parts = []
    for path in paths:
        try:
            parts.append(Part.of(path, options, opener))
        except InputError as error:
            if isinstance(error, UnstatedError) or not path.exists():
                raise
            problems.append(str(error))
    if not parts:
        raise InputError(problems[0])
    return sorted(parts, key=order_in_time)


def _from_given_start(
    paths: Sequence[Path], options: RecordingOptions, opener: Opener
) -> list[Part]:
    """It is that of the earliest file, and the others move with it."""
    own, parts = options.model_copy(update={"start_time": None, "time_zone": None}), []
    try:
        parts = sorted((Part.of(path, own, opener) for path in paths), key=order_in_time)
    except UnstatedError as error:
        if error.key != "start_time":
            raise
    start_s = parse_instant(options.start_time or "")
    # Tools that split a file give every piece the time of the whole, if any.
    if not parts or parts[0].start_s == parts[-1].start_s:
        return list(_end_to_end(paths, start_s, options, opener))
    shift_s = start_s - parts[0].start_s
    return [
        replace(_starting(p.start_s + shift_s, p.path, options, opener), precision=p.precision)
        for p in parts
    ]


def order_in_time(part: Part) -> tuple[Fraction, list[str | int]]:
    return part.start_s, _name_order(part.path)


def _name_order(path: Path) -> list[str | int]:
    """Puts part2 before part10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]


def _starting(start_s: Fraction, path: Path, options: RecordingOptions, opener: Opener) -> Part:
    check_instant(path, start_s)
    return Part.of(path, options.model_copy(update={"start_time": format_instant(start_s)}), opener)


def _end_to_end(
    paths: Sequence[Path], start_s: Fraction, options: RecordingOptions, opener: Opener
) -> Iterator[Part]:
    numbered = len({tuple(_name_order(path)[::2]) for path in paths}) == 1
    order = "of their numbers" if numbered else "given"
    remark = f"the files state no times of their own, and are read end to end in the order {order}"
    for path in sorted(paths, key=_name_order) if numbered else paths:
        part = _starting(start_s, path, options, opener)
        # The start was rounded to a nanosecond, which must not add up to a gap.
        start_s += part.end_s - part.start_s
        yield replace(
            part, precision=Precision(Fraction(1, 10**9)), remarks=(*part.remarks, remark)
        )


def place(parts: Sequence[Part]) -> Iterator[Placed]:
    """`parts` are in order of time."""
    last = Placed(parts[0])
    # Where the samples were last placed by a stated time; from there on they are counted.
    anchor_s = last.start_s
    yield last
    for part in parts[1:]:
        placed = _after(last, part, last.end_s - anchor_s)
        yield placed
        if not placed.is_redundant:
            last = placed
            anchor_s = anchor_s if placed.continues else placed.start_s


def _after(last: Placed, part: Part, counted_s: Fraction) -> Placed:
    """Two files meet if their times allow it. The count of samples then gives the second's time."""
    before, rate_hz = last.part, part.stream.sample_rate_hz
    resolution_s = min(before.precision.resolution_s, part.precision.resolution_s)
    if before.format_name != part.format_name:
        resolution_s = max(before.precision.resolution_s, part.precision.resolution_s)

    host_clock = before.precision.host_clock or part.precision.host_clock
    jitter_s, drift = (_JITTER_S, _DRIFT) if host_clock else (Fraction(0), Fraction(0))
    if (vouched_s := part.options.time_uncertainty_s) is not None:
        jitter_s = min(jitter_s, 2 * Fraction(vouched_s))
    jitter_s = max(jitter_s, 1 / (2 * rate_hz))

    # By the two files' own times. A step forward of one whole digit is more often a gap than a
    # rounding; a step back is not.
    step_s, slack_s = (
        part.start_s - before.end_s,
        jitter_s + drift * (before.end_s - before.start_s),
    )
    meets = -(resolution_s + slack_s) < step_s < max(resolution_s, slack_s)
    # By the count, in which gaps and overlaps that are too short to show have added up.
    lead_s = part.start_s - last.end_s
    in_step = abs(lead_s) < resolution_s + jitter_s + _WORST_DRIFT * counted_s * host_clock
    # A copy of a short file must not pass for the next one.
    repeats = (part.start_s, part.end_s) == (before.start_s, before.end_s)
    if meets and in_step and not repeats:
        shift_s = -lead_s if part.precision.resolution_s else Fraction(0)
        return Placed(part, shift_s, continues=True, doubt_s=last.doubt_s)
    # Where the count has run ahead of the clock, that must not eat into a gap or an overlap.
    shift_s = last.shift_s if lead_s <= 0 and not meets else Fraction(0)
    overlap_s = max(last.end_s - part.start_s - shift_s, Fraction(0))
    return Placed(part, shift_s, overlap_s=overlap_s, doubt_s=resolution_s)
