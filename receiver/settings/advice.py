"""[advice]: frequency advice and forecasts."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from receiver.settings.base import AnyCase, Latitude, LocalPath, Longitude, Name, Section

Width = Annotated[float, Field(ge=50, le=200e3)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class UnsoundedPath(Section):
    """From a transmitter to the station, or to the receiver that is given."""

    name: Name
    latitude_deg: Latitude
    longitude_deg: Longitude
    receiver_latitude_deg: Latitude | None = None
    receiver_longitude_deg: Longitude | None = None

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.receiver_latitude_deg is None) != (self.receiver_longitude_deg is None):
            raise ValueError("give receiver_latitude_deg and receiver_longitude_deg, or neither")
        return self


class Advice(Section):
    #: The permitted channels and bands, as TOML or CSV. Without it, every megahertz is a band.
    channels: LocalPath | None = None
    #: The width that the link needs, where the list gives none.
    width_hz: Width = 3e3
    #: How long a choice must last.
    hold_s: Annotated[float, Field(ge=0, le=3600)] = 900.0
    stale_s: Annotated[float, Field(ge=1, le=10800)] = 1200.0
    #: The link's radiated power over the sounder's.
    power_offset_db: Annotated[float, Field(ge=-100, le=100)] = 0.0
    required_sir_db: Annotated[float, Field(ge=-60, le=100)] | None = None
    #: Smoothed over a year, in the series in use since 2015.
    sunspot_number: Annotated[float, Field(ge=0, le=400)] | None = None
    f107_sfu: Annotated[float, Field(ge=60, le=400)] | None = None
    kp: Annotated[float, Field(ge=0, le=9)] | None = None
    #: Daily indices from GFZ or CelesTrak. The three keys above override it.
    index_file: LocalPath | None = None
    #: Exports saved from GIRO, or folders of them.
    giro: Annotated[list[LocalPath], BeforeValidator(_listed)] = Field(default=[], max_length=1000)
    #: Autoscaled readings with a lower confidence score are left out.
    giro_min_confidence: Annotated[int, Field(ge=0, le=100)] = 70
    extrapolation: Annotated[Literal["ratio", "sunspot"], AnyCase] = "ratio"
    #: The effective sunspot number is fitted again when the model is off by this share.
    refit_error: Annotated[float, Field(ge=0, le=0.5)] = 0.03
    #: Where each backscatter sounder's antenna points, by the sounder's name.
    azimuth_deg: dict[Name, Annotated[float, Field(ge=-180, le=360)]] = Field(default={})
    path: list[UnsoundedPath] = Field(default=[], max_length=100)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sunspot_number is not None and self.f107_sfu is not None:
            raise ValueError("give either sunspot_number or f107_sfu, but not both")
        if len({path.name.casefold() for path in self.path}) < len(self.path):
            raise ValueError("two [[advice.path]] entries have the same name")
        return self
