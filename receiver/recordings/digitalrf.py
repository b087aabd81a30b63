"""Digital RF: finished recordings, and ring buffers that another program is still writing."""

import bisect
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
from receiver.errors import InputError
from receiver.recordings.base import TIME_SOURCE, Extent, Recording, check_limits, required
from receiver.recordings.datatypes import Datatype, blank_unusable
from receiver.settings.radio import RecordingOptions
from receiver.stream import Block, Buffer, Silence, Stream, band_of, blank
from timing.mapping import TimeMapping

PROPERTIES = "drf_properties.h5"
_POLL_S = 0.1
# A ring buffer this far behind the clock has lost its writer, and the sweeps since are missed.
_STALE_S = 30
_DAMAGE = (OSError, KeyError, ValueError, IndexError)


class DigitalRf(Recording):
    format_name = "digital_rf"

    def __init__(self, path: Path, options: RecordingOptions, follow: bool = False) -> None:
        super().__init__(path)
        for key in ("datatype", "sample_rate_hz", "start_time"):
            if getattr(options, key) is not None:
                raise InputError(f"{path}: Digital RF states its own {key}; leave that setting out")
        self._follow = follow
        self._top, self._names = _channels(path, options.channels)
        try:
            self._reader = digital_rf.DigitalRFReader(str(self._top))
            facts = [self._reader.get_properties(name) for name in self._names]
        except _DAMAGE as error:
            raise InputError(f"{path}: {PROPERTIES} cannot be read: {error}") from error
        kinds = {_kind(properties) for properties in facts}
        if len(kinds) > 1:
            raise InputError(f"{path}: the channels differ in sample rate or type")
        rate_hz, self._datatype = kinds.pop()
        self._widths = [int(properties["num_subchannels"]) for properties in facts]
        check_limits(path, rate_hz, sum(self._widths))
        self._file_s = Fraction(int(facts[0]["file_cadence_millisecs"]), 1000)
        self._mapping = TimeMapping(
            0, Fraction(0), rate_hz, TIME_SOURCE, options.time_uncertainty_s
        )

        bounds = self._bounds()
        if bounds is None and not follow:
            raise InputError(f"{path} holds no readable samples")
        self._first, self._end = bounds or (0, 0)
        self._next = self._end if follow else self._first
        self._tunings = self._read_tunings(options.center_frequency_hz)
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
            self._first, self._end = self._bounds() or (self._first, self._end)
            # What the ring buffer has dropped meanwhile is a gap.
            self._next = max(self._next, self._first)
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

    def close(self) -> None:
        self._reader.close()

    def _waiting(self) -> Silence:
        now_s = Fraction(time.time_ns(), 10**9)
        behind_s = now_s - self._mapping.instant_of(self._end)
        # A buffer that is being filled from an old recording has no tie to the clock.
        if not _STALE_S + self._file_s < behind_s or self._lag_s() > 3600:
            return Silence()
        return Silence(now_s - _STALE_S - self._file_s, "nothing is writing the ring buffer")

    def _lag_s(self) -> float:
        """From the time of the newest samples to when they were written."""
        for name in digital_rf.ilsdrf(str(self._top / self._names[0]), reverse=True, **_DATA_ONLY):
            if (file := Path(name)).exists():
                return file.stat().st_mtime - float(self._mapping.instant_of(self._end))
        return 0.0

    def _bounds(self) -> tuple[int, int] | None:
        bounds = [self._reader.get_bounds(name) for name in self._names]
        if any(None in pair for pair in bounds):
            return None
        # The library passes over unreadable files at either end without a word.
        for reverse in (False, True) if not self._follow else ():
            folder = str(self._top / self._names[0])
            outermost = next(digital_rf.ilsdrf(folder, reverse=reverse, **_DATA_ONLY))
            self._readable(Path(outermost))
        return max(int(first) for first, _ in bounds), min(int(last) for _, last in bounds) + 1

    def _readable(self, file: Path) -> bool:
        try:
            h5py.File(file).close()
        except OSError as error:
            self.note(f"{file.name} is truncated or damaged, and is left out ({error})")
            return False
        return True

    def _skip_absent_files(self) -> None:
        """Jump to the next file, so that a gap of hours is not walked through."""
        folder = str(self._top / self._names[0])
        after = digital_rf.util.sample_to_datetime(self._next, float(self.stream.sample_rate_hz))
        for name in digital_rf.ilsdrf(folder, starttime=after, **_DATA_ONLY):
            file_s = Fraction(Path(name).stem.rpartition("@")[2])
            if file_s + self._file_s > self._mapping.instant_of(self._next):
                if file_s > self._mapping.instant_of(self._next) + 10 * self._file_s:
                    self._next = min(int(self._mapping.index_at(file_s)), self._end)
                return

    def _fill(self, samples: Raw, start: int) -> NDArray[np.bool_]:
        """Returns which samples are missing from any channel."""
        count = samples.shape[1]
        missing = np.zeros(count, bool)
        channel = 0
        for name, width in zip(self._names, self._widths, strict=True):
            try:
                runs = self._reader.read(start, start + count - 1, name)
            except _DAMAGE as error:
                if not (self._follow and isinstance(error, FileNotFoundError)):
                    self.note(f"a file of channel {name} is truncated or damaged ({error})")
                runs = {}
            absent = np.ones(count, bool)
            for first, values in runs.items():
                run = slice(int(first) - start, int(first) - start + len(values))
                stored = self._as_parts(values, width)
                self._datatype.convert(stored, samples[channel : channel + width, run])
                absent[run] = _filler(stored)
            missing |= absent
            channel += width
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

    def _read_tunings(self, given_hz: float | None) -> list[tuple[int, float]]:
        """(first index, centre frequency), from the metadata that GNU Radio's writers keep."""
        tunings: list[tuple[int, float]] = []
        folder = self._top / self._names[0] / "metadata"
        # The library deletes metadata files that it cannot open, so it is shown only sound ones.
        if given_hz is None and folder.is_dir() and all(map(self._readable, folder.rglob("*.h5"))):
            try:
                reader = digital_rf.DigitalMetadataReader(str(folder))
                entries = reader.read(*reader.get_bounds())
            except _DAMAGE as error:
                self.note(f"its metadata cannot be read ({error})")
                entries = {}
            for index, entry in entries.items():
                if "center_frequencies" in entry:
                    center_hz = float(np.ravel(entry["center_frequencies"])[0])
                    if not tunings or tunings[-1][1] != center_hz:
                        tunings.append((int(index), center_hz))
        if given_hz is None and self._datatype.real:
            given_hz = 0.0
        return tunings or [(0, required(given_hz, self.path, "center_frequency_hz"))]


_DATA_ONLY = {"recursive": False, "include_dmd": False, "include_drf_properties": False}


def _channels(path: Path, wanted: list[str] | None) -> tuple[Path, list[str]]:
    """The top folder and the channels to read, given either that folder or a channel's."""
    path = path.resolve()
    if (path / PROPERTIES).is_file():
        return path.parent, wanted or [path.name]
    found = sorted(file.parent.name for file in path.glob(f"*/{PROPERTIES}"))
    if not found:
        raise InputError(f"{path} is a folder, but not Digital RF: there is no {PROPERTIES}")
    if (not wanted and len(found) > 1) or not set(wanted or []) <= set(found):
        raise InputError(
            f"{path} has the channels {', '.join(found)}: "
            "choose with --channel, or channels in [radio]"
        )
    return path, wanted or found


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
