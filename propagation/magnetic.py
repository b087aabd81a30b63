"""The Earth's field, and the waves that it parts."""

import math

import numpy as np
from scipy.special import lpmv

from propagation.geometry import EARTH_RADIUS_M, Position
from propagation.layers import Real

# IGRF-13 for 2020 up to degree 4, in nT: g and h by degree and order. A dipole alone is more than
# half too strong over South America, where the O and X traces lie closest.
_GAUSS_NT = {
    (1, 0): (-29404.8, 0.0),
    (1, 1): (-1450.9, 4652.5),
    (2, 0): (-2499.6, 0.0),
    (2, 1): (2982.0, -2991.6),
    (2, 2): (1677.0, -734.6),
    (3, 0): (1363.2, 0.0),
    (3, 1): (-2381.2, -82.1),
    (3, 2): (1236.2, 241.9),
    (3, 3): (525.7, -543.4),
    (4, 0): (903.0, 0.0),
    (4, 1): (809.5, 281.9),
    (4, 2): (86.3, -158.4),
    (4, 3): (-309.4, 199.7),
    (4, 4): (48.0, -349.7),
}
_GYRO_HZ_PER_NT = 27.99
_F_LAYER_M = 300e3


def _field_nt(position: Position) -> tuple[float, float]:
    """Horizontal and downward, in the F layer: the gradient of the potential."""
    radius, step = 1 + _F_LAYER_M / EARTH_RADIUS_M, 1e-5
    latitude = math.radians(min(max(position[0], -89.9), 89.9))
    # The place itself, and a step to the north, to the east and upwards.
    sines = np.sin(latitude + step / radius * np.array([0, 1, 0, 0]))
    east = math.radians(position[1]) + step / radius / math.cos(latitude) * np.array([0, 0, 1, 0])
    radii, potential = radius + step * np.array([0, 0, 0, 1]), np.zeros(4)
    for (n, m), (g, h) in _GAUSS_NT.items():
        schmidt = (-1) ** m * math.sqrt(
            (2 if m else 1) * math.factorial(n - m) / math.factorial(n + m)
        )
        wave = g * np.cos(m * east) + h * np.sin(m * east)
        potential += wave * schmidt * lpmv(m, n, sines) / radii ** (n + 1)
    south_nt, west_nt, down_nt = (potential[1:] - potential[0]) / step
    return math.hypot(south_nt, west_nt), float(down_nt)


def gyrofrequency_hz(position: Position) -> float:
    """In the F layer."""
    return _GYRO_HZ_PER_NT * math.hypot(*_field_nt(position))


def dip_deg(position: Position) -> float:
    level_nt, down_nt = _field_nt(position)
    return math.degrees(math.atan2(down_nt, level_nt))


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
