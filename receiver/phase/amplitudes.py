"""Every channel's calibrated complex amplitude in the cells of an ionogram."""

import math
from collections.abc import Iterator

import numpy as np

from dsp.arrays import Complex
from dsp.spectra import ZoomTransform
from receiver.dechirped import Dechirped
from receiver.ionogram import Ionogram
from receiver.phase import RefusalError, need_channels
from receiver.pipeline.columns import measure
from receiver.settings.phase import Phase

# A narrow delay window is widened to this many cells, to judge the noise by.
_MIN_CELLS = 512


def samples_of(ionogram: Ionogram) -> Dechirped:
    if ionogram.dechirped is None:
        raise RefusalError("the sweep's dechirped samples were not kept")
    return ionogram.dechirped


class Amplitudes:
    def __init__(self, ionogram: Ionogram, phase: Phase, excision: bool) -> None:
        self._ionogram, self._phase, self._excision = ionogram, phase, excision
        self._dechirped = dechirped = samples_of(ionogram)
        self._half = int(float(ionogram.attributes["window_s"]) * dechirped.sample_rate_hz / 2) - 1
        scale = dechirped.rate_hz_per_s / dechirped.sample_rate_hz
        tones = (ionogram.delay_s - dechirped.reference_delay_s) * scale
        step = float(tones[1] - tones[0])
        room = int((0.25 - np.abs(tones).max()) / step)
        guard = max(min(math.ceil((_MIN_CELLS - len(tones)) / 2), room), 0)
        #: The ionogram's cells among those that `columns` gives.
        self.shown = slice(guard, guard + len(tones))
        self._transform = ZoomTransform(
            2 * self._half + 1, tones[0] - guard * step, step, len(tones) + 2 * guard
        )
        self._columns: dict[int, Complex | None] = {}

    def columns(self, channels: list[int]) -> Iterator[tuple[int, Complex]]:
        """The number of each measured column and its (channel, cell). Raises RefusalError."""
        stretch = self._dechirped.stretch
        need_channels(channels, len(stretch.samples))
        if silent := [channel for channel in channels if not stretch.samples[channel].any()]:
            raise RefusalError(f"channel {silent[0]} is silent")
        if len(stretch.coherent) > 1 and not self._phase.calibration_survives_retuning:
            raise RefusalError(
                "phase was broken during the sweep, by retuning or a step of the clock, so the "
                "calibration is void; if all channels share one oscillator, set [phase] "
                "calibration_survives_retuning"
            )
        for number, frequency_hz in enumerate(self._ionogram.frequency_hz.tolist()):
            if number not in self._columns:
                self._columns[number] = self._column(frequency_hz)
            if (values := self._columns[number]) is not None:
                yield number, values[channels]

    def _column(self, frequency_hz: float) -> Complex | None:
        dechirped, transform = self._dechirped, self._transform
        since_s = (frequency_hz - dechirped.first_frequency_hz) / dechirped.rate_hz_per_s
        first = round(since_s * dechirped.sample_rate_hz) - self._half
        stretch, cells = dechirped.stretch.cut(first, transform.length), slice(0, transform.cells)
        values = measure(stretch, transform, cells, dechirped.sample_rate_hz, self._excision)[2]
        if values is not None:
            for antenna in self._phase.antenna:
                turns = antenna.phase_deg / 360 - frequency_hz * antenna.delay_s
                added = 10 ** (antenna.gain_db / 20) * np.exp(2j * np.pi * turns)
                values[antenna.channel : antenna.channel + 1] /= added
        return values
