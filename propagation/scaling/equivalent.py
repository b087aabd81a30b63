"""Oblique echoes as vertical ones, on a spherical Earth.

An echo's delay gives the height of the mirror that would return it (Martyn's theorem) and its
elevation. Bouguer's law then gives the plasma frequency at the true height of reflection, which
needs a layer to tell how far under the mirror that lies.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from propagation.geometry import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_PER_S
from propagation.layers import Real

_SHARES = np.concatenate([np.linspace(0, 0.9, 40, endpoint=False), 1 - np.geomspace(0.1, 1e-7, 60)])
_RETARDATION = _SHARES * np.arctanh(_SHARES)


@dataclass(frozen=True)
class Parabola:
    critical_hz: float
    base_m: float
    semi_thickness_m: float

    @property
    def peak_m(self) -> float:
        return self.base_m + self.semi_thickness_m

    def virtual_height_m(self, frequency_hz: Real) -> Real:
        share = np.minimum(frequency_hz / self.critical_hz, 1 - 1e-7)
        return np.asarray(self.base_m + self.semi_thickness_m * share * np.arctanh(share))


def critical_share(depth: Real) -> Real:
    """f / fc of the echo whose virtual height is `depth` semi-thicknesses over a layer's base."""
    return np.asarray(np.interp(depth, _RETARDATION, _SHARES))


def true_height_m(virtual_m: Real, base_m: Real | float, semi_thickness_m: Real | float) -> Real:
    share = critical_share((virtual_m - base_m) / semi_thickness_m)
    turning_m = base_m + semi_thickness_m * (1 - np.sqrt(1 - share**2))
    return np.asarray(np.minimum(virtual_m, turning_m))


def mirror(delay_s: Real, distance_m: float, hops: NDArray[np.intp] | int) -> tuple[Real, Real]:
    """Height of the mirror, and elevation in radians. Too early an echo is far under the ground."""
    angle = distance_m / (2 * hops * EARTH_RADIUS_M)
    leg_m = np.maximum(delay_s, 0) * SPEED_OF_LIGHT_M_PER_S / (2 * hops)
    across_m = EARTH_RADIUS_M * np.sin(angle)
    rise_m = np.sqrt(np.maximum(leg_m**2 - across_m**2, 0))
    return rise_m - EARTH_RADIUS_M * (1 - np.cos(angle)), np.arctan2(rise_m, across_m) - angle


def x_shift_hz(distance_m: float, hops: int) -> float:
    """How far the X trace lies above the O: half the gyrofrequency, and less on long hops."""
    return float(np.interp(distance_m / hops, (0, 1500e3, 3500e3), (0.62e6, 0.5e6, 0.3e6)))


def fewest_hops(distance_m: float, height_m: float) -> int:
    """That a mirror needs to span a path with its rays above the horizon."""
    longest_m = 2 * EARTH_RADIUS_M * np.arccos(EARTH_RADIUS_M / (EARTH_RADIUS_M + height_m))
    return int(max(distance_m, 0) // longest_m) + 1


def vertical_share(elevation: Real | float, height_m: Real | float) -> Real:
    """Plasma frequency over radio frequency, where a ray turns at this true height."""
    sine = EARTH_RADIUS_M * np.cos(elevation) / (EARTH_RADIUS_M + np.maximum(height_m, 50e3))
    return np.asarray(np.sqrt(1 - sine**2))


def curve_miss(
    layer: Parabola, frequency_hz: Real, height_m: Real, width_m: float, width_log: float
) -> Real:
    """Distance of vertical echoes from a layer's trace, in widths; sound also where it is steep."""
    upward = np.abs(height_m - layer.virtual_height_m(frequency_hz)) / width_m
    share = critical_share((height_m - layer.base_m) / layer.semi_thickness_m)
    sideways = (
        np.abs(np.log(frequency_hz / layer.critical_hz / np.maximum(share, 1e-3))) / width_log
    )
    return np.asarray(upward * sideways / np.maximum(np.hypot(upward, sideways), 1e-9))
