"""[phase]: measurements that use the phase. Each is off until its own entries are there."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from receiver.settings.base import Hertz, Name, Section
from receiver.settings.sounder import Sounder

MAX_BAND_HZ = 1e6

Channel = Annotated[int, Field(ge=0, le=15)]
Metres = Annotated[float, Field(ge=-5000, le=5000)]


class Band(Section):
    """[[phase.band]]: where to measure each ray's response."""

    start_hz: Hertz
    stop_hz: Hertz
    #: Only for the [[sounder]] of this name. Otherwise for all that sweep the band.
    sounder: Name | None = None

    @model_validator(mode="after")
    def _width(self) -> Self:
        if not 0 < self.stop_hz - self.start_hz <= MAX_BAND_HZ * (1 + 1e-9):
            raise ValueError("stop_hz must be above start_hz, by at most 1 MHz")
        return self


class Antenna(Section):
    """[[phase.antenna]]: where a channel's antenna stands, and what its cable and receiver add."""

    channel: Channel
    east_m: Metres | None = None
    north_m: Metres | None = None
    up_m: Metres = 0.0
    gain_db: Annotated[float, Field(ge=-60, le=60)] = 0.0
    phase_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    delay_s: Annotated[float, Field(ge=-50e-6, le=50e-6)] = 0.0

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.east_m is None) != (self.north_m is None):
            raise ValueError("give both east_m and north_m, or neither")
        return self


class Polarisation(Section):
    """[phase.polarisation]: two crossed antennas, the second a quarter turn clockwise."""

    north_channel: Channel
    east_channel: Channel
    #: Of the magnetic field; positive downwards. By default a dipole's, at the station.
    dip_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    declination_deg: Annotated[float, Field(ge=-180, le=180)] = 0.0

    @model_validator(mode="after")
    def _two_channels(self) -> Self:
        if self.north_channel == self.east_channel:
            raise ValueError("north_channel and east_channel must differ")
        return self


class Doppler(Section):
    """[phase.doppler]: sounders that repeat quickly give Doppler spectra instead of ionograms."""

    max_period_s: Annotated[float, Field(ge=0.005, le=60)] = 5.0
    integration_s: Annotated[float, Field(ge=0.1, le=3600)] = 60.0
    #: The scattering function is kept only this far each side. Rays are sought in all of it.
    max_doppler_hz: Annotated[float, Field(gt=0)] = 10.0
    #: Also work out each ray's correlation dimension.
    correlation_dimension: bool = True


class Phase(Section):
    #: The one that bands and the Doppler mode use.
    channel: Channel = 0
    max_rays: Annotated[int, Field(ge=1, le=32)] = 8
    #: Within a band, paths closer than this in delay are one fading ray.
    gate_s: Annotated[float, Field(ge=1e-6, le=1e-3)] = 20e-6
    #: Weaker echoes get no direction.
    min_snr_db: Annotated[float, Field(ge=10, le=100)] = 15.0
    #: An echo's direction also draws on this many columns each side, along its trace.
    direction_reach: Annotated[int, Field(ge=0, le=10)] = 2
    #: What calibration leaves in each antenna's phase, as a standard deviation.
    phase_error_deg: Annotated[float, Field(ge=0, le=45)] = 2.0
    #: The channels share one oscillator, so their differences in phase outlast a retune.
    calibration_survives_retuning: bool = False
    band: list[Band] = Field(default=[], max_length=64)
    antenna: list[Antenna] = Field(default=[], max_length=16)
    polarisation: Polarisation | None = None
    doppler: Doppler | None = None

    @model_validator(mode="after")
    def _array_can_work(self) -> Self:
        if len({antenna.channel for antenna in self.antenna}) < len(self.antenna):
            raise ValueError("two [[phase.antenna]] entries have the same channel")
        if self.array:
            places = np.array([(a.east_m, a.north_m) for a in self.array])
            if np.linalg.matrix_rank(places - places.mean(axis=0), tol=0.1) < 2:
                raise ValueError(
                    "azimuth and elevation need east_m and north_m for at least three "
                    "[[phase.antenna]] entries that do not stand in one line"
                )
        return self

    @property
    def array(self) -> list[Antenna]:
        """The antennas that find directions."""
        return [antenna for antenna in self.antenna if antenna.east_m is not None]

    def takes(self, sounder: Sounder) -> bool:
        """Whether this sounder goes to the Doppler mode."""
        return self.doppler is not None and sounder.period_s <= self.doppler.max_period_s
