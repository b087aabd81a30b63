"""IQ in WAV files, as SDR programs write them: I left and Q right, or one real channel."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from receiver.errors import InputError
from receiver.recordings import kiwi
from receiver.recordings.base import Precision, Recording, check_limits
from receiver.recordings.datatypes import Datatype
from receiver.recordings.flat import Contents, FlatRecording, Segment, whole_samples
from receiver.recordings.names import is_audio, stated_by
from receiver.recordings.riff import read_riff
from receiver.recordings.stated import MILLISECOND, Facts, Stamp, Stated
from receiver.settings.radio import RecordingOptions
from timing.instants import exact
from timing.mapping import TimeMapping

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "u8",
    (_PCM, 16): "i16_le",
    (_PCM, 24): "i24_le",
    (_PCM, 32): "i32_le",
    (_FLOAT, 32): "f32_le",
    (_FLOAT, 64): "f64_le",
}
_SECOND = Fraction(1)
_PCMRECORD_START = "user.unixstarttime"


def open_wav(path: Path, options: RecordingOptions) -> Recording:
    with ExitStack() as held:
        file = held.enter_context(path.open("rb"))
        riff = read_riff(path, file)
        datatype, header_rate_hz = _format(path, riff.headers.get(b"fmt ", b""))
        if options.datatype:
            datatype = Datatype.parse(options.datatype)
        rate_hz = exact(options.sample_rate_hz or header_rate_hz)
        check_limits(path, rate_hz, 1)
        facts = Facts(path, options, stated_by(path.name), _stated_in(riff.headers), riff.remarks)
        _mend_pcmrecord(facts, riff.headers)
        if is_audio(path.name) and not datatype.real:
            facts.remarks.append("its name says that it holds demodulated audio, not I and Q")
        center_hz = facts.center_frequency_hz(datatype.real)
        remarks = list(facts.remarks)
        mapping, precision = facts.timing(rate_hz)
        counts = [whole_samples(n, datatype.sample_bytes, riff.problems) for _, n, _ in riff.data]

        stamps = [stamp for _, _, stamp in riff.data]
        if timed := kiwi.place(stamps, counts, mapping.instant_s, rate_hz, riff.problems):
            # The stated start gave only the week, so its doubts do not matter.
            (rate_hz, places), precision, facts.remarks = timed, Precision(), remarks
        else:
            if any(stamps):
                facts.remarks.append("the KiwiSDR had no GNSS time")
                mapping = mapping.warned(facts.remarks[-1])
            places = list(_end_to_end(counts, mapping))
        segments = [
            Segment(offset, count, index, mapping, center_hz, coherence)
            for (offset, _, _), count, (index, mapping, coherence) in zip(
                riff.data, counts, places, strict=False
            )
        ]
        contents = Contents(
            datatype,
            1,
            rate_hz,
            segments,
            riff.problems,
            precision=precision,
            remarks=facts.remarks,
        )
        return FlatRecording(path, "KiwiSDR WAV" if any(stamps) else "WAV", file, contents, held)


def _end_to_end(counts: list[int], mapping: TimeMapping) -> Iterator[kiwi.Place]:
    index = 0
    for count in counts:
        yield index, mapping, 0
        index += count


def _format(path: Path, header: bytes) -> tuple[Datatype, int]:
    if len(header) < 16:
        raise InputError(f"{path}: the WAV header has no format")
    tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", header)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(header[24:26], "little")
    if bits == 24 and frame_bytes == 4 * channels:
        bits = 32
    if (tag, bits) not in _DATATYPES or channels not in (1, 2):
        raise InputError(
            f"{path} has {channels} channels of {bits} bits in format {tag}. One or two channels "
            "of 8 to 32-bit PCM or of floats can be read: convert with `sox IN -e float OUT`"
        )
    return Datatype.parse(("r" if channels == 1 else "c") + _DATATYPES[tag, bits]), rate_hz


def _stated_in(headers: dict[bytes, bytes]) -> Stated:
    auxi = headers.get(b"auxi", b"")
    found = _spectravue(auxi), _sdr_console(auxi), _perseus(headers.get(b"rcvr", b""))
    return next((stated for stated in found if stated != Stated()), Stated())


def _spectravue(auxi: bytes) -> Stated:
    """The start and the stop as Windows' SYSTEMTIME, which has no zone, then the frequency."""
    with suppress(ValueError, struct.error):
        year, month, _, day, hour, minute, second, ms = struct.unpack_from("<8H", auxi)
        center_hz = float(int.from_bytes(auxi[32:36], "little")) or None
        if not any(auxi[:16]):
            return Stated(None, center_hz)
        whole = Stamp.of(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
        # Writers that do not know the milliseconds leave them at zero.
        fine = Stamp(whole.clock_s + ms * MILLISECOND, MILLISECOND, utc=False)
        return Stated(fine if 0 < ms < 1000 else whole, center_hz)
    return Stated()


def _sdr_console(auxi: bytes) -> Stated:
    """XML, in UTF-16 or UTF-8. Two numbers need no parser, and so no entity is ever expanded."""
    text = auxi.replace(b"\0", b"")
    center, start = (
        re.search(rb"\b%s\s*=\s*[\"'](\d{1,12}(?:\.\d{1,9})?)[\"']" % name, text)
        for name in (b"RadioCenterFreq", b"UTCSeconds")
    )
    return Stated(
        Stamp(Fraction(start[1].decode()), _SECOND, utc=True) if start else None,
        float(center[1]) or None if center else None,
    )


def _perseus(rcvr: bytes) -> Stated:
    """The frequency, a code for the rate, and Unix seconds."""
    if len(rcvr) < 12:
        return Stated()
    center_hz, _, start_s = struct.unpack_from("<III", rcvr)
    return Stated(Stamp(Fraction(start_s), _SECOND, utc=True), float(center_hz) or None)


def _mend_pcmrecord(facts: Facts, headers: dict[bytes, bytes]) -> None:
    """pcmrecord's header is on UTC, but keeps only the last digit of the milliseconds.

    Its name has the tenths, and an extended attribute, which few copies keep, has them all.
    """
    form, stated, named = headers.get(b"fmt ", b""), facts.header.start, facts.name.start
    # No other writer gives a plain format the length of an extensible one.
    by_header = len(form) == 40 and form[0] in (_PCM, _FLOAT) and b"fact" in headers
    by_name = named is not None and named.utc and named.resolution_s == Fraction(1, 10)
    if stated is None or stated.clock_s % 1 >= 10 * MILLISECOND or not (by_header or by_name):
        return
    start = Stamp(Fraction(int(stated.clock_s)), _SECOND, utc=True)
    with suppress(OSError, AttributeError, ValueError):
        text = os.getxattr(facts.path, _PCMRECORD_START).decode()
        if re.fullmatch(rf"{start.clock_s}\.\d{{9}}", text):
            start = Stamp(Fraction(text), Fraction(1, 10**9), utc=True)
    if start.resolution_s == _SECOND and not facts.options.start_time:
        facts.remarks.append("pcmrecord's header has the milliseconds wrong, so they are not used")
    facts.header = replace(facts.header, start=start)
