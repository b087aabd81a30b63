"""The Earth's field as a tilted dipole, and the waves that it parts."""

import math

import numpy as np

from propagation.geometry import EARTH_RADIUS_M, Position, ground_distance_m
from propagation.layers import Real

_POLE: Position = (80.8, -72.7)
# At the magnetic equator, 300 km up.
_EQUATORIAL_GYROFREQUENCY_HZ = 0.76e6


def _magnetic_latitude(position: Position) -> float:
    return math.pi / 2 - ground_distance_m(position, _POLE) / EARTH_RADIUS_M


def gyrofrequency_hz(position: Position) -> float:
    """In the F layer. The real field differs by up to 30%."""
    sine = math.sin(_magnetic_latitude(position))
    return _EQUATORIAL_GYROFREQUENCY_HZ * math.sqrt(1 + 3 * sine**2)


def dip_deg(position: Position) -> float:
    return math.degrees(math.atan(2 * math.tan(_magnetic_latitude(position))))


def x_frequency_hz(ordinary_hz: float, gyro_hz: float) -> float:
    """Of the vertical X wave that turns where this O wave does."""
    return gyro_hz / 2 + math.hypot(ordinary_hz, gyro_hz / 2)


def o_frequency_hz(extraordinary_hz: Real, gyro_hz: float) -> Real:
    return np.asarray(np.sqrt(np.maximum(extraordinary_hz * (extraordinary_hz - gyro_hz), 1e8)))


def o_group_index(x: Real, y: Real, dip: float) -> Real:
    """Of a vertical O wave (Appleton and Hartree), for X < 1 and the dip in radians."""

    def frequency_times_index(scale: float) -> Real:
        under = 1 - x / scale**2
        across, along = (y / scale * math.cos(dip)) ** 2 / 2, (y / scale * math.sin(dip)) ** 2
        # Rationalised, since the usual form cancels near the reflection.
        term = along * under / (np.sqrt(across**2 + along * under**2) + across + 1e-30)
        return np.asarray(scale * np.sqrt((under + term) / (1 + term)))

    step = 1e-9
    return (frequency_times_index(1 + step) - frequency_times_index(1)) / step
