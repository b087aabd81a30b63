"""From SigMF metadata to the segments of its dataset.

The sigmf package's reader is not used for this: it cuts times to microseconds, and refuses a
truncated dataset whole.
"""

import bisect
import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import jsonschema
import sigmf.schema
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from receiver.errors import InputError
from receiver.recordings.base import TIME_SOURCE, Precision, check_limits, required
from receiver.recordings.datatypes import Datatype
from receiver.recordings.flat import Contents, Segment, whole_samples
from receiver.recordings.stated import Facts, Stamp
from receiver.settings.radio import Instant, RecordingOptions
from timing.instants import NS_PER_S, exact, parse_instant, stated_resolution_s
from timing.mapping import TimeMapping

MAX_METADATA_BYTES = 32 * 2**20
_MAX_CAPTURES, _MAX_EXTENSIONS = 250_000, 1000
# A capture costs as much as a block of samples, so a small file must not be made of little else.
_FREE_CAPTURES, _MIN_MEAN_CAPTURE_SAMPLES = 2000, 1000
#: Declares the `ionosonde:` keys in the recordings that this program writes.
EXTENSION = {"name": "ionosonde", "version": "1.0.0", "optional": True}
#: Marks a recording that holds one dechirped sweep instead of a radio's samples.
DECHIRPED_KEY = "ionosonde:dechirped"
# A later capture may overlap the one before by this much: stamps from a host clock jitter.
_MAX_OVERLAP_S = 1

_Count = Annotated[int, Field(ge=0, lt=2**63)]


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class _Extension(BaseModel):
    name: str = ""
    optional: bool = True


class _Global(_Core):
    datatype: str | None = None
    sample_rate: float | None = None
    num_channels: int = 1
    offset: _Count = 0
    trailing_bytes: _Count = 0
    dataset: str | None = None
    metadata_only: bool = False
    sha512: str | None = None
    #: Before version 1.0 of the specification this was an object, which is ignored.
    extensions: list[_Extension] | dict[str, Any] = []
    simulated: bool = Field(False, alias="ionosonde:simulated")
    time_uncertainty_s: float | None = Field(None, alias="ionosonde:time_uncertainty_s", ge=0)


class _Capture(_Core):
    sample_start: _Count = 0
    global_index: _Count | None = None
    header_bytes: _Count = 0
    frequency: float | None = Field(default=None, ge=-1e12, le=1e12)
    datetime: Instant | None = None


class Metadata(BaseModel):
    globals: _Global = Field(alias="global")
    captures: list[_Capture] = []
    _departure: str | None = None


def parse_metadata(text: str, path: Path) -> Metadata:
    try:
        values = json.loads(text)
        _check_lengths(values, path)
        metadata = Metadata.model_validate(values)
        if DECHIRPED_KEY in values["global"]:
            raise InputError(f"{path} is a dechirped sweep, for `process` or `phase` to analyse")
    except ValidationError as error:
        fault = error.errors()[0]
        where = " ".join(map(str, fault["loc"])) or "the file"
        raise InputError(
            f"{path}: {where}: {fault['msg'].removeprefix('Value error, ')}"
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON, so not SigMF metadata: {error}") from error
    metadata._departure = _departure_from_schema(values)
    return metadata


def _check_lengths(values: Any, path: Path) -> None:
    """Before the entries are validated one by one."""
    match values:
        case {"captures": [*captures]} if len(captures) > _MAX_CAPTURES:
            raise InputError(f"{path} has more than the limit of {_MAX_CAPTURES:,} captures")
        case {"global": {"core:extensions": [*extensions]}} if len(extensions) > _MAX_EXTENSIONS:
            raise InputError(f"{path} has more than the limit of {_MAX_EXTENSIONS:,} extensions")


def _departure_from_schema(values: dict[str, Any]) -> str | None:
    """Many recorders bend the specification in fields that do not matter here."""
    sample = {**values, "captures": values.get("captures", [])[:10], "annotations": []}
    validator = jsonschema.Draft202012Validator(sigmf.schema.get_schema())
    fault = next(validator.iter_errors(sample), None)
    return f"it departs from the SigMF schema: {fault.message:.200}" if fault else None


def contents_of(
    metadata: Metadata, size_bytes: int, path: Path, options: RecordingOptions
) -> Contents:
    facts = metadata.globals
    name = required(options.datatype or facts.datatype, path, "datatype")
    datatype = Datatype.parse(name.strip().lower())
    rate_hz = exact(required(options.sample_rate_hz or facts.sample_rate, path, "sample_rate_hz"))
    check_limits(path, rate_hz, facts.num_channels)
    captures = metadata.captures or [_Capture()]
    starts = [capture.sample_start for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"{path}: the captures are not in order of core:sample_start")
    if starts[0] >= facts.offset:
        starts = [start - facts.offset for start in starts]
    settled = Facts(path, options, remarks=[metadata._departure] if metadata._departure else [])
    if starts[0]:
        settled.remarks.append(
            f"no capture describes its first {starts[0]} samples, so they are left out"
        )

    problems = [
        f"it needs the SigMF extension {extension.name!r:.60}, which is not supported"
        for extension in facts.extensions
        if isinstance(extension, _Extension)
        and not extension.optional
        and extension.name != EXTENSION["name"]
    ]
    sample_bytes = datatype.sample_bytes * facts.num_channels
    end_bytes = size_bytes - facts.trailing_bytes
    samples = max(end_bytes, 0) // sample_bytes
    # Those beyond the end of a truncated file cost nothing.
    if (
        held := bisect.bisect(starts, samples)
    ) > _FREE_CAPTURES + samples // _MIN_MEAN_CAPTURE_SAMPLES:
        raise InputError(
            f"{path} has {held:,} captures (gaps, retunes or time stamps) in {samples:,} samples. "
            f"The limit is {_FREE_CAPTURES:,}, and one more for every "
            f"{_MIN_MEAN_CAPTURE_SAMPLES:,} samples"
        )
    timeline = _Timeline(settled, rate_hz, facts, datatype.real)
    segments: list[Segment] = []
    header_bytes = 0
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        header_bytes += capture.header_bytes
        offset_bytes = header_bytes + start * sample_bytes
        if offset_bytes > end_bytes:
            problems.append(f"truncated: the data ends before the capture at sample {start:,}")
            break
        left_bytes = end_bytes - offset_bytes
        if stop is not None:
            left_bytes = min(left_bytes, (stop - start) * sample_bytes)
        count = whole_samples(left_bytes, sample_bytes, problems)
        if segment := timeline.place(capture, offset_bytes, count):
            segments.append(segment)
        elif count:
            problems.append(f"the capture at sample {start:,} goes back in time, and is left out")
    sha512 = facts.sha512.lower() if facts.sha512 else None
    resolution_s = stated_resolution_s(captures[0].datetime or "")
    # A short stamp that is vouched for is exact, as when the radio was started on the second.
    if segments and (vouched_s := segments[0].mapping.uncertainty_s) is not None:
        resolution_s = min(resolution_s, max(Fraction(vouched_s), Fraction(1, NS_PER_S)))
    precision = Precision(resolution_s)
    return Contents(
        datatype,
        facts.num_channels,
        rate_hz,
        segments,
        problems,
        facts.simulated,
        sha512,
        precision,
        settled.remarks,
    )


class _Timeline:
    """Gives successive captures their place in one sample count."""

    def __init__(self, settled: Facts, rate_hz: Fraction, facts: _Global, real: bool) -> None:
        self._path, self._options, self._settled = settled.path, settled.options, settled
        self._rate_hz, self._real = rate_hz, real
        self._uncertainty_s = self._options.time_uncertainty_s
        if self._uncertainty_s is None:
            self._uncertainty_s = facts.time_uncertainty_s
        self._last: Segment | None = None
        # What `core:global_index` is ahead of our count, and whether any capture has stated it.
        self._lead, self._counted = 0, False
        # Options correct the first capture; the others move with it.
        self._shift_s, self._shift_hz = Fraction(0), 0.0

    def place(self, capture: _Capture, offset_bytes: int, count: int) -> Segment | None:
        segment = self._following(capture, self._last) if self._last else self._first(capture)
        if segment is not None:
            segment = self._last = replace(segment, offset_bytes=offset_bytes, count=count)
            if capture.global_index is not None:
                self._lead, self._counted = capture.global_index - segment.index, True
            elif not self._counted:
                self._lead = capture.sample_start - segment.index
        return segment

    def _first(self, capture: _Capture) -> Segment:
        options = self._options
        start = required(options.start_time or capture.datetime, self._path, "start_time")
        place = None if options.start_time else "metadata"
        start_s = self._settled.instant_s(Stamp.of(start), place)
        if capture.datetime:
            self._shift_s = start_s - parse_instant(capture.datetime)
        choices = (options.center_frequency_hz, capture.frequency, 0.0 if self._real else None)
        center_hz = required(
            next((c for c in choices if c is not None), None), self._path, "center_frequency_hz"
        )
        if capture.frequency is not None:
            self._shift_hz = center_hz - capture.frequency
        mapping = TimeMapping(0, start_s, self._rate_hz, TIME_SOURCE, self._uncertainty_s)
        return Segment(0, 0, 0, mapping.warned(*self._settled.warnings), center_hz, 0)

    def _following(self, capture: _Capture, last: Segment) -> Segment | None:
        end = index = last.index + last.count
        mapping, coherence = last.mapping, last.coherence
        if capture.global_index is not None:
            index = max(capture.global_index - self._lead, end)
        if capture.datetime:
            stamp_s = parse_instant(capture.datetime) + self._shift_s
            # A stamp that agrees with the count to its last digit adds nothing, and may be coarser.
            # Short ones such as 12:00:05.5 may be exact, so a microsecond is the most allowed.
            tolerance_s = min(stated_resolution_s(capture.datetime), Fraction(1, 10**6))
            if abs(stamp_s - mapping.instant_of(index)) >= tolerance_s:
                if stamp_s < mapping.instant_of(end) - _MAX_OVERLAP_S:
                    return None
                index = max(round(mapping.index_at(stamp_s)), end)
                if abs(stamp_s - mapping.instant_of(index)) > Fraction(2, 10**9):
                    mapping = replace(mapping, index=index, instant_s=stamp_s)
                    coherence += 1
        center_hz = last.center_frequency_hz
        if capture.frequency is not None and capture.frequency + self._shift_hz != center_hz:
            center_hz, coherence = capture.frequency + self._shift_hz, coherence + 1
        return Segment(0, 0, index, mapping, center_hz, coherence)
