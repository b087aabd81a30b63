"""[station]: who is listening, and where."""

from typing import Self

from pydantic import model_validator

from propagation.geometry import Position
from receiver.settings.base import Latitude, Longitude, Name, Section


class Site(Section):
    """A named place: the station, or a transmitter."""

    name: Name
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("give both latitude_deg and longitude_deg, or neither")
        return self

    @property
    def position(self) -> Position | None:
        if self.latitude_deg is None or self.longitude_deg is None:
            return None
        return self.latitude_deg, self.longitude_deg


class Station(Site):
    pass
