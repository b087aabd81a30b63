"""[search] and [occupancy]: listening to the whole band. Each is off until its section is there."""

from typing import Annotated

from pydantic import AfterValidator, Field

from receiver.settings.base import LocalPath, Section


def _sweep_rate(value: float) -> float:
    if abs(value) <= 2000:
        unit, exponent = ("MHz/s", 6) if abs(value) < 10 else ("kHz/s", 3)
        hint = (
            f": for {value:.10g} {unit} write {value:.10g}e{exponent}" if value else ", and not 0"
        )
        raise ValueError(f"rates are in Hz/s{hint}")
    return value


#: Negative for a sweep that runs downwards.
SearchedRate = Annotated[float, Field(ge=-20e6, le=20e6), AfterValidator(_sweep_rate)]


class Search(Section):
    #: Where this is not given, a recording is searched at every rate, and a live band at these.
    rates_hz_per_s: list[SearchedRate] = Field(
        default=[50e3, 62.5e3, 82e3, 100e3, 125e3, 150e3, 200e3, 250e3, 300e3, 500e3, 550e3],
        min_length=1,
        max_length=32,
    )
    false_sweeps_per_hour: Annotated[float, Field(ge=1e-6, le=1000)] = 0.1
    #: Bandwidth searched, averaged over time; the cost is in proportion. A wider band is searched
    #: whole, for a matching share of the time.
    effort_hz: Annotated[float, Field(ge=10e3, le=250e6)] = 2.05e6
    #: Most sweeps that are followed at once for an ionogram, besides those in [[sounder]].
    max_sweeps: Annotated[int, Field(ge=0, le=100)] = 8
    #: A further list of known transmitters, in the form of config/transmitters.toml.
    transmitters: LocalPath | None = None

    @property
    def tries_every_rate(self) -> bool:
        return "rates_hz_per_s" not in self.model_fields_set


class Occupancy(Section):
    channel_hz: Annotated[float, Field(ge=1000, le=100e3)] = 3e3
    interval_s: Annotated[float, Field(ge=1, le=3600)] = 60.0
    #: A channel is busy while it stands this far over the floor round it.
    busy_db: Annotated[float, Field(ge=3, le=60)] = 6.0
