"""Where one sounder's columns and delay cells lie, for a given stream."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dsp.dechirp import make_plan
from dsp.spectra import ZoomTransform
from receiver.errors import InputError
from receiver.presets import PRESETS, WINDOWS_IN_BAND, columns_for_band_hz
from receiver.settings import Settings
from receiver.settings.sounder import CELLS_PER_RESOLUTION, FOUND_PRIORITY, Analysis, Sounder
from receiver.stream import Band, Stream
from timing.instants import exact

# A narrow delay window is widened inside, to have this many independent cells to judge noise by,
_MIN_NOISE_CELLS = 256
# and this much band each side, which keeps the filter short.
_MIN_HALF_BAND_HZ = 250.0
# A listed sounder keeps its mode's window wherever the band holds this many of them.
_ENOUGH_WINDOWS = 2
# A delay window that the user did not set is cut to this share of the band.
_MOST_OF_BAND = 0.9

_transform = lru_cache(maxsize=64)(ZoomTransform)


class Layout:
    """Raises InputError if the stream cannot serve the sounder.

    With `dechirped_at_s`, the stream is a baseband already, mixed with a sweep of that delay.
    """

    def __init__(
        self,
        sounder: Sounder,
        settings: Settings,
        stream: Stream,
        dechirped_at_s: float | None = None,
    ) -> None:
        self.sounder, self.processing = sounder, settings.processing
        self.keeps_samples = settings.processing.save_dechirped or settings.phase is not None
        self.schedule = sounder.schedule()
        rate, sample_rate_hz = sounder.rate_hz_per_s, float(stream.sample_rate_hz)
        low_hz, high_hz = stream.coverage_hz
        #: The part of the sweep that can be received.
        self.low_hz, self.high_hz = max(sounder.start_hz, low_hz), min(sounder.stop_hz, high_hz)
        if self.low_hz >= self.high_hz:
            raise InputError(
                f"[[sounder]] {sounder.name!r}: start_hz to stop_hz ({sounder.start_hz / 1e6:g} to "
                f"{sounder.stop_hz / 1e6:g} MHz) lies outside the radio's band "
                f"({low_hz / 1e6:g} to {high_hz / 1e6:g} MHz)"
            )
        halved = stream.real or dechirped_at_s is not None
        usable_hz = sample_rate_hz / 2 if halved else sample_rate_hz
        analysis = sounder.analysis(settings.station.position)
        columns_hz = sounder.start_hz, sounder.stop_hz
        if dechirped_at_s is None:
            analysis = _with_delays_that_fit(analysis, sounder, usable_hz)
            if band_is_narrow(sounder, stream.coverage_hz):
                columns_hz = self.low_hz, self.high_hz
                window_hz, step_hz = columns_for_band_hz(sounder.mode, high_hz - low_hz)
                window_hz = min(window_hz, self.high_hz - self.low_hz)
                step_hz = sounder.step_hz or step_hz
                analysis = replace(analysis, window_s=window_hz / rate, step_hz=step_hz)
        self.analysis = analysis
        self.window_hz = rate * analysis.window_s

        cell_s = 1 / (self.window_hz * CELLS_PER_RESOLUTION)
        cells = math.ceil((analysis.max_delay_s - analysis.min_delay_s) / cell_s - 1e-6) + 1
        self.delay_s = analysis.min_delay_s + cell_s * np.arange(cells)
        middle_s = round(float(self.delay_s[0] + self.delay_s[-1]) / 2, 9)
        #: The reference sweep is delayed to the middle of the window.
        self.reference_delay_s = exact(middle_s if dechirped_at_s is None else dechirped_at_s)
        #: From the published chirp time to that of the reference.
        self.lag_s = self.reference_delay_s + exact(sounder.offset_s)
        self._cell_hz = rate * cell_s

        if self._cell_hz * (cells - 1) > usable_hz * (1 + 1e-3):
            raise InputError(
                f"[[sounder]] {sounder.name!r}: min_delay_s to max_delay_s spans "
                f"{self._cell_hz * cells:,.0f} Hz of the sweep, but the samples hold only "
                f"{usable_hz:,.0f} Hz"
            )
        wanted_hz = min(max(2 * _MIN_HALF_BAND_HZ, _MIN_NOISE_CELLS / analysis.window_s), usable_hz)
        guard = max(math.ceil((wanted_hz / self._cell_hz - cells) / 2), 0)
        #: The cells of `delay_s` among those that are computed.
        self.shown = slice(guard, guard + cells)
        self._computed = cells + 2 * guard
        self._first_hz = rate * (self.delay_s[0] - float(self.reference_delay_s))
        self._first_hz -= guard * self._cell_hz
        half_band_hz = self._cell_hz * (self._computed - 1) / 2
        self.plan = make_plan(
            sample_rate_hz, rate, half_band_hz if dechirped_at_s is None else sample_rate_hz
        )
        window = analysis.window_s * sample_rate_hz / self.plan.decimation
        #: Baseband samples each side of a column's middle one, which rounding may move by a half.
        self.half_window = int(window / 2) - 1
        if self.half_window < 8:
            raise InputError(
                f"[[sounder]] {sounder.name!r}: window_s holds only {window:.0f} samples"
            )

        # Every window lies wholly within the sweep, so that all columns have the same gain.
        first_hz = columns_hz[0] + self.window_hz / 2
        count = int((columns_hz[1] - columns_hz[0] - self.window_hz) / analysis.step_hz + 1e-6)
        frequency_hz = first_hz + analysis.step_hz * np.arange(count + 1)
        self.frequency_hz = frequency_hz[(frequency_hz >= low_hz) & (frequency_hz <= high_hz)]
        if len(self.frequency_hz) == 0:
            self.frequency_hz = np.array([(self.low_hz + self.high_hz) / 2])

    def transform(self, true_rate_hz: float) -> ZoomTransform:
        """From baseband to cells. A later ray lags the reference, so its beat is negative."""
        # Rounded, so that sweeps share transforms; 1e-7 of the window's width is of no account.
        baseband_hz = float(f"{true_rate_hz / self.plan.decimation:.8g}")
        return _transform(
            2 * self.half_window + 1,
            round(self._first_hz, 6) / baseband_hz,
            self._cell_hz / baseband_hz,
            self._computed,
        )


def band_is_narrow(sounder: Sounder, band_hz: Band) -> bool:
    """Whether the default window would leave too few columns in the band."""
    if sounder.window_s is not None:
        return False
    windows = (band_hz[1] - band_hz[0]) / PRESETS[sounder.mode].window_hz
    if sounder.priority == FOUND_PRIORITY:
        return windows < WINDOWS_IN_BAND
    overruns = sounder.start_hz < band_hz[0] or sounder.stop_hz > band_hz[1]
    return overruns and windows < _ENOUGH_WINDOWS


def _with_delays_that_fit(analysis: Analysis, sounder: Sounder, usable_hz: float) -> Analysis:
    """A fast sweep can cross a narrow band in less time than the default delay window lasts."""
    first_s, width_s = analysis.min_delay_s, analysis.max_delay_s - analysis.min_delay_s
    most_s = _MOST_OF_BAND * usable_hz / sounder.rate_hz_per_s
    if sounder.priority == FOUND_PRIORITY and width_s > most_s:
        # The ray that was found lies a third of the way in, and stays there.
        first_s += (width_s - most_s) / 3
    elif sounder.max_delay_s is not None or width_s * sounder.rate_hz_per_s <= usable_hz:
        return analysis
    return replace(analysis, min_delay_s=round(first_s, 6), max_delay_s=round(first_s + most_s, 6))
