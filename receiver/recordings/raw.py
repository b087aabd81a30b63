"""Files of bare samples, described by their name or by options, and SDRangel's .sdriq."""

import struct
import zlib
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from receiver.errors import InputError
from receiver.recordings.base import Recording, UnstatedError, check_limits, required
from receiver.recordings.datatypes import Datatype
from receiver.recordings.flat import Contents, FlatRecording, Segment, whole_samples
from receiver.recordings.names import stated_by
from receiver.recordings.stated import MILLISECOND, Facts, Stamp, Stated
from receiver.settings.radio import RecordingOptions
from timing.instants import exact

DATATYPE_BY_SUFFIX = {
    ".cu8": "cu8",
    ".cs8": "ci8",
    ".ci8": "ci8",
    ".cs16": "ci16_le",
    ".ci16": "ci16_le",
    ".sc16": "ci16_le",
    ".cs32": "ci32_le",
    ".cf32": "cf32_le",
    ".fc32": "cf32_le",
    ".cfile": "cf32_le",
}
SDRIQ = ".sdriq"
# Rate, centre, start, bits in a part, padding, and the CRC-32 of all those.
_SDRIQ_HEADER = struct.Struct("<IQQI4xI")
_SDRIQ_DATATYPES = {16: "ci16_le", 24: "ci32_le"}
# Until August 2021 the start was in seconds. As milliseconds, this would be in 1973.
_SDRIQ_MILLISECONDS_FROM = 10**11


def datatype_named_by(name: str) -> str | None:
    named, suffix = stated_by(name), Path(name).suffix.lower()
    # SatDump, whose names give the rate, once left the c out. Elsewhere .s16 may be real samples.
    without_c = DATATYPE_BY_SUFFIX.get(f".c{suffix[1:]}") if named.sample_rate_hz else None
    return DATATYPE_BY_SUFFIX.get(suffix) or without_c or named.datatype


def open_raw(path: Path, options: RecordingOptions) -> Recording:
    if path.suffix.lower() in (".ziq", ".ziq2"):
        raise InputError(f"{path}: SatDump's compressed ZIQ cannot be read; record as cs16 or WAV")
    name = options.datatype or datatype_named_by(path.name)
    datatype = Datatype.parse(required(name, path, "datatype"))
    return _open(Facts(path, options, stated_by(path.name)), "raw", datatype, 0, [])


def open_sdriq(path: Path, options: RecordingOptions) -> Recording:
    with path.open("rb") as file:
        head = file.read(_SDRIQ_HEADER.size)
    if len(head) < _SDRIQ_HEADER.size:
        raise InputError(f"{path} holds no samples")
    rate_hz, center_hz, start, bits, checksum = _SDRIQ_HEADER.unpack(head)
    header, problems = Stated(), []
    if checksum == zlib.crc32(head[:-4]) and bits in _SDRIQ_DATATYPES:
        step_s = MILLISECOND if start >= _SDRIQ_MILLISECONDS_FROM else Fraction(1)
        stamp, name = Stamp(start * step_s, step_s, utc=True), _SDRIQ_DATATYPES[bits]
        header = Stated(stamp, float(center_hz), sample_rate_hz=rate_hz, datatype=name)
    else:
        problems.append("its header is damaged, and is not used")
    try:
        datatype = Datatype.parse(required(options.datatype or header.datatype, path, "datatype"))
        if not options.datatype:
            datatype = replace(datatype, bits=bits)
        facts = Facts(path, options, stated_by(path.name), header)
        return _open(facts, "sdriq", datatype, _SDRIQ_HEADER.size, problems)
    except UnstatedError as error:
        if problems:
            raise InputError(f"{path}: {problems[0]}\n{error}") from error
        raise


def _open(
    facts: Facts, format_name: str, datatype: Datatype, offset_bytes: int, problems: list[str]
) -> Recording:
    path = facts.path
    given_hz = facts.options.sample_rate_hz or facts.header.sample_rate_hz
    rate_hz = exact(required(given_hz or facts.name.sample_rate_hz, path, "sample_rate_hz"))
    check_limits(path, rate_hz, 1)
    center_hz = facts.center_frequency_hz(datatype.real)
    mapping, precision = facts.timing(rate_hz)
    count = whole_samples(path.stat().st_size - offset_bytes, datatype.sample_bytes, problems)
    segments = [Segment(offset_bytes, count, 0, mapping, center_hz, 0)]
    contents = Contents(
        datatype, 1, rate_hz, segments, problems, precision=precision, remarks=facts.remarks
    )
    with ExitStack() as held:
        file = held.enter_context(path.open("rb"))
        return FlatRecording(path, format_name, file, contents, held)
