"""Several files, read as one recording."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from receiver.errors import InputError
from receiver.recordings.base import MAX_PROBLEMS, Extent, Recording
from receiver.recordings.parts import Opener, Part, Placed, place
from receiver.stream import Block, Buffer, Silence, Stream
from timing.instants import format_instant
from timing.mapping import TimeMapping

# Times that are rounded this coarsely misplace a file by enough to be seen in an ionogram.
_COARSE_S = Fraction(1, 1000)
_MAX_REMARKS = 20


class Joined(Recording):
    """One count of samples runs through all the files, and on through the gaps between them."""

    def __init__(self, parts: Sequence[Part], opener: Opener, problems: Sequence[str] = ()) -> None:
        first = parts[0]
        super().__init__(first.path)
        for part in parts:
            if difference := first.difference_from(part):
                raise InputError(
                    f"{first.path} and {part.path} differ in {difference}, so they are not one "
                    "recording: give them one at a time, or to `ionosonde reprocess`"
                )
        self._opener = opener
        self.format_name = ", ".join(dict.fromkeys(part.format_name for part in parts))
        self.precision = first.precision
        self._problems |= dict.fromkeys(problems)
        # Each is said once, of the first file that it holds for.
        about = {remark: part for part in reversed(parts) for remark in part.remarks}
        self.remarks = [*first.remarks]
        self.remarks += [
            f"{p.path.name}: {remark}" for remark, p in about.items() if p is not first
        ]
        self._placed: list[Placed] = []
        for placed in place(parts):
            self._admit(placed)
        if len(self.remarks) > _MAX_REMARKS:
            self.remarks[_MAX_REMARKS:] = [f"and {len(self.remarks) - _MAX_REMARKS} more such"]
        self._remark_on_seams()
        lows_hz, highs_hz = zip(*(p.part.stream.coverage_hz for p in self._placed), strict=True)
        self.stream = replace(
            first.stream,
            coverage_hz=(min(lows_hz), max(highs_hz)),
            simulated=any(part.stream.simulated for part in parts),
        )
        self._open: Recording | None = None
        self._last: Block | None = None
        self._items = self._read_all()
        self._buffer: Buffer = np.empty(0, np.uint8)

    def _admit(self, placed: Placed) -> None:
        if placed.overlap_s:
            path, other = placed.part.path, self._placed[-1].part
            if placed.part.center_frequency_hz != other.center_frequency_hz:
                raise InputError(
                    f"{other.path} and {path} hold different frequencies at the same time, so they "
                    "are not one recording: give them one at a time, or to `ionosonde reprocess`"
                )
            if placed.is_redundant:
                problem = f"{path}: left out, as {other.path} covers the same time"
                if placed.part.start_s == other.start_s:
                    problem += ". If they are pieces of one file, give its --start-time"
                self._problems[problem] = None
                return
            self.remarks.append(
                f"the first {float(placed.overlap_s):.6g} s of {path.name} are left out, as "
                f"{other.path.name} covers the same time"
            )
        self._placed.append(placed)

    def _remark_on_seams(self) -> None:
        later = self._placed[1:]
        if doubt_s := max((p.doubt_s for p in later if p.doubt_s >= _COARSE_S), default=0):
            self.remarks.append(_doubt(doubt_s))
        steps_s = [p.part.precision.resolution_s for p in later if p.continues]
        if (step_s := max(steps_s, default=0)) > _COARSE_S:
            self.remarks.append(
                f"files whose times meet are read as continuous, though the times are stated "
                f"to {float(step_s):g} s and would not show a shorter gap"
            )

    def extents(self) -> Iterator[Extent]:
        for placed in self._placed:
            with closing(self._opener(placed.part.path, placed.part.options)) as recording:
                for extent in recording.extents():
                    start_s = max(extent.start_s + placed.shift_s, placed.start_s)
                    if start_s < (end_s := extent.end_s + placed.shift_s):
                        yield Extent(start_s, end_s, extent.center_frequency_hz)
                self._keep_problems(recording)

    def outline(self) -> tuple[Extent, Extent]:
        first, last = (
            Extent(p.start_s, p.end_s, p.part.center_frequency_hz)
            for p in (self._placed[0], self._placed[-1])
        )
        return first, last

    def describe(self) -> dict[str, Any]:
        facts = super().describe()
        doubts_s = {
            format_instant(before.end_s): float(after.doubt_s)
            for before, after in pairwise(self._placed)
            if not after.continues
        }
        for gap in facts["gaps"]:
            if gap["start_time"] in doubts_s:
                gap["resolution_s"] = doubts_s[gap["start_time"]]
        return {**facts, "files": [str(placed.part.path) for placed in self._placed]}

    def read(self, buffer: Buffer) -> Block | Silence | None:
        self._buffer = buffer
        return next(self._items, None)

    def _read_all(self) -> Iterator[Block | Silence]:
        total_s, done_s = sum(p.end_s - p.start_s for p in self._placed), Fraction(0)
        for placed in self._placed:
            self._open = recording = self._opener(placed.part.path, placed.part.options)
            # It must fit the buffers of the whole, which were sized by the first file's rate.
            recording.stream = replace(recording.stream, sample_rate_hz=self.stream.sample_rate_hz)
            seam, length_s = _Seam(placed, self._last, self.stream), placed.end_s - placed.start_s
            while (item := recording.read(self._buffer)) is not None:
                self.progress = float((done_s + recording.progress * length_s) / total_s)
                if isinstance(item, Silence):
                    yield item
                elif block := seam.carry_over(item):
                    self._last = block
                    yield block
            done_s += length_s
            self.close()

    def problems(self) -> list[str]:
        if self._open:
            self._keep_problems(self._open)
        return super().problems()

    def _keep_problems(self, recording: Recording) -> None:
        room = max(MAX_PROBLEMS - len(self._problems), 0)
        self._problems |= dict.fromkeys(recording.problems()[:room])

    def close(self) -> None:
        if self._open:
            self._keep_problems(self._open)
            self._open.close()
            self._open = None


class _Seam:
    """Carries one file's blocks over to the count, time and coherence of the whole recording."""

    def __init__(self, placed: Placed, last: Block | None, stream: Stream) -> None:
        self._placed, self._last = placed, last
        # The pipeline takes a rate that differs from the stream's for an error of the crystal, and
        # scales the tuning with it. A file's own measured rate is no such error.
        self._tuning_scale = float(stream.sample_rate_hz / placed.part.stream.sample_rate_hz)
        self._given: TimeMapping | None = None
        self._first_index = self._index_shift = self._coherence_shift = self._epoch = 0

    def carry_over(self, block: Block) -> Block | None:
        center_hz = block.center_frequency_hz * self._tuning_scale
        if self._given is None:
            self._begin(block, center_hz)
        if block.mapping is not self._given:
            self._given, self._mapping = block.mapping, self._moved(block.mapping)
        skipped = max(self._first_index - block.index, 0)
        if skipped >= block.count:
            return None
        if skipped:
            gaps = (block.gaps - skipped).clip(0)
            samples = np.ascontiguousarray(block.samples[:, skipped:])
            block = replace(block, samples=samples, gaps=gaps[gaps[:, 1] > 0])
        return replace(
            block,
            index=block.index + skipped + self._index_shift,
            mapping=self._mapping,
            center_frequency_hz=center_hz,
            coherence=block.coherence + self._coherence_shift,
            epoch=self._epoch,
        )

    def _begin(self, block: Block, center_hz: float) -> None:
        placed, last = self._placed, self._last
        self._first_index = round(block.mapping.index_at(placed.start_s - placed.shift_s))
        if last is None:
            return
        index = max(round(last.mapping.index_at(placed.start_s)), last.end_index)
        self._index_shift = index - self._first_index
        keeps_phase = placed.continues and center_hz == last.center_frequency_hz
        self._coherence_shift = last.coherence + (not keeps_phase) - block.coherence
        self._epoch = last.epoch + (not placed.continues)

    def _moved(self, mapping: TimeMapping) -> TimeMapping:
        doubt_s, bound_s = self._placed.doubt_s, mapping.uncertainty_s
        moved = replace(
            mapping,
            index=mapping.index + self._index_shift,
            instant_s=mapping.instant_s + self._placed.shift_s,
        )
        coarse = doubt_s >= _COARSE_S
        if bound_s is not None:
            # What the count has drifted from the file's own time, beyond that time's rounding.
            drifted_s = abs(self._placed.shift_s) - self._placed.part.precision.resolution_s
            moved = replace(
                moved, uncertainty_s=max(bound_s, float(max(drifted_s, doubt_s * coarse)))
            )
        return moved.warned(_doubt(doubt_s)) if coarse else moved


def _doubt(doubt_s: Fraction | int) -> str:
    return (
        f"where the files do not meet, their times place them only to {float(doubt_s):g} s at "
        "best, so delays may jump there"
    )
