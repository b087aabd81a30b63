"""Recordings whose samples lie interleaved in one file: SigMF, WAV and raw IQ."""

import hashlib
import lzma
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import IO

import numpy as np

from receiver.errors import InputError
from receiver.recordings.base import Extent, Precision, Recording, check_instant, check_limits
from receiver.recordings.datatypes import Datatype, blank_unusable, exchange_parts, suspicion
from receiver.stream import Block, Buffer, Stream, band_of
from timing.mapping import TimeMapping

#: What reading a damaged file or archive can raise.
READ_ERRORS = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class Segment:
    """Consecutive samples in the file."""

    offset_bytes: int
    count: int
    index: int
    mapping: TimeMapping
    center_frequency_hz: float
    coherence: int

    def extent(self) -> Extent:
        start_s, end_s = (self.mapping.instant_of(self.index + n) for n in (0, self.count))
        return Extent(start_s, end_s, self.center_frequency_hz)


@dataclass(frozen=True)
class Contents:
    """How to read the file."""

    datatype: Datatype
    channels: int
    sample_rate_hz: Fraction
    segments: Sequence[Segment]
    problems: Sequence[str] = ()
    simulated: bool = False
    #: Of the whole file, checked as it is read.
    sha512: str | None = None
    precision: Precision = field(default_factory=Precision)
    remarks: Sequence[str] = ()


class FlatRecording(Recording):
    def __init__(
        self, path: Path, format_name: str, file: IO[bytes], contents: Contents, held: ExitStack
    ) -> None:
        super().__init__(path)
        self.format_name = format_name
        self._file, self._contents = file, contents
        self.precision, self.remarks = contents.precision, list(contents.remarks)
        self._segments = [segment for segment in contents.segments if segment.count > 0]
        for problem in contents.problems:
            self.note(problem)
        if not self._segments:
            raise InputError("\n".join([f"{path} holds no samples", *self.problems()]))
        check_limits(path, contents.sample_rate_hz, contents.channels)
        first, last = self.outline()
        check_instant(path, first.start_s)
        check_instant(path, last.end_s)
        datatype, rate_hz = contents.datatype, float(contents.sample_rate_hz)
        bands = [band_of(s.center_frequency_hz, rate_hz, datatype.real) for s in self._segments]
        self.stream = Stream(
            contents.sample_rate_hz,
            (min(band[0] for band in bands), max(band[1] for band in bands)),
            datatype.working,
            contents.channels,
            datatype.real,
            datatype.full_scale,
            contents.simulated,
        )
        self._total = sum(segment.count for segment in self._segments)
        self._segment = self._within = self._done = self._hashed_bytes = 0
        self._hash = hashlib.sha512()
        file.seek(self._segments[0].offset_bytes)
        if looks := suspicion(file.read(65536), datatype):
            self.note(f"the datatype seems mislabelled: the samples look like {looks}")
        self._held = held.pop_all()

    def extents(self) -> Iterator[Extent]:
        return (segment.extent() for segment in self._segments)

    def outline(self) -> tuple[Extent, Extent]:
        return self._segments[0].extent(), self._segments[-1].extent()

    def read(self, buffer: Buffer) -> Block | None:
        if self._segment == len(self._segments):
            return None
        stream, datatype = self.stream, self._contents.datatype
        segment = self._segments[self._segment]
        size = stream.channels * datatype.sample_bytes
        wanted = min(stream.block_samples, segment.count - self._within)
        as_stored = datatype.stored == stream.dtype and stream.channels == 1 and not datatype.packed
        raw = buffer[: wanted * size] if as_stored else np.empty(wanted * size, np.uint8)
        count = self._fill(raw, segment.offset_bytes + self._within * size) // size

        samples = stream.view(buffer, count)
        if not as_stored:
            stored = datatype.values(raw[: count * size])
            stored = stored.reshape(count, stream.channels, stream.parts)
            datatype.convert(stored.swapaxes(0, 1), samples)
        index = segment.index + self._within
        self._advance(count, cut_short=count < wanted)
        if count == 0:
            return None
        if self.swap_iq:
            exchange_parts(samples)
        gaps = blank_unusable(samples)
        center_hz = segment.center_frequency_hz
        band_hz = band_of(center_hz, float(stream.sample_rate_hz), stream.real)
        return Block(samples, index, segment.mapping, center_hz, band_hz, segment.coherence, gaps)

    def _fill(self, raw: Buffer, offset_bytes: int) -> int:
        filled = 0
        try:
            self._hash_up_to(offset_bytes)
            self._file.seek(offset_bytes)
            # In pieces, so that damage to an archive costs only the piece that holds it.
            while got := self._file.readinto(raw[filled : filled + 2**18].data):  # type: ignore[attr-defined]
                filled += got
        except READ_ERRORS as error:
            self.note(f"cannot be read beyond byte {offset_bytes + filled:,} of its data: {error}")
        if self._contents.sha512 and offset_bytes == self._hashed_bytes:
            self._hash.update(raw[:filled].data)
            self._hashed_bytes += filled
        return filled

    def _hash_up_to(self, end_bytes: int) -> None:
        """The checksum also covers what is not read as samples, such as headers."""
        if self._contents.sha512 and self._hashed_bytes < end_bytes:
            self._file.seek(self._hashed_bytes)
            while piece := self._file.read(min(end_bytes - self._hashed_bytes, 2**18)):
                self._hash.update(piece)
                self._hashed_bytes += len(piece)

    def _check_hash(self) -> None:
        try:
            self._hash_up_to(sys.maxsize)
        except READ_ERRORS as error:
            self.note(f"cannot be read beyond byte {self._hashed_bytes:,} of its data: {error}")
        if self._contents.sha512 != self._hash.hexdigest():
            self.note("the data does not match core:sha512, so it is truncated or damaged")

    def _advance(self, count: int, cut_short: bool) -> None:
        self._within += count
        self._done += count
        self.progress = self._done / self._total
        if cut_short:
            self.note(f"truncated: only {self._done:,} of {self._total:,} samples could be read")
            self._segment = len(self._segments)
        elif self._within == self._segments[self._segment].count:
            self._segment, self._within = self._segment + 1, 0
            if self._done == self._total and self._contents.sha512:
                self._check_hash()

    def close(self) -> None:
        self._held.close()


def whole_samples(size_bytes: int, sample_bytes: int, problems: list[str]) -> int:
    count, spare = divmod(max(size_bytes, 0), sample_bytes)
    if spare:
        problems.append(
            f"truncated, or of another datatype: the data ends {spare} bytes into a sample of "
            f"{sample_bytes} bytes"
        )
    return count
