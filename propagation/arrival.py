"""How a downcoming ray lies to the Earth's field, which decides the way that its wave turns."""

import math

import numpy as np

from propagation.geometry import (
    EARTH_RADIUS_M,
    SPEED_OF_LIGHT_M_PER_S,
    Position,
    ground_distance_m,
)
from propagation.layers import Real


def along_field(
    receiver: Position, transmitter: Position, delay_s: Real, dip_deg: float, declination_deg: float
) -> Real:
    """Cosine of the angle between the field and a one-hop ray's travel as it comes down."""
    lat_r, lon_r, lat_t, lon_t = map(math.radians, (*receiver, *transmitter))
    bearing = math.atan2(
        math.sin(lon_t - lon_r) * math.cos(lat_t),
        math.cos(lat_r) * math.sin(lat_t)
        - math.sin(lat_r) * math.cos(lat_t) * math.cos(lon_t - lon_r),
    )
    half_angle = ground_distance_m(receiver, transmitter) / (2 * EARTH_RADIUS_M)
    leg_m = np.maximum(SPEED_OF_LIGHT_M_PER_S * delay_s / 2, 1.0)
    incidence = np.arcsin(np.minimum(EARTH_RADIUS_M * math.sin(half_angle) / leg_m, 1))
    elevation = np.maximum(np.pi / 2 - half_angle - incidence, 0)
    dip, northwards = math.radians(dip_deg), -math.cos(bearing - math.radians(declination_deg))
    return np.asarray(
        np.sin(elevation) * math.sin(dip) + np.cos(elevation) * math.cos(dip) * northwards
    )
