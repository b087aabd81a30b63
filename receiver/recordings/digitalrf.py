"""Digital RF: finished recordings, and ring buffers that another program is still writing."""

import bisect
import glob
import logging
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import digital_rf
import h5py
import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Raw
from receiver.errors import InputError, OperationError
from receiver.recordings.base import TIME_SOURCE, Extent, Recording, check_limits, required
from receiver.recordings.datatypes import Datatype, blank_unusable, exchange_parts
from receiver.recordings.digitalrf_channels import (
    DAMAGE,
    PROPERTIES,
    choose_channels,
    read_tunings,
)
from receiver.settings.radio import RecordingOptions
from receiver.stream import Block, Buffer, Silence, Stream, band_of, blank
from timing.instants import to_datetime
from timing.mapping import TimeMapping

log = logging.getLogger(__name__)

_POLL_S = 0.1
# A ring buffer this far behind the clock has lost its writer, and the sweeps since are missed.
_STALE_S = 30
_DATA_ONLY = {"recursive": False, "include_dmd": False, "include_drf_properties": False}


class DigitalRf(Recording):
    format_name = "digital_rf"

    def __init__(self, path: Path, options: RecordingOptions, follow: bool = False) -> None:
        super().__init__(path)
        for key in ("datatype", "sample_rate_hz", "start_time"):
            if getattr(options, key) is not None:
                raise InputError(f"{path}: Digital RF states its own {key}; leave that setting out")
        self._follow = follow
        self._channels = choose_channels(path, options.channels)
        # Gaps are sought in the first channel, since a sample must be in all of them.
        self._folder = str(self._channels[0].folder)
        self._reader, facts = self._open()
        kinds = {_kind(properties) for properties in facts}
        if len(kinds) > 1:
            raise InputError(f"{path}: the channels differ in sample rate or type")
        rate_hz, self._datatype = kinds.pop()
        self._widths = []
        for channel, properties in zip(self._channels, facts, strict=True):
            width = int(properties["num_subchannels"])
            if (channel.subchannel or 0) >= width:
                raise InputError(f"{path}: {channel.name} has the subchannels 0 to {width - 1}")
            self._widths.append(width if channel.subchannel is None else 1)
        check_limits(path, rate_hz, sum(self._widths))
        # Otherwise gaps are left out of the files, and the lowest integer is a clipped sample.
        self._filled = any(properties.get("is_continuous", True) for properties in facts)
        self._file_s = Fraction(int(facts[0]["file_cadence_millisecs"]), 1000)
        self._mapping = TimeMapping(
            0, Fraction(0), rate_hz, TIME_SOURCE, options.time_uncertainty_s
        )

        bounds = self._bounds()
        if bounds is None and not follow:
            raise InputError(f"{path} holds no readable samples")
        self._first, self._end = bounds or (0, 0)
        self._next = self._end if follow else self._first
        center_hz = options.center_frequency_hz
        self._overruled = center_hz is not None
        stated = [] if self._overruled else read_tunings(self._channels, rate_hz, self.note)
        if center_hz is None and self._datatype.real:
            center_hz = 0.0
        self._tunings = stated or [(0, required(center_hz, path, "center_frequency_hz"))]
        bands = [band_of(hz, float(rate_hz), self._datatype.real) for _, hz in self._tunings]
        self.stream = Stream(
            rate_hz,
            (min(band[0] for band in bands), max(band[1] for band in bands)),
            self._datatype.working,
            sum(self._widths),
            self._datatype.real,
            self._datatype.full_scale,
        )

    def read(self, buffer: Buffer) -> Block | Silence | None:
        if self._next >= self._end and self._follow:
            self._catch_up()
            if self._next >= self._end:
                time.sleep(_POLL_S)
                return self._waiting()
        if self._next >= self._end:
            return None
        start = self._next
        tuning = max(bisect.bisect(self._tunings, start, key=lambda entry: entry[0]) - 1, 0)
        # A block stays within one file, so that a damaged file costs no more than itself.
        file_end = self._mapping.index_at(
            (self._mapping.instant_of(start) // self._file_s + 1) * self._file_s
        )
        limits = [self._end, start + self.stream.block_samples, -(-file_end // 1)]
        self._next = min(limits + [index for index, _ in self._tunings[tuning + 1 : tuning + 2]])
        self.progress = (self._next - self._first) / (self._end - self._first)

        samples = self.stream.view(buffer, self._next - start)
        missing = self._fill(samples, start)
        if missing.all():
            self._skip_absent_files()
            return Silence(self._mapping.instant_of(self._next), "the recording has a gap")
        if self.swap_iq:
            exchange_parts(samples)
        gaps = blank(samples, missing) if missing.any() else np.empty((0, 2), np.intp)
        center_hz = self._tunings[tuning][1]
        band_hz = band_of(center_hz, float(self.stream.sample_rate_hz), self.stream.real)
        return Block(samples, start, self._mapping, center_hz, band_hz, tuning, gaps)

    def extents(self) -> Iterator[Extent]:
        """Reads everything, since filler can be told from signal in no other way."""
        buffer = self.stream.new_buffer()
        last = None
        while self._next < self._end:
            if not isinstance(block := self.read(buffer), Block):
                continue
            for start, stop in (block.index + block.delivered()).tolist():
                start_s, end_s = self._mapping.instant_of(start), self._mapping.instant_of(stop)
                center_hz = block.center_frequency_hz
                if last and (last.end_s, last.center_frequency_hz) == (start_s, center_hz):
                    last = Extent(last.start_s, end_s, center_hz)
                elif start < stop:
                    yield from [last] if last else []
                    last = Extent(start_s, end_s, center_hz)
        yield from [last] if last else []

    def outline(self) -> tuple[Extent, Extent]:
        start_s, end_s = map(self._mapping.instant_of, (self._first, self._end))
        first, last = (Extent(start_s, end_s, self._tunings[at][1]) for at in (0, -1))
        return first, last

    def close(self) -> None:
        self._reader.close()

    def _open(self) -> tuple[Any, list[dict[str, Any]]]:
        top = str(self._channels[0].folder.parent)
        if glob.escape(top) != top:
            raise InputError(f"{top}: the Digital RF library cannot read a path with [, * or ?")
        try:
            reader = digital_rf.DigitalRFReader(top)
            return reader, [reader.get_properties(channel.name) for channel in self._channels]
        except DAMAGE as error:
            raise InputError(f"{self.path}: {PROPERTIES} cannot be read: {error}") from error

    def _catch_up(self) -> None:
        """With the writer of a ring buffer, which may have been retuned or started afresh."""
        bounds = self._bounds()
        if bounds is None or bounds[1] == self._end:
            return
        # Indices count samples since 1970, so a new rate moves them all far away.
        if not bounds[0] <= self._end < bounds[1]:
            kinds = {_kind(properties) for properties in self._open()[1]}
            if kinds != {(self.stream.sample_rate_hz, self._datatype)}:
                raise OperationError(f"{self.path}: its writer has changed the sample rate or type")
        self._first, self._end = bounds
        # What the ring buffer has dropped meanwhile is a gap.
        self._next = max(self._next, self._first)
        if not self._overruled:
            self._follow_retunes()

    def _follow_retunes(self) -> None:
        rate_hz, (low_hz, high_hz) = self.stream.sample_rate_hz, self.stream.coverage_hz
        since_s = self._mapping.instant_of(self._next)
        # A file that is caught half written is no fault of the recording, and is read next time.
        for index, center_hz in read_tunings(self._channels, rate_hz, log.warning, since_s):
            if index > self._tunings[-1][0] and center_hz != self._tunings[-1][1]:
                band_hz = band_of(center_hz, float(rate_hz), self.stream.real)
                if band_hz[0] < low_hz or band_hz[1] > high_hz:
                    raise OperationError(
                        f"{self.path}: its writer has retuned to {center_hz / 1e6:.9g} MHz, "
                        "for which no sweeps were planned"
                    )
                self._tunings.append((index, center_hz))

    def _waiting(self) -> Silence:
        now_s = Fraction(time.time_ns(), 10**9)
        behind_s = now_s - self._mapping.instant_of(self._end)
        # A buffer that is being filled from an old recording has no tie to the clock.
        if not _STALE_S + self._file_s < behind_s or self._lag_s() > 3600:
            return Silence()
        return Silence(now_s - _STALE_S - self._file_s, "nothing is writing the ring buffer")

    def _lag_s(self) -> float:
        """From the time of the newest samples to when they were written."""
        for name in digital_rf.ilsdrf(self._folder, reverse=True, **_DATA_ONLY):
            if (file := Path(name)).exists():
                return file.stat().st_mtime - float(self._mapping.instant_of(self._end))
        return 0.0

    def _bounds(self) -> tuple[int, int] | None:
        bounds = [self._reader.get_bounds(channel.name) for channel in self._channels]
        if any(None in pair for pair in bounds):
            return None
        # The library passes over unreadable files at either end without a word.
        for reverse in (False, True) if not self._follow else ():
            outermost = Path(next(digital_rf.ilsdrf(self._folder, reverse=reverse, **_DATA_ONLY)))
            try:
                h5py.File(outermost).close()
            except OSError as error:
                self.note(f"{outermost.name} is truncated or damaged, and is left out ({error})")
        return max(int(first) for first, _ in bounds), min(int(last) for _, last in bounds) + 1

    def _skip_absent_files(self) -> None:
        """Jump to the next file, so that a gap of hours is not walked through."""
        next_s = self._mapping.instant_of(self._next)
        # The listing goes by when files begin, and the current one may hold more samples.
        after = to_datetime(next_s - self._file_s)
        for name in digital_rf.ilsdrf(self._folder, starttime=after, **_DATA_ONLY):
            file_s = Fraction(Path(name).stem.rpartition("@")[2])
            if file_s + self._file_s > next_s:
                if file_s > next_s + 10 * self._file_s:
                    self._next = min(int(self._mapping.index_at(file_s)), self._end)
                return

    def _fill(self, samples: Raw, start: int) -> NDArray[np.bool_]:
        """Returns which samples are missing from any channel."""
        count = samples.shape[1]
        missing = np.zeros(count, bool)
        row = 0
        for channel, width in zip(self._channels, self._widths, strict=True):
            try:
                runs = self._reader.read(start, start + count - 1, channel.name, channel.subchannel)
            except DAMAGE as error:
                if not (self._follow and isinstance(error, FileNotFoundError)):
                    self.note(f"a file of channel {channel.name} is truncated or damaged ({error})")
                runs = {}
            absent = np.ones(count, bool)
            for first, values in runs.items():
                run = slice(int(first) - start, int(first) - start + len(values))
                stored = self._as_parts(values, width)
                self._datatype.convert(stored, samples[row : row + width, run])
                absent[run] = _filler(stored) & self._filled
            missing |= absent
            row += width
        if samples.dtype.kind == "f":
            samples[:, missing] = 0
            for first, stop in blank_unusable(samples):
                missing[first:stop] = True
        return missing

    def _as_parts(self, values: NDArray[Any], width: int) -> Raw:
        part = values.dtype[0] if values.dtype.names else values.real.dtype
        return (
            np.ascontiguousarray(values).view(part).reshape(len(values), width, -1).swapaxes(0, 1)
        )


def _kind(properties: dict[str, Any]) -> tuple[Fraction, Datatype]:
    rate_hz = Fraction(
        int(properties["sample_rate_numerator"]), int(properties["sample_rate_denominator"])
    )
    letter = "f" if properties["H5Tget_class"] == h5py.h5t.FLOAT else "i"
    stored = np.dtype(f"{letter}{properties['H5Tget_size']}")
    return rate_hz, Datatype(stored, not properties["is_complex"])


def _filler(stored: Raw) -> NDArray[np.bool_] | bool:
    """Integer samples at the type's lowest value in every part were never recorded."""
    if stored.dtype.kind == "u":
        raise InputError(
            "Digital RF of unsigned integers cannot be read: its filler is a valid value"
        )
    if stored.dtype.kind == "f" or stored.min() > (lowest := np.iinfo(stored.dtype).min):
        return False
    return np.asarray((stored == lowest).all(axis=(0, 2)))
