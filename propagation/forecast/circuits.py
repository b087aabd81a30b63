"""Where a mode meets the ionosphere."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from propagation.geometry import EARTH_RADIUS_M, Position, ground_distance_m

LayerName: TypeAlias = Literal["E", "F"]

#: Longer hops leave the ground at too low an angle.
MAX_HOP_M: dict[LayerName, float] = {"E": 2000e3, "F": 4000e3}


@dataclass(frozen=True)
class Circuit:
    """The weakest of the control points limits the frequency."""

    points: tuple[Position, ...]
    hop_m: float
    layer: LayerName = "F"
    #: An oblique MOF is the extraordinary wave's; foF2 and MUF(3000) are the ordinary's.
    extraordinary: bool = True

    def separation_m(self, other: "Circuit") -> float:
        """How far the worst placed of these points is from the nearest of the other's."""
        return max(min(ground_distance_m(a, b) for b in other.points) for a in self.points)

    def local_lead_s(self, other: "Circuit") -> float:
        """How much later it is here than there, by the Sun."""
        here, there = (sum(np.exp(1j * np.radians(p[1])) for p in c.points) for c in (self, other))
        return float(np.angle(here * np.conj(there)) / (2 * np.pi) * 86400)


@dataclass(frozen=True)
class Link:
    transmitter: Position
    receiver: Position

    @property
    def distance_m(self) -> float:
        return ground_distance_m(self.transmitter, self.receiver)

    def point(self, share: float) -> Position:
        lat_a, lat_b = np.radians([self.transmitter[0], self.receiver[0]])
        east = math.radians(self.receiver[1] - self.transmitter[1])
        azimuth = math.atan2(
            math.sin(east) * math.cos(lat_b),
            math.cos(lat_a) * math.sin(lat_b) - math.sin(lat_a) * math.cos(lat_b) * math.cos(east),
        )
        return destination(self.transmitter, math.degrees(azimuth), share * self.distance_m)

    def circuit(self, hops: int, layer: LayerName) -> Circuit:
        """The middles of the first and last hops; of short hops, that of the path does as well."""
        shares = [0.5] if hops == 1 or self.distance_m < 2000e3 else [0.5 / hops, 1 - 0.5 / hops]
        return Circuit(tuple(map(self.point, shares)), self.distance_m / hops, layer)

    def modes(self) -> dict[str, Circuit]:
        """Those worth modelling: the two lowest by the F layer, and on short paths one by E."""
        least = max(math.ceil(self.distance_m / MAX_HOP_M["F"]), 1)
        modes = {f"{hops}F": self.circuit(hops, "F") for hops in (least, least + 1)}
        if (hops := max(math.ceil(self.distance_m / MAX_HOP_M["E"]), 1)) <= 2:
            modes[f"{hops}E"] = self.circuit(hops, "E")
        return modes


def destination(start: Position, azimuth_deg: float, distance_m: float) -> Position:
    latitude, azimuth = math.radians(start[0]), math.radians(azimuth_deg)
    angle = distance_m / EARTH_RADIUS_M
    north = math.sin(angle) * math.cos(azimuth)
    up = math.sin(latitude) * math.cos(angle) + math.cos(latitude) * north
    out = math.cos(latitude) * math.cos(angle) - math.sin(latitude) * north
    east = math.sin(angle) * math.sin(azimuth)
    longitude_deg = start[1] + math.degrees(math.atan2(east, out))
    return math.degrees(math.atan2(up, math.hypot(east, out))), (longitude_deg + 180) % 360 - 180
