"""Find straight lines of every slope in a spectrogram: sweeps whose rate is not known.

A frame of T seconds, mixed with one rate, keeps every sweep within 2 / T^2 of that rate in a bin or
two, so a few spectrograms cover all rates. Their power is summed along every line by Taylor's tree
(Astron. Astrophys. Suppl. 15, 367, 1974), which takes log N additions for a line of N frames. The
best lines are then lengthened one by one.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from dsp.arrays import Real, phasor
from dsp.search.subbands import Look
from dsp.tracks import Sighting

Cells: TypeAlias = NDArray[np.int16]

# The drifts that one spectrogram covers, in bins for each frame.
_DRIFTS = 4
_LISTED_FRAME_S = 0.02
# Cells are small integers, which add fast: this many for the mean noise, and at most this.
_UNIT, _CEILING = 8, 127
# Frames in a short line, which finds radars and strong sweeps, and in a long one.
_SHORT, _LONG = 32, 512
# Short lines are added up in single bytes: without these low bits, and limited to 2.5 standard
# deviations, so that a strong sweep adds little to the long lines that cross it.
_COARSE_BITS, _MOST_COARSE = 4, 7
_STRIP_BINS, _CHUNK_ROWS, _CHUNK_CELLS = 8192, 8, 2**16
# One line is taken from each run of this many bins, and of those one in so many is kept.
_RUN_BINS, _KEPT_RUNS = 8, 16
# Bins each side of a sweep that its side lobes reach.
_SKIRT_BINS = 5


@dataclass(frozen=True)
class Template:
    """A spectrogram's frame, and the sweeps that it serves."""

    samples: int
    #: Sizes of the slowest and the fastest rate.
    rates_hz_per_s: tuple[float, float]
    #: 1 for sweeps that run upwards, or -1.
    direction: int


def templates(
    width_hz: float, rates_hz_per_s: tuple[float, float], count: int, direction: int
) -> list[Template]:
    """Divide the rates among `count` spectrograms, with longer frames for the slower ones."""
    edges = np.linspace(math.sqrt(rates_hz_per_s[0]), math.sqrt(rates_hz_per_s[1]), count + 1) ** 2
    found = []
    for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        samples = max(int(width_hz * math.sqrt(_DRIFTS / (high - low))), 2)
        while samples > 2 and (
            samples != scipy.fft.next_fast_len(samples, real=True)
            or high * (samples / width_hz) ** 2 > int(low * (samples / width_hz) ** 2) + _DRIFTS
        ):
            samples -= 1
        found.append(Template(samples, (low, high), direction))
    return found


def template_at(width_hz: float, rate_hz_per_s: float) -> Template:
    """For one rate alone, which allows a far longer frame."""
    rate = abs(rate_hz_per_s)
    # The sweep should seldom leave its sub-band within a frame.
    samples = 2 ** max(int(math.log2(width_hz * min(_LISTED_FRAME_S, width_hz / rate / 3))), 1)
    half_hz_per_s = min((width_hz / samples) ** 2, rate / 2)
    direction = 1 if rate_hz_per_s > 0 else -1
    return Template(samples, (rate - half_hz_per_s, rate + half_hz_per_s), direction)


@dataclass(frozen=True)
class Lines:
    """Lines of one length, each by its middle frame, its bin there, and its bins for each frame."""

    frames: int
    frame: Real
    bin: Real
    drift: Real

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, which: Any) -> "Lines":
        return Lines(self.frames, self.frame[which], self.bin[which], self.drift[which])


class Spectrogram:
    """Power less its mean, by frame and bin. Downward sweeps are turned over to run upwards."""

    def __init__(self, look: Look, template: Template) -> None:
        self._direction = template.direction
        self.frame_s = template.samples / look.width_hz
        self._drifts = [rate * self.frame_s**2 for rate in template.rates_hz_per_s]
        self._first_drift = int(self._drifts[0])
        self._cells = _power(look, template.samples, template.direction * sum(self._drifts) / 2)
        if template.direction < 0:
            self._cells = np.ascontiguousarray(self._cells[:, ::-1])
        self._frames, self._bins = self._cells.shape

    @property
    def size(self) -> int:
        return self._cells.size

    def erase(self, sweep: Sighting) -> None:
        frame = np.arange(self._frames)
        frame = frame[
            abs((frame + 0.5) * self.frame_s - sweep.time_s) < sweep.duration_s / 2 + self.frame_s
        ]
        middle = self._bin_of(sweep.frequency_at((frame + 0.5) * self.frame_s))
        smear = abs(self._direction * sweep.rate_hz_per_s * self.frame_s**2 - sum(self._drifts) / 2)
        reach = _SKIRT_BINS + int(smear / 2)
        bins = np.rint(middle).astype(int)[:, None] + np.arange(-reach, reach + 1)
        self._cells[frame[:, None], bins.clip(0, self._bins - 1)] = 0

    def erase_band(self, low_hz: float, high_hz: float) -> None:
        first, last = sorted(round(self._bin_of(hz)) for hz in (low_hz, high_hz))
        self._cells[:, max(first, 0) : max(last + 1, 0)] = 0

    def sighting(self, lines: Lines, number: int) -> Sighting:
        line = lines[number]
        place = float(line.bin if self._direction > 0 else self._bins - 1 - line.bin)
        return Sighting(
            self._direction * max(float(line.drift), self._drifts[0]) / self.frame_s**2,
            (float(line.frame) + 0.5) * self.frame_s,
            place / self.frame_s,
            0.0,
            lines.frames * self.frame_s,
            1 / (lines.frames * self.frame_s**2),
        )

    def best_lines(self, short: int, long: int) -> tuple[Lines, Lines]:
        """About this many of the strongest short lines, and of the strongest long ones."""
        crossing = min(self._bins / self._drifts[1] / 1.5, self._frames)
        longest = min(2 ** int(math.log2(max(crossing, 2))), _LONG)
        shortest = min(_SHORT, longest)
        reach = (self._first_drift + _DRIFTS) * longest
        frames = longest * ((self._frames + longest // 2) // longest)
        strips = math.ceil(self._bins / _STRIP_BINS)
        width = _RUN_BINS * math.ceil(self._bins / strips / _RUN_BINS)
        # The work is cut to fit the cache: wide bands in strips, and then by time and by drift.
        step = longest * max(_LONG * _STRIP_BINS // (longest * (width + reach)), 1)
        shorts, longs = [], []
        for first, low in product(range(0, frames, step), range(0, self._bins, width)):
            # A line may begin below the band, or end above it, for half of its length.
            low, bins = low - reach // 2, width + reach
            cells = self._cut(first, min(step, frames - first), low, bins)
            blocks, peaks = self._short_sums(cells, shortest)
            shorts.append(peaks.strongest(short, first, low))
            if longest > shortest:
                longs.append(self._long_sums(blocks, longest).strongest(long, first, low))
        best = _best(shortest, shorts, short)
        return best, _best(longest, longs, long) if longs else best[:long]

    def significance(self, lines: Lines) -> Real:
        """Of the power along each line, in standard deviations of a normal distribution."""
        along = np.arange(lines.frames, dtype=np.float32) - (lines.frames - 1) / 2
        frame = np.rint(lines.frame - (lines.frames - 1) / 2).astype(np.int32)[:, None]
        frame = frame + np.arange(lines.frames, dtype=np.int32)
        bins = np.rint(lines.bin[:, None] + lines.drift[:, None] * along).astype(np.int32)
        inside = (bins >= 0) & (bins < self._bins) & (frame >= 0) & (frame < self._frames)
        cells = self._cells.take(frame * self._bins + bins, mode="clip") * inside
        count = np.maximum(inside.sum(axis=1), 1)
        # Wilson and Hilferty's cube root makes a sum of exponential variables nearly normal.
        mean = np.maximum(1 + cells.sum(axis=1) / (_UNIT * count), 0)
        return np.asarray(3 * np.sqrt(count) * (np.cbrt(mean) - 1 + 1 / (9 * count)))

    def lengthen(self, lines: Lines) -> list[tuple[Lines, Real]]:
        """The best of the lines at each doubled length, with their significance."""
        stages = [(lines, self.significance(lines))]
        while len(lines) and lines.frames < min(self._frames, self._bins / self._drifts[0]):
            frames = min(2 * lines.frames, self._frames)
            # Both ends move by up to a bin, and the line stays within the look.
            tilt, shift = np.mgrid[-2:3, -1:2].reshape(2, -1).astype(np.float32)
            middle = lines.frame.clip((frames - 1) / 2, self._frames - (frames + 1) / 2)[:, None]
            drift = lines.drift[:, None] + tilt / frames
            place = lines.bin[:, None] + shift * 0.4 + drift * (middle - lines.frame[:, None])
            trials = Lines(frames, middle.repeat(len(tilt)), place.ravel(), drift.ravel())
            scores = self.significance(trials)
            best = scores.reshape(len(lines), -1).argmax(axis=1) + len(tilt) * np.arange(len(lines))
            best = best[np.argsort(-scores[best])]
            stages.append((trials[best], scores[best]))
            lines = trials[best[: len(best) // 3 + 1]]
        return stages

    def _bin_of(self, frequency_hz: Any) -> Any:
        place = frequency_hz * self.frame_s
        return place if self._direction > 0 else self._bins - 1 - place

    def _cut(self, first: int, frames: int, low: int, bins: int) -> Cells:
        cut = np.zeros((frames, bins), np.int16)
        part = self._cells[first : first + frames, max(low, 0) : max(low + bins, 0)]
        cut[: len(part), max(-low, 0) : max(-low, 0) + part.shape[1]] = part
        return cut

    def _short_sums(self, cells: Cells, length: int) -> tuple[NDArray[np.int8], "_Peaks"]:
        """The sums along short lines, made coarse and limited to be added further."""
        peaks, rows = _Peaks(length, self._first_drift), self._rows(length)
        bins = cells.shape[1] - (self._first_drift + _DRIFTS) * (length - 1)
        blocks = np.empty((len(cells) // length, len(rows), bins), np.int8)
        limit = np.full(bins, _MOST_COARSE << _COARSE_BITS, np.int16)
        # So that dropping the low bits rounds to the nearest.
        cells[::length] += 1 << _COARSE_BITS - 1
        step = max(_SHORT * _STRIP_BINS // cells[:length].size, 1)
        for first in range(0, len(blocks), step):
            chunk = cells[first * length : (first + step) * length, None]
            sums = np.broadcast_to(chunk, (len(chunk), _DRIFTS, cells.shape[1]))
            sums = _tree(sums, length, self._first_drift)[:, rows.start : rows.stop]
            peaks.add(sums, first, rows.start)
            np.right_shift(np.minimum(sums, limit, out=sums), _COARSE_BITS, out=sums)
            blocks[first : first + step] = sums
        return blocks, peaks

    def _long_sums(self, blocks: NDArray[np.int8], length: int) -> "_Peaks":
        peaks, rows = _Peaks(length, self._first_drift), self._rows(_SHORT)
        factor = length // _SHORT
        for row in range(0, len(rows), _CHUNK_ROWS):
            first_drift = self._first_drift * _SHORT + rows[row]
            sums = _tree(blocks[:, row : row + _CHUNK_ROWS], factor, first_drift)
            peaks.add(sums, 0, rows[row] * factor)
        return peaks

    def _rows(self, length: int) -> range:
        """Those of the tree's rows that hold this spectrogram's rates."""
        low, high = ((drift - self._first_drift) * length for drift in self._drifts)
        return range(int(low), min(int(high) + 2, _DRIFTS * length))


class _Peaks:
    """Collects the strongest line that begins in each run of bins."""

    def __init__(self, length: int, first_drift: int) -> None:
        self._length, self._first_drift = length, first_drift
        self._found: list[NDArray[Any]] = []

    def add(self, sums: NDArray[Any], first_block: int, first_row: int) -> None:
        """`sums` is (block, row, first bin)."""
        bins = sums.shape[2] // _RUN_BINS * _RUN_BINS
        runs = sums.max(axis=1)[:, :bins].reshape(-1, _RUN_BINS)
        strongest = runs.T.copy().max(axis=0).astype(np.int16)
        run = np.argpartition(-strongest, len(runs) // _KEPT_RUNS)[: len(runs) // _KEPT_RUNS + 1]
        block, place = np.divmod(run * _RUN_BINS + runs[run].argmax(axis=1), bins)
        row = sums[block, :, place].argmax(axis=1)
        self._found.append(np.stack([strongest[run], first_block + block, place, first_row + row]))

    def strongest(self, most: int, first_frame: int, first_bin: int) -> Real:
        """(line, 4): the sum, and the middle frame, bin and drift."""
        found = np.concatenate(self._found, axis=1)
        total, block, place, row = found[:, np.argsort(-found[0])[:most]]
        length, half = self._length, (self._length - 1) / 2
        drift = self._first_drift + row // length + row % length / (length - 1)
        line = total, first_frame + block * length + half, first_bin + place + drift * half, drift
        return np.stack(line, axis=1).astype(np.float32)


def _best(frames: int, peaks: list[Real], most: int) -> Lines:
    table = np.concatenate([np.empty((0, 4), np.float32), *peaks])
    return Lines(frames, *table[np.argsort(-table[:, 0])[:most], 1:].T)


def _tree(sums: NDArray[Any], factor: int, first_drift: int) -> NDArray[Any]:
    """Join each `factor` blocks of (block, row, first bin) into one, with as many times the rows.

    The line of the first row drifts by `first_drift` bins in a block, and each next by one more.
    """
    while factor > 1:
        early, late = sums[0::2], sums[1::2, :, first_drift:]
        blocks, rows, _ = early.shape
        bins = late.shape[2] - rows
        joined = np.empty((blocks, rows, 2, bins), sums.dtype)
        # Each row of the later block starts where that row of the earlier one ends.
        strides = late.strides[0], late.strides[1] + late.strides[2], late.strides[2]
        skewed = as_strided(late, (blocks, rows, bins + 1), strides)
        np.add(early[..., :bins], skewed[..., :-1], out=joined[:, :, 0])
        np.add(early[..., :bins], skewed[..., 1:], out=joined[:, :, 1])
        sums, factor, first_drift = joined.reshape(blocks, -1, bins), factor // 2, 2 * first_drift
    return sums


def _power(look: Look, samples: int, drift: float) -> Cells:
    rows, frames = len(look.samples), look.samples.shape[1] // samples
    since = (np.arange(samples) - samples / 2) / samples
    mixer = phasor(-drift * since**2 / 2) * np.float32(math.sqrt(_UNIT / samples))
    framed = look.samples[:, : frames * samples].reshape(rows, frames, samples).swapaxes(0, 1)
    cells = np.empty((frames, rows * samples), np.int16)
    ceiling = np.full(rows * samples, _CEILING, np.float32)
    step = max(_CHUNK_CELLS // (rows * samples), 1)
    for first in range(0, frames, step):
        mixed = np.multiply(framed[first : first + step], mixer, order="C")
        size = np.abs(scipy.fft.fft(mixed, overwrite_x=True)).reshape(len(mixed), -1)
        cells[first : first + step] = np.minimum(np.square(size, out=size), ceiling, out=size)
    # What is left of a carrier lifts a bin, and a gap in the samples lowers a frame.
    cells -= _whole(cells.sum(axis=0, dtype=np.int32) / max(frames, 1))
    cells -= _whole(cells.sum(axis=1, dtype=np.int32) / cells.shape[1])[:, None]
    return cells


def _whole(values: Real) -> Cells:
    """Round so that the errors of neighbours cancel, as they must along a line of 1,000 cells."""
    return np.diff(np.rint(np.cumsum(values)), prepend=0).astype(np.int16)
