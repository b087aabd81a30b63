"""Where one sounder's short sweeps and delay cells lie in the Doppler mode."""

import math
from fractions import Fraction

from dsp.dechirp import make_plan
from receiver.errors import InputError
from receiver.ionogram import Attributes
from receiver.pipeline.agenda import describe
from receiver.pipeline.layout import Layout
from receiver.settings import Settings
from receiver.settings.phase import Doppler, Phase
from receiver.settings.sounder import Sounder
from receiver.stream import Block, Stream
from timing.instants import exact

MIN_SWEEPS = 16
_MAX_SAMPLES = 2**24
# The least band each side, in units of 1 / window, so that the filter is short beside a sweep.
_MIN_HALF_BAND = 16
# Room in a row for the filter's tails.
_TAIL = 16


class TrainLayout:
    """Raises InputError if the stream cannot serve the sounder."""

    def __init__(self, sounder: Sounder, settings: Settings, stream: Stream) -> None:
        phase = settings.phase or Phase()
        doppler, where = phase.doppler or Doppler(), f"[[sounder]] {sounder.name!r}"
        self.stream, self.channel, self._station = stream, phase.channel, settings.station
        low_hz = max(sounder.start_hz, stream.coverage_hz[0])
        high_hz = min(sounder.stop_hz, stream.coverage_hz[1])
        window_s = (high_hz - low_hz) / sounder.rate_hz_per_s
        if window_s > 0:
            window_s = min(sounder.window_s or window_s, window_s)
            sounder = sounder.model_copy(update={"window_s": window_s})
        # This refuses a sweep outside the radio's band, and a delay window that it cannot hold.
        self._columns = columns = Layout(sounder, settings, stream)
        #: Stays the same when the settings are read again.
        self.identity = sounder.name, columns.schedule
        self.delay_s, self.lag_s = columns.delay_s, columns.lag_s
        self.reference_delay_s = float(columns.reference_delay_s)
        self.rate, self.period_s = exact(sounder.rate_hz_per_s), sounder.period_s
        self.window_s = exact(window_s)
        self.center_frequency_hz = (low_hz + high_hz) / 2
        self._low_hz = self.center_frequency_hz - columns.window_hz / 2
        self._high_hz = self.center_frequency_hz + columns.window_hz / 2
        self._since_chirp_s = exact(self._low_hz) / self.rate
        #: Sweeps that can be under way at once.
        self.overlap = math.ceil(window_s / self.period_s)

        span_s, most_s = float(self.delay_s[-1] - self.delay_s[0]), min(window_s, self.period_s)
        if span_s > most_s * 1.001:
            raise InputError(
                f"{where}: in the Doppler mode min_delay_s to max_delay_s may span at most the "
                f"{most_s:g} s of one sweep, not {span_s:.3g} s"
            )
        half_band_hz = max(sounder.rate_hz_per_s * span_s / 2, _MIN_HALF_BAND / window_s)
        self.plan = make_plan(float(stream.sample_rate_hz), sounder.rate_hz_per_s, half_band_hz)
        half = math.ceil(window_s * stream.sample_rate_hz / self.plan.decimation / 2)
        #: Sweeps in a train, and baseband samples in each.
        self.count = round(doppler.integration_s / self.period_s)
        self.length = 2 * (half + _TAIL) + 1
        if self.count < MIN_SWEEPS:
            raise InputError(
                f"{where}: [phase.doppler] integration_s must hold {MIN_SWEEPS} sweeps, which is "
                f"{MIN_SWEEPS * self.period_s:g} s"
            )
        if self.count * self.length > _MAX_SAMPLES:
            raise InputError(
                f"{where}: [phase.doppler] integration_s can be at most "
                f"{_MAX_SAMPLES // self.length * self.period_s:.0f} s, unless min_delay_s to "
                "max_delay_s is narrowed"
            )

    def is_heard_in(self, block: Block) -> bool:
        return block.band_hz[0] <= self._low_hz + 1 and self._high_hz - 1 <= block.band_hz[1]

    def chirp_time_of(self, number: int) -> Fraction:
        """Of the reference, which is delayed to the middle of the delay window."""
        return self._columns.schedule.sweep(number).chirp_time_s + self.lag_s

    def start_of(self, number: int) -> Fraction:
        return self.chirp_time_of(number) + self._since_chirp_s

    def first_after(self, instant_s: Fraction) -> int:
        return math.ceil((instant_s - self.start_of(0)) / self._columns.schedule.period_s)

    def attributes(self, number: int) -> Attributes:
        sweep = self._columns.schedule.sweep(number)
        attributes = describe(self._columns, sweep, self._station, self.stream)
        del attributes["step_hz"]
        return attributes | {
            "period_s": self.period_s,
            "center_frequency_hz": self.center_frequency_hz,
        }
