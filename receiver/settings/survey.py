"""[search] and [occupancy]: listening to the whole band. Each is off until its section is there."""

from typing import Annotated

from pydantic import Field

from receiver.settings.base import LocalPath, Section, SweepRate


class Search(Section):
    rates_hz_per_s: list[SweepRate] = Field(
        default=[50e3, 82e3, 100e3, 125e3, 200e3, 250e3, 500e3], min_length=1, max_length=32
    )
    false_sweeps_per_hour: Annotated[float, Field(ge=1e-6, le=1000)] = 0.1
    #: Bandwidth searched, averaged over time; the cost is in proportion. A wider band is searched
    #: whole, for a matching share of the time.
    effort_hz: Annotated[float, Field(ge=10e3, le=250e6)] = 2.05e6
    #: Most sweeps that are followed at once for an ionogram, besides those in [[sounder]].
    max_sweeps: Annotated[int, Field(ge=0, le=100)] = 8
    #: A further list of known transmitters, in the form of config/transmitters.toml.
    transmitters: LocalPath | None = None


class Occupancy(Section):
    channel_hz: Annotated[float, Field(ge=1000, le=100e3)] = 3e3
    interval_s: Annotated[float, Field(ge=1, le=3600)] = 60.0
    #: A channel is busy while it stands this far over the floor round it.
    busy_db: Annotated[float, Field(ge=3, le=60)] = 6.0
