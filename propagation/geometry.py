"""Paths on a spherical Earth."""

import math

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
EARTH_RADIUS_M = 6_371_000.0

#: Latitude and longitude in degrees.
Position = tuple[float, float]


def ground_distance_m(a: Position, b: Position) -> float:
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (*a, *b))
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_M * math.asin(math.sqrt(min(haversine, 1.0)))


def mirror_delay_s(distance_m: float, height_m: float, hops: int = 1) -> float:
    """Delay of a ray that a mirror at `height_m` reflects `hops` times."""
    half_angle = distance_m / (2 * hops * EARTH_RADIUS_M)
    top_m = EARTH_RADIUS_M + height_m
    leg_m = math.hypot(top_m * math.sin(half_angle), top_m * math.cos(half_angle) - EARTH_RADIUS_M)
    return 2 * hops * leg_m / SPEED_OF_LIGHT_M_PER_S
