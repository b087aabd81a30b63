"""[simulation]: the world that the simulator's radio hears."""

from typing import Annotated

from pydantic import Field

from receiver.settings.base import Hertz, Section

Height = Annotated[float, Field(ge=200e3, le=600e3)]


class Simulation(Section):
    seed: Annotated[int, Field(ge=0)] = 0
    fof2_hz: Annotated[Hertz, Field(ge=1e6, le=20e6)] = 8e6
    hmf2_m: Height = 300e3
    #: 0 for no E layer.
    foe_hz: Annotated[Hertz, Field(le=6e6)] = 3e6
    #: Length of oblique paths whose ends are not both given.
    distance_m: Annotated[float, Field(ge=0, le=20e6)] = 2000e3
    #: Of a ray that has only spread over its path, before absorption and ground reflections.
    signal_db_hz: Annotated[float, Field(ge=-20, le=100)] = 55.0
    stations_per_mhz: Annotated[float, Field(ge=0, le=100)] = 2.0
    lightning_per_s: Annotated[float, Field(ge=0, le=100)] = 1.0
    crystal_error_ppm: Annotated[float, Field(ge=-200, le=200)] = 0.0
    #: Peak of an injected pulse per second, over noise and stations together. Default: none.
    pulse_db: Annotated[float, Field(ge=0, le=60)] | None = None
    #: Mean number of times a minute that samples are lost, and the mean length of a loss.
    losses_per_minute: Annotated[float, Field(ge=0, le=600)] = 0.0
    loss_s: Annotated[float, Field(gt=0, le=10)] = 0.02
