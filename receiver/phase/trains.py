"""The Doppler mode's part in the signal path: dechirp short sweeps into the rows of a table.

Nothing else is done for each sweep. A full table, a *train*, goes to `doppler` to be analysed.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Real
from dsp.dechirp import dechirp
from dsp.phase.sweeps import Sweeps
from receiver.blanking import Blanked, Blanker
from receiver.errors import InputError
from receiver.ionogram import Attributes
from receiver.phase import need_channels
from receiver.phase.train_layout import TrainLayout
from receiver.pipeline.oscillator import Oscillator
from receiver.settings import Settings
from receiver.stream import Block, Silence, Stream
from timing.instants import format_instant
from timing.mapping import TimeMapping

# Beyond this, the clock was stepped rather than steered, and the delays in a train would smear.
_MAX_CORRECTION_S = 20e-6
# Share of the ring buffer that is waiting when the Doppler mode is given up.
_SHED = 0.4


@dataclass(frozen=True)
class Train:
    attributes: Attributes
    sweeps: Sweeps
    delay_s: Real
    reference_delay_s: float
    #: Why it is shorter than was asked, if it is.
    cut_short: str | None


class DopplerStage:
    """Raises InputError if the stream cannot serve the sounders that [phase.doppler] takes."""

    def __init__(self, settings: Settings, stream: Stream) -> None:
        self._stream = stream
        self._layouts: dict[Hashable, TrainLayout] = {}
        self._open: dict[Hashable, _Table] = {}
        self._blanker = Blanker(stream, settings.processing)
        self.shed_samples = 0
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Trains under way end as they began."""
        phase = settings.phase
        taken = [sounder for sounder in settings.sounder if phase and phase.takes(sounder)]
        if phase and taken:
            try:
                need_channels([phase.channel], self._stream.channels)
            except InputError as error:
                raise InputError(f"[phase] channel: {error}") from error
        layouts = [TrainLayout(sounder, settings, self._stream) for sounder in taken]
        self._layouts = {layout.identity: layout for layout in layouts}

    def feed(self, item: Block | Silence, backlog: float = 0.0) -> list[Train]:
        if isinstance(item, Silence):
            if not item.until_s:
                return []
            return self._fill(self._blanker.flush()) + self._close_overdue(
                item.until_s, item.reason
            )
        if backlog > _SHED:
            self.shed_samples += item.count if self._layouts else 0
            trains = self._fill(self._blanker.flush())
            return trains + self._close_overdue(item.end_s, "the processor could not keep up")
        wanted = any(layout.is_heard_in(item) for layout in self._layouts.values())
        return self._fill(self._blanker.feed(item, backlog, wanted))

    def _fill(self, blocks: list[Block]) -> list[Train]:
        return [train for block in blocks for train in self._add(block)]

    def _add(self, item: Block) -> list[Train]:
        trains = []
        for key in dict.fromkeys([*self._open, *self._layouts]):
            table, number = self._open.pop(key, None), None
            if table and (reason := table.broken_by(item)):
                trains.append(table.train(reason))
                table = None
            while table or (key in self._layouts and self._layouts[key].is_heard_in(item)):
                table = table or _Table(self._layouts[key], item, number)
                table.add(item)
                if item.end_s < table.end_s:
                    self._open[key] = table
                    break
                trains.append(table.train(None))
                number, table = table.next_number, None
        return trains

    def finish(self) -> list[Train]:
        trains = self._fill(self._blanker.flush())
        tables, self._open = self._open.values(), {}
        return trains + [table.train("the samples ended") for table in tables if table.begun]

    def _close_overdue(self, until_s: Fraction, reason: str) -> list[Train]:
        over = [key for key, table in self._open.items() if table.end_s <= until_s]
        return [self._open.pop(key).train(reason) for key in over]


class _Table:
    """One train while it fills.

    It keeps a clock of its own, which takes each new rate from the stream's but none of its steps:
    a correction of 30 ns is a whole turn at 30 MHz, yet the signal did not jump.
    """

    def __init__(self, layout: TrainLayout, block: Block, number: int | None) -> None:
        self._layout = layout
        alive = layout.first_after(block.start_s)
        self._first = alive if number is None or number < alive - layout.overlap else number
        self.next_number = self._first + layout.count
        self.end_s = layout.start_of(self.next_number - 1) + layout.window_s
        self._coherence = block.coherence, block.center_frequency_hz
        self._clock = self._given = self._worst = block.mapping
        self._warnings = dict.fromkeys(block.mapping.warnings)
        self._correction_s = 0.0
        self._rows = np.zeros((layout.count, layout.length), np.complex64)
        self._firsts: dict[int, int] = {}
        self._offsets_s = np.zeros(layout.count)
        self._held = np.zeros(layout.count)
        self._blanked = np.zeros(layout.count)

    @property
    def begun(self) -> bool:
        return bool(self._whole().any())

    def broken_by(self, block: Block) -> str | None:
        if (block.coherence, block.center_frequency_hz) != self._coherence:
            return "phase was broken by retuning or a step of the clock"
        if block.mapping is not self._given:
            step_s = block.start_s - self._clock.instant_of(block.index)
            if abs(step_s) > _MAX_CORRECTION_S:
                return (
                    f"the clock was corrected by {float(step_s) * 1e6:.0f} us, which breaks phase"
                )
        return None

    def add(self, block: Block) -> None:
        layout = self._layout
        if not layout.is_heard_in(block):
            return
        if block.mapping is not self._given:
            self._steer(block)
        clock, rate_hz = self._clock, float(self._clock.rate_hz)
        # In samples from the block's start; floats are exact enough to cut by.
        first_at = float(clock.index_at(layout.start_of(self._first)) - block.index)
        period, length = layout.period_s * rate_hz, float(layout.window_s) * rate_hz
        low = max(math.floor((-first_at - length) / period) + 1, 0)
        high = min(math.ceil((block.count - first_at) / period), layout.count)
        runs = block.delivered()
        for row in range(low, high):
            at = first_at + row * period
            start, stop = max(math.ceil(at), 0), min(math.ceil(at + length), block.count)
            if start >= stop:
                continue
            samples = block.samples[layout.channel : layout.channel + 1, start:stop]
            piece = replace(block, samples=samples, index=block.index + start, mapping=clock)
            self._mix(row, piece, at - start + length / 2)
            self._held[row] += np.diff(runs.clip(start, stop)).sum() / length
            if isinstance(block, Blanked):
                self._blanked[row] += np.diff(block.impulses.clip(start, stop)).sum() / length

    def _mix(self, row: int, piece: Block, middle: float) -> None:
        """`middle` is that of the sweep, in samples from the piece's start."""
        layout, decimation = self._layout, self._layout.plan.decimation
        chirp_time_s = layout.chirp_time_of(self._first + row)
        oscillator = Oscillator(
            chirp_time_s, layout.rate, layout.stream.sample_rate_hz, layout.plan
        )
        ((first, values),) = dechirp(piece.samples, piece.index, [oscillator.reference(piece)])
        if row not in self._firsts:
            centre = (piece.index + round(middle)) // decimation
            self._firsts[row] = centre - layout.length // 2
            offset = centre * decimation - piece.index - middle
            self._offsets_s[row] = offset / float(piece.mapping.rate_hz)
        at = first - self._firsts[row]
        start, stop = max(at, 0), min(at + values.shape[1], layout.length)
        self._rows[row, start:stop] += values[0, start - at : stop - at]

    def _steer(self, block: Block) -> None:
        self._given = given = block.mapping
        now_s = Fraction(round(self._clock.instant_of(block.index) * 10**15), 10**15)
        self._clock = replace(given, index=block.index, instant_s=now_s)
        self._correction_s = float(block.start_s - now_s)
        self._worst = max(self._worst, given, key=_doubt_s)
        self._warnings |= dict.fromkeys(given.warnings)

    def _whole(self) -> NDArray[np.bool_]:
        return self._held > 0.98

    def train(self, cut_short: str | None) -> Train:
        layout, stream, whole = self._layout, self._layout.stream, self._whole()
        first, last = np.flatnonzero(whole)[[0, -1]].tolist() if whole.any() else (0, 0)
        kept, duration_s = slice(first, last + 1), (last - first + 1) * layout.period_s
        attributes: Attributes = {
            **layout.attributes(self._first + first),
            "start_time": format_instant(layout.start_of(self._first + first) - layout.lag_s),
            "duration_s": duration_s,
            "blanked_fraction": float(self._blanked[kept].mean()),
            "time_source": self._worst.source,
            "time_uncertainty_s": math.nan if math.isinf(u := _doubt_s(self._worst)) else u,
            "clock_shift_hz": -self._correction_s * layout.center_frequency_hz / duration_s + 0.0,
        }
        if self._warnings:
            attributes["time_warnings"] = "; ".join(self._warnings)
        # Half the power of a real signal lies at negative frequencies.
        self._rows *= (2 if stream.real else 1) / stream.full_scale
        sweeps = Sweeps(
            self._rows[kept],
            self._offsets_s[kept],
            whole[kept],
            float(self._clock.rate_hz) / layout.plan.decimation,
            float(layout.rate),
            layout.period_s,
            float(layout.window_s),
        )
        return Train(attributes, sweeps, layout.delay_s, layout.reference_delay_s, cut_short)


def _doubt_s(mapping: TimeMapping) -> float:
    return math.inf if mapping.uncertainty_s is None else mapping.uncertainty_s
