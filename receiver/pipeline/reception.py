"""One sweep, from its first block to its ionogram."""

import math
from collections import deque
from dataclasses import replace
from fractions import Fraction

import numpy as np

from dsp.arrays import Complex
from dsp.dechirp import Reference
from receiver.blanking import Blanked
from receiver.dechirped import Dechirped
from receiver.ionogram import Attributes, Column, Ionogram, Missed
from receiver.pipeline.assembly import Assembly
from receiver.pipeline.baseband import Baseband
from receiver.pipeline.columns import measure
from receiver.pipeline.layout import Layout
from receiver.pipeline.oscillator import Oscillator
from receiver.settings.sounder import FOUND_PRIORITY
from receiver.stream import Block, Stream
from receiver.survey.known import same_rate
from timing.mapping import TimeMapping
from timing.schedule import Sweep


class Reception:
    def __init__(
        self, layout: Layout, sweep: Sweep, stream: Stream, attributes: Attributes
    ) -> None:
        self.layout = layout
        self._stream = stream
        self._attributes = attributes
        self._sweep = replace(sweep, chirp_time_s=sweep.chirp_time_s + layout.lag_s)
        reach_s = layout.plan.reach_samples / stream.sample_rate_hz
        #: No later sample matters.
        self.end_s = float(self._sweep.instant_at(layout.high_hz) + reach_s)
        self._chirp_time_s = float(self._sweep.chirp_time_s)
        self._oscillator = Oscillator(
            self._sweep.chirp_time_s, sweep.rate_hz_per_s, stream.sample_rate_hz, layout.plan
        )
        self._baseband = Baseband(stream.channels, layout.plan.decimation, layout.keeps_samples)
        self._assembly = Assembly()
        self._next = 0
        self._mapping: TimeMapping | None = None
        # The mapping in floats, for choosing samples: fractions are slow.
        self._rate_hz = self._chirp_index = math.nan
        self._run = (0, 0)
        # Start and stop in the stream, and the uncertainty of time, of blocks still in a window.
        self._timings: deque[tuple[int, int, float]] = deque()
        #: Why there would be no ionogram, if the sweep ended now.
        self.excuse = "no samples arrived while the sweep was in the radio's band"

    def _frequency_at(self, instant_s: float) -> float:
        """To a fraction of a hertz: enough to choose samples by, though not to mix them."""
        return self.layout.sounder.rate_hz_per_s * (instant_s - self._chirp_time_s)

    def reference(self, block: Block, start_s: float) -> Reference | None:
        """What to mix this block with, or None if the sweep is not in it."""
        first_hz = self._frequency_at(start_s)
        hz_per_sample = self.layout.sounder.rate_hz_per_s / float(block.mapping.rate_hz)
        low_hz = max(block.band_hz[0], self._sweep.start_hz)
        high_hz = min(block.band_hz[1], self._sweep.stop_hz)
        start = max(math.ceil((low_hz - first_hz) / hz_per_sample), 0)
        stop = min(math.ceil((high_hz - first_hz) / hz_per_sample), block.count)
        if start >= stop:
            if block.engagement and self._mapping is None:
                self.excuse = block.engagement
            return None
        self._run = start, stop
        self._note_timing(block.mapping)
        stated_s = math.nan if block.mapping.uncertainty_s is None else block.mapping.uncertainty_s
        self._timings.append((block.index + start, block.index + stop, stated_s))
        return self._oscillator.reference(block)

    def add(self, block: Block, first: int, values: Complex) -> None:
        """Take the result of mixing with `reference(block)`."""
        # Half the power of a real signal lies at negative frequencies.
        values *= (2 if self._stream.real else 1) / self._stream.full_scale
        runs = block.delivered().clip(*self._run) if len(block.gaps) else np.array([self._run])
        impulses = block.index + block.impulses if isinstance(block, Blanked) else None
        self._baseband.add(first, values, block.index + runs, block.coherence, impulses)
        self.excuse = "too few usable samples arrived for any column"

    def columns(self, until_s: float | None) -> list[Column]:
        """Those that no sample after `until_s` can change; with None, all that have begun."""
        if self._mapping is None:
            return []
        layout, decimation, rate_hz = self.layout, self.layout.plan.decimation, self._rate_hz
        ready_hz = math.inf
        if until_s is not None:
            lag_s = (layout.half_window + 1) * decimation + layout.plan.reach_samples
            ready_hz = self._frequency_at(until_s)
            ready_hz -= layout.sounder.rate_hz_per_s * lag_s / rate_hz
        columns = []
        while self._next < len(layout.frequency_hz) and layout.frequency_hz[self._next] <= ready_hz:
            frequency_hz = float(layout.frequency_hz[self._next])
            self._next += 1
            samples = frequency_hz / layout.sounder.rate_hz_per_s * rate_hz
            middle = round((self._chirp_index + samples) / decimation)
            first = middle - layout.half_window
            self._baseband.forget_before(first)
            stretch = self._baseband.read(first, 2 * layout.half_window + 1)
            if stretch.coherent or (self._assembly.measured and self._baseband.holds_more):
                numbers = measure(
                    stretch,
                    layout.transform(rate_hz),
                    layout.shown,
                    rate_hz / decimation,
                    layout.processing.excision,
                    self._uncertainty_s(first * decimation, 2 * layout.half_window * decimation),
                )
                columns.append(Column(self._attributes, frequency_hz, layout.delay_s, *numbers))
                self._assembly.add(columns[-1:])
            elif self._assembly.measured:
                # A gap with no end in sight: its columns are made if samples come again.
                self._next -= 1
                break
        return columns

    def finish(self, cut_short: str | None = None) -> list[Column | Ionogram | Missed]:
        columns = self.columns(None)
        if self._mapping is None or not self._assembly.measured:
            return [Missed(self._attributes, cut_short or self.excuse)]
        complete = int(self._assembly.measured == len(self.layout.frequency_hz))
        attributes = {**self._attributes, "complete": complete}
        if cut_short:
            attributes["cut_short"] = cut_short
        ionogram = self._assembly.ionogram(self.layout.delay_s, attributes)
        if kept := self._baseband.everything():
            decimation = self.layout.plan.decimation
            dechirped = Dechirped(
                kept[1],
                float(self._mapping.rate_hz / decimation),
                float(self._sweep.frequency_at(self._mapping.instant_of(kept[0] * decimation))),
                self.layout.sounder.rate_hz_per_s,
                float(self.layout.reference_delay_s),
            )
            ionogram = replace(ionogram, dechirped=dechirped)
        return [*columns, ionogram]

    def holds(self, rate_hz_per_s: float, frequency_hz: float, instant_s: Fraction) -> bool:
        """Whether a sweep that passed a frequency at an instant is in this one's delay window."""
        late_s = abs(instant_s - self._sweep.instant_at(frequency_hz))
        width_s = self.layout.delay_s[-1] - self.layout.delay_s[0]
        return same_rate(rate_hz_per_s, self.layout.sounder.rate_hz_per_s) and late_s < width_s / 2

    def duplicates(self, others: list["Reception"]) -> bool:
        """Whether this is a learnt sweep that is being received already."""
        sounder, middle_hz = self.layout.sounder, (self.layout.low_hz + self.layout.high_hz) / 2
        passes = sounder.rate_hz_per_s, middle_hz, self._sweep.instant_at(middle_hz)
        return sounder.priority == FOUND_PRIORITY and any(other.holds(*passes) for other in others)

    def _uncertainty_s(self, first: int, count: int) -> float:
        """The worst in a column's window of stream samples. NaN if any is unknown, or none came."""
        while self._timings and self._timings[0][1] <= first:
            self._timings.popleft()
        within_s = [stated_s for start, _, stated_s in self._timings if start < first + count]
        return float(np.max(within_s)) if within_s else math.nan

    def _note_timing(self, mapping: TimeMapping) -> None:
        """The product answers for the worst time that went into it."""
        if mapping is self._mapping:
            return
        attributes = dict(self._attributes)
        known = math.nan if self._mapping is None else float(attributes["time_uncertainty_s"])
        uncertainty_s = math.nan if mapping.uncertainty_s is None else mapping.uncertainty_s
        if self._mapping is None or math.isnan(uncertainty_s) or uncertainty_s > known:
            attributes.update(time_source=mapping.source, time_uncertainty_s=uncertainty_s)
        if mapping.warnings:
            earlier = str(attributes.get("time_warnings", "")).split("; ")
            warnings = dict.fromkeys(filter(None, [*earlier, *mapping.warnings]))
            attributes["time_warnings"] = "; ".join(warnings)
        self._attributes, self._mapping = attributes, mapping
        self._rate_hz = float(mapping.rate_hz)
        self._chirp_index = float(mapping.index_at(self._sweep.chirp_time_s))
