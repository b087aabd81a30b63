"""The chunks of a WAV file, whatever its writer did with their sizes.

The `wave` module stops at the first data chunk, and knows neither floats nor RF64.
"""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from receiver.errors import InputError

_HEADERS = (b"fmt ", b"fact", b"ds64", b"auxi", b"rcvr")
_MAX_HEADER_BYTES = 2**16
_NAME = re.compile(rb"[ -~]{4}")
_WRAP_BYTES = 2**32
# What stands for the size until the recorder closes the file. SatDump writes four dashes.
_PLACEHOLDERS = (0, 0xFFFFFFFF, int.from_bytes(b"----"))
# Past 4 GiB SatDump lays an RF64 header over its shorter one, and still counts what that covers.
_SATDUMP_DATA_AT, _SATDUMP_COVERED_BYTES = 80, 36
# More than this after the data, and in no chunk, is samples that the size had not caught up with.
_MAX_STRAY_BYTES = 2**16
# A KiwiSDR's chunks average 1 kB. A file of far smaller ones would only waste time and memory.
_FREE_CHUNKS, _MIN_MEAN_CHUNK_BYTES = 1000, 128


@dataclass
class Riff:
    headers: dict[bytes, bytes] = field(default_factory=dict)
    #: Offset and size of each data chunk, and the KiwiSDR stamp before it.
    data: list[tuple[int, int, bytes | None]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_riff(path: Path, file: IO[bytes]) -> Riff:
    if not is_wav(file.read(12)):
        raise InputError(f"{path} is not a WAV file")
    end, riff, stamp, chunks = path.stat().st_size, Riff(), None, 0
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        at, chunks = file.tell(), chunks + 1
        if not _NAME.fullmatch(name):
            riff.problems.append(f"damaged: nothing can be read beyond byte {at - 8:,}")
            break
        if chunks > _FREE_CHUNKS + at // _MIN_MEAN_CHUNK_BYTES:
            raise InputError(
                f"{path} is over the limit of {_FREE_CHUNKS:,} WAV chunks and one more for every "
                f"{_MIN_MEAN_CHUNK_BYTES} bytes"
            )
        if name == b"data":
            if stamp is None:
                size = _data_size(file, at, size, end, riff)
            if size > end - at:
                riff.problems.append(f"truncated: {size - end + at:,} bytes of data are missing")
                size = end - at
            riff.data.append((at, size, stamp))
            stamp = None
        elif name == b"kiwi":
            stamp = file.read(min(size, 16))
        elif name in _HEADERS:
            riff.headers[name] = file.read(min(size, _MAX_HEADER_BYTES))
        # An odd size is followed by a byte of padding, which some writers leave out.
        padded = size % 2 and (
            _ends_chunk(file, at + size + 1, end) or not _ends_chunk(file, at + size, end)
        )
        file.seek(at + size + padded)
    return riff


def _data_size(file: IO[bytes], at: int, stated: int, end: int, riff: Riff) -> int:
    room = end - at
    if stated == 0xFFFFFFFF and len(sizes := riff.headers.get(b"ds64", b"")) >= 16:
        stated = int.from_bytes(sizes[8:16], "little")
        if (at, stated - room) == (_SATDUMP_DATA_AT, _SATDUMP_COVERED_BYTES):
            return room
    # The largest size that fits and has the stated low 32 bits.
    size = stated + max(room - stated, 0) // _WRAP_BYTES * _WRAP_BYTES
    if size and _ends_chunk(file, at + size + size % 2, end):
        return size
    if stated in _PLACEHOLDERS:
        return room
    if size != stated and _ends_chunk(file, at + stated + stated % 2, end):
        return stated
    if room - stated > _MAX_STRAY_BYTES:
        riff.remarks.append(
            f"its header counts {stated:,} bytes of samples, but they go on to the end of the "
            "file; all are read"
        )
        return room
    return stated


def _ends_chunk(file: IO[bytes], at: int, end: int) -> bool:
    """Whether the file ends here, give or take a byte of padding, or another chunk begins."""
    if at >= end:
        return at <= end + 1
    file.seek(at)
    header = file.read(8)
    fits = at + 8 + int.from_bytes(header[4:], "little") <= end
    return bool(_NAME.fullmatch(header[:4])) and (fits or header[:4] == b"data")
