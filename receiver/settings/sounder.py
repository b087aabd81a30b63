"""[[sounder]]: one transmitter's schedule, and how to analyse its sweeps."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from propagation.geometry import Position, ground_distance_m
from receiver.presets import PRESETS, Mode, delay_window_s
from receiver.settings.base import AnyCase, Hertz, SweepRate
from receiver.settings.station import Site
from timing.instants import exact
from timing.schedule import Schedule

#: Cells per 1 / (rate * window). With two, an echo between cells loses under 0.4 dB.
CELLS_PER_RESOLUTION = 2
MAX_DELAY_CELLS = 200_000
MAX_COLUMNS = 50_000
MAX_CELLS = 50_000_000
MAX_OVERLAPPING_SWEEPS = 100
#: The priority of sweeps that the search found, which give way to all others.
FOUND_PRIORITY = -1000

Delay = Annotated[float, Field(ge=-1, le=1)]
Second = Annotated[float, Field(ge=-86400, le=86400)]


@dataclass(frozen=True)
class Analysis:
    """A sounder's optional keys, with the defaults filled in."""

    min_delay_s: float
    max_delay_s: float
    window_s: float
    step_hz: float


class Sounder(Site):
    mode: Annotated[Mode, AnyCase] = "oblique"
    rate_hz_per_s: SweepRate
    period_s: Annotated[float, Field(ge=0.005, le=86400)]
    chirp_time_s: Second | None = None
    start_time_s: Second | None = None
    start_hz: Hertz
    stop_hz: Hertz
    min_delay_s: Delay | None = None
    max_delay_s: Delay | None = None
    window_s: Annotated[float, Field(ge=0.001, le=60)] | None = None
    step_hz: Annotated[float, Field(ge=100, le=100e6)] | None = None
    #: Added to the published timing; negative for a transmitter that starts early.
    offset_s: Delay = 0.0
    #: The chirp time was measured rather than known, so delays have an unknown constant in them.
    delay_is_relative: bool = False
    #: When sweeps compete for the radio or the processor, the higher number wins.
    priority: Annotated[int, Field(ge=FOUND_PRIORITY, le=1000)] = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.chirp_time_s is None) == (self.start_time_s is None):
            raise ValueError(
                "give either chirp_time_s (when the sweep would be at 0 Hz) or start_time_s "
                "(when it leaves start_hz), but not both"
            )
        if self.stop_hz <= self.start_hz:
            raise ValueError("stop_hz must be above start_hz")
        if self.duration_s > MAX_OVERLAPPING_SWEEPS * self.period_s:
            raise ValueError(
                f"period_s puts more than {MAX_OVERLAPPING_SWEEPS} sweeps on the air at once"
            )
        if self.window_s is not None and self.window_s > self.duration_s * (1 + 1e-9):
            raise ValueError(
                f"window_s is longer than the sweep, which takes {self.duration_s:g} s"
            )
        return self

    @property
    def duration_s(self) -> float:
        return (self.stop_hz - self.start_hz) / self.rate_hz_per_s

    def schedule(self) -> Schedule:
        """As published: without `offset_s`."""
        rate, period = exact(self.rate_hz_per_s), exact(self.period_s)
        if self.start_time_s is not None:
            chirp_time = exact(self.start_time_s) - exact(self.start_hz) / rate
        else:
            chirp_time = exact(self.chirp_time_s or 0)
        return Schedule(period, chirp_time % period, rate, self.start_hz, self.stop_hz)

    def distance_m(self, station: Position | None) -> float | None:
        if station is None or self.position is None:
            return None
        return ground_distance_m(station, self.position)

    def analysis(self, station: Position | None) -> Analysis:
        """Raises ValueError if the ionogram would be empty or beyond the limits."""
        first_s, last_s = delay_window_s(self.mode, self.distance_m(station))
        width_s = last_s - first_s
        if self.min_delay_s is not None:
            first_s = self.min_delay_s
            last_s = last_s if last_s > first_s else first_s + width_s
        if self.max_delay_s is not None:
            last_s = self.max_delay_s
            if self.min_delay_s is None and first_s >= last_s:
                first_s = last_s - width_s
        if last_s <= first_s:
            raise ValueError("max_delay_s must be above min_delay_s")
        window_s = self.window_s or min(
            PRESETS[self.mode].window_hz / self.rate_hz_per_s, self.duration_s
        )
        window_hz = window_s * self.rate_hz_per_s
        step_hz = self.step_hz or window_hz / 2

        cells = math.ceil((last_s - first_s) * window_hz * CELLS_PER_RESOLUTION)
        columns = math.ceil((self.stop_hz - self.start_hz) / step_hz)
        if cells > MAX_DELAY_CELLS:
            raise ValueError(
                f"min_delay_s, max_delay_s and window_s give {cells:,} delay cells; "
                f"the limit is {MAX_DELAY_CELLS:,}"
            )
        if columns > MAX_COLUMNS or columns * cells > MAX_CELLS:
            raise ValueError(
                f"step_hz gives {columns:,} columns of {cells:,} cells; the limits are "
                f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells in all. Raise step_hz, or narrow "
                "min_delay_s to max_delay_s"
            )
        return Analysis(first_s, last_s, window_s, step_hz)
