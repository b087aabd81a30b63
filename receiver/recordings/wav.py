"""IQ in WAV files, as SDR programs write them: I left and Q right, or one real channel."""

import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import IO

from receiver.errors import InputError
from receiver.recordings import kiwi
from receiver.recordings.base import TIME_SOURCE, Precision, Recording, check_limits, required
from receiver.recordings.datatypes import Datatype
from receiver.recordings.flat import Contents, FlatRecording, Segment, whole_samples
from receiver.settings.radio import RecordingOptions
from timing.instants import exact, parse_instant
from timing.mapping import TimeMapping

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "u8",
    (_PCM, 16): "i16_le",
    (_PCM, 32): "i32_le",
    (_FLOAT, 32): "f32_le",
    (_FLOAT, 64): "f64_le",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
# As in 20200813T065220Z_77500_iq.wav (KiwiSDR) and HDSDR_20200813_065220Z_7100kHz_RF.wav.
_TIME_IN_NAME = re.compile(r"(?<!\d)(\d{8})[T_](\d{6})Z")
_FREQUENCY_IN_NAME = re.compile(r"_(\d{1,10}(?:\.\d{1,6})?)([kM]?)Hz|\dT\d{6}Z_(\d{1,10})_")


@dataclass
class _Riff:
    headers: dict[bytes, bytes] = field(default_factory=dict)
    #: Offset and size of each data chunk, and the KiwiSDR stamp before it.
    data: list[tuple[int, int, bytes | None]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def open_wav(path: Path, options: RecordingOptions) -> Recording:
    with ExitStack() as held:
        file = held.enter_context(path.open("rb"))
        riff = _read_riff(path, file)
        datatype, header_rate_hz = _format(path, riff.headers.get(b"fmt ", b""))
        if options.datatype:
            datatype = Datatype.parse(options.datatype)
        rate_hz = exact(options.sample_rate_hz or header_rate_hz)
        check_limits(path, rate_hz, 1)
        auxi = riff.headers.get(b"auxi", b"")
        center_hz = options.center_frequency_hz
        if center_hz is None:
            center_hz = 0.0 if datatype.real else _stated_center_hz(path, auxi)
        center_hz = required(center_hz, path, "center_frequency_hz")
        start_s, warnings = _start(path, options, auxi)
        counts = [whole_samples(n, datatype.sample_bytes, riff.problems) for _, n, _ in riff.data]

        stamps = [stamp for _, _, stamp in riff.data]
        timed = kiwi.place(stamps, counts, start_s, rate_hz, riff.problems)
        if timed is not None:
            rate_hz, places = timed
        else:
            warnings += ("the KiwiSDR had no GNSS time",) * any(stamps)
            bound_s = options.time_uncertainty_s
            mapping = TimeMapping(0, start_s, rate_hz, TIME_SOURCE, bound_s, warnings)
            places = list(_end_to_end(counts, mapping))
        segments = [
            Segment(offset, count, index, mapping, center_hz, coherence)
            for (offset, _, _), count, (index, mapping, coherence) in zip(
                riff.data, counts, places, strict=False
            )
        ]
        resolution_s = Fraction(1, 1 if start_s.denominator == 1 else 1000)
        precision = Precision() if timed else Precision(resolution_s, host_clock=True)
        contents = Contents(datatype, 1, rate_hz, segments, riff.problems, precision=precision)
        return FlatRecording(path, "KiwiSDR WAV" if any(stamps) else "WAV", file, contents, held)


def _end_to_end(counts: list[int], mapping: TimeMapping) -> Iterator[kiwi.Place]:
    index = 0
    for count in counts:
        yield index, mapping, 0
        index += count


def _read_riff(path: Path, file: IO[bytes]) -> _Riff:
    """The `wave` module stops at the first data chunk, and knows neither floats nor RF64."""
    head, end, riff = file.read(12), path.stat().st_size, _Riff()
    if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
        raise InputError(f"{path} is not a WAV file")
    stamp = None
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        at = file.tell()
        if not re.fullmatch(rb"[ -~]{4}", name):
            riff.problems.append(f"damaged: nothing can be read beyond byte {at - 8:,}")
            break
        if name == b"data":
            if size == _UNKNOWN_SIZE and len(sizes := riff.headers.get(b"ds64", b"")) >= 16:
                size = int.from_bytes(sizes[8:16], "little")
            # A recorder that was killed, or wrote to a pipe, never filled in the size.
            if size in (0, _UNKNOWN_SIZE) and stamp is None:
                size = end - at
            if size > end - at:
                riff.problems.append(f"truncated: {size - end + at:,} bytes of data are missing")
                size = end - at
            riff.data.append((at, size, stamp))
            stamp = None
        elif name == b"kiwi":
            stamp = file.read(min(size, 16))
        elif name in (b"fmt ", b"auxi", b"ds64"):
            riff.headers[name] = file.read(min(size, 256))
        file.seek(at + size + size % 2)
    return riff


def _format(path: Path, header: bytes) -> tuple[Datatype, int]:
    if len(header) < 16:
        raise InputError(f"{path}: the WAV header has no format")
    tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", header)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(header[24:26], "little")
    if (tag, bits) not in _DATATYPES or channels not in (1, 2):
        raise InputError(
            f"{path} has {channels} channels of {bits} bits in format {tag}. One or two channels "
            "of 8, 16 or 32-bit PCM or of floats can be read: convert with `sox IN -e float OUT`"
        )
    return Datatype.parse(("r" if channels == 1 else "c") + _DATATYPES[tag, bits]), rate_hz


def _auxi_start(auxi: bytes) -> Fraction | None:
    """SpectraVue's chunk: two Windows SYSTEMTIMEs, then the frequency. Others put XML there."""
    with suppress(ValueError, struct.error):
        year, month, _, day, hour, minute, second, ms = struct.unpack_from("<8H", auxi)
        return parse_instant(
            f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{ms:03}"
        )
    return None


def _stated_center_hz(path: Path, auxi: bytes) -> float | None:
    if _auxi_start(auxi) is not None and (center_hz := int.from_bytes(auxi[32:36], "little")):
        return float(center_hz)
    if match := _FREQUENCY_IN_NAME.search(path.name):
        return float(Fraction(match[1] or match[3]) * {"k": 1000, "M": 10**6}.get(match[2], 1))
    return None


def _start(path: Path, options: RecordingOptions, auxi: bytes) -> tuple[Fraction, tuple[str, ...]]:
    if options.start_time:
        return parse_instant(options.start_time), ()
    named_s, stated_s = None, _auxi_start(auxi)
    if match := _TIME_IN_NAME.search(path.name):
        with suppress(ValueError):
            named_s = parse_instant(f"{match[1]}T{match[2]}Z")
    # The header has milliseconds but no zone; the name has a zone.
    if stated_s is not None and named_s is None:
        return stated_s, ("the WAV header's time has no zone, and is taken as UTC",)
    if stated_s is not None and named_s is not None and abs(stated_s - named_s) < 2:
        return stated_s, ()
    return required(named_s, path, "start_time"), ("the time is from the file's name",)
