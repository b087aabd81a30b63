"""The occupancy analyser over a stream: which frames to measure, and a report for each interval."""

import math
from fractions import Fraction

import numpy as np

from dsp.arrays import as_signal
from dsp.occupancy import Channeliser, Tally
from receiver.errors import InputError
from receiver.ionogram import FORMAT_VERSION, Attributes, Variable
from receiver.settings.survey import Occupancy
from receiver.stream import Block, Stream
from receiver.survey.findings import OccupancyReport
from timing.instants import exact, format_instant

# Samples transformed each second, which sets the cost: ten frames at 25 MS/s.
_EFFORT_HZ = 2.6e6
_MAX_CHANNELS = 100_000
_GOLDEN = (math.sqrt(5) - 1) / 2


class Analyser:
    def __init__(self, settings: Occupancy, station: str, stream: Stream) -> None:
        self._settings, self._station, self._stream = settings, station, stream
        rate_hz = float(stream.sample_rate_hz)
        self._first, self._channels = self._within(
            max(stream.coverage_hz[0], 0), stream.coverage_hz[1]
        )
        if not 8 <= self._channels <= _MAX_CHANNELS:
            raise InputError(
                f"[occupancy] channel_hz divides the radio's band into {max(self._channels, 0):,} "
                f"channels; 8 to {_MAX_CHANNELS:,} are possible"
            )
        self._channeliser = Channeliser(rate_hz, stream.real, settings.channel_hz)
        if self._channeliser.length > stream.block_samples:
            raise InputError("[occupancy] channel_hz is too narrow for this sample rate")
        self._frames_per_sample = min(_EFFORT_HZ / rate_hz, 0.25) / self._channeliser.length
        self._credit, self._place = 1.0, 0.0
        self._tally: Tally | None = None
        self._from_s = self._until_s = self._due_s = Fraction(0)

    def feed(self, block: Block) -> list[OccupancyReport]:
        reports = self.finish() if block.start_s >= self._due_s else []
        length = self._channeliser.length
        self._credit = min(self._credit + block.count * self._frames_per_sample, 8.0)
        runs = block.delivered()
        start, stop = runs[np.argmax(np.diff(runs))].tolist()
        crystal = float(block.mapping.rate_hz / self._stream.sample_rate_hz)
        first, channels = self._within(
            max(
                block.band_hz[0] * crystal,
                block.band_hz[0],
                self._first * self._settings.channel_hz,
            ),
            min(block.band_hz[1] * crystal, block.band_hz[1], self._stream.coverage_hz[1]),
        )
        lowest_hz = first * self._settings.channel_hz / crystal - block.center_frequency_hz
        while self._credit >= 1 and stop - start >= length and channels > 0:
            self._credit -= 1
            # Irregular, so that no keying rhythm can hide between the frames.
            self._place = (self._place + _GOLDEN) % 1
            at = start + int(self._place * (stop - start - length))
            frame = np.array(block.samples[0, at : at + length], np.float32, order="C")
            density = self._channeliser.density(as_signal(frame), lowest_hz, channels)
            self._open(block).add(first - self._first, density / self._stream.full_scale**2)
            self._until_s = block.end_s
        return reports

    def finish(self) -> list[OccupancyReport]:
        if (tally := self._tally) is None:
            return []
        self._tally = None
        attributes: Attributes = {
            "format_version": FORMAT_VERSION,
            "station": self._station,
            "start_time": format_instant(self._from_s),
            "duration_s": float(self._until_s - self._from_s),
            "channel_hz": self._settings.channel_hz,
            "busy_db": self._settings.busy_db,
            "simulated": int(self._stream.simulated),
        }
        arrays = {
            "frequency_hz": (self._first + 0.5 + np.arange(self._channels))
            * self._settings.channel_hz,
            **{name: values.astype(np.float32) for name, values in tally.statistics().items()},
            "frames": tally.frames,
        }
        variables = {name: Variable(("frequency_hz",), values) for name, values in arrays.items()}
        return [OccupancyReport(attributes, variables)]

    def _within(self, low_hz: float, high_hz: float) -> tuple[int, int]:
        """Number of the first whole channel, counted from 0 Hz, and how many there are."""
        first = math.ceil(low_hz / self._settings.channel_hz)
        return first, math.floor(high_hz / self._settings.channel_hz) - first

    def _open(self, block: Block) -> Tally:
        if self._tally is None:
            interval_s = exact(self._settings.interval_s)
            self._from_s, self._due_s = (
                block.start_s,
                (block.start_s // interval_s + 1) * interval_s,
            )
            self._tally = Tally(self._channels, self._channeliser.degrees, self._settings.busy_db)
        return self._tally
