"""Hops through one quasi-parabolic layer, in closed form (Croft and Hoogasian, 1968)."""

import numpy as np

from propagation.geometry import EARTH_RADIUS_M
from propagation.layers import Layer, Real


def hop(layer: Layer, frequency_hz: Real, elevation: Real) -> tuple[Real, Real]:
    """Ground distance and group path; infinite for a ray that escapes. Elevation in radians."""
    peak = EARTH_RADIUS_M + layer.peak_height_m
    base = peak - layer.semi_thickness_m
    x = (layer.critical_frequency_hz / frequency_hz) ** 2
    k = x * (base / layer.semi_thickness_m) ** 2
    impact = EARTH_RADIUS_M * np.cos(elevation)
    # (r mu)^2 less the ray's invariant squared is a r^2 + b r + c.
    a, b, c = 1 - x + k, -2 * peak * k, k * peak**2 - impact**2
    entry = np.arccos(impact / base)
    sine, root_a, root_c = np.sin(entry), np.sqrt(a), np.sqrt(c)
    turns = b**2 > 4 * a * c
    gap = np.where(turns, b**2 - 4 * a * c, 1.0)
    angle = np.log(gap / (4 * c * (sine + root_c / base + b / (2 * root_c)) ** 2))
    distance_m = 2 * EARTH_RADIUS_M * (entry - elevation - impact / (2 * root_c) * angle)
    inside = np.log(gap / (2 * a * base + b + 2 * base * root_a * sine) ** 2)
    inside = -(base * sine + b / (4 * root_a) * inside) / a
    path_m = 2 * (base * sine - EARTH_RADIUS_M * np.sin(elevation) + inside)
    return np.where(turns, distance_m, np.inf), np.where(turns, path_m, np.inf)


def skip(layer: Layer, frequency_hz: Real) -> tuple[Real, Real]:
    """The least ground distance and the least group path, which belong to different rays."""
    elevation = np.radians(np.linspace(0.2, 89.9, 360))
    distance_m, path_m = hop(layer, frequency_hz[:, None], elevation)
    return distance_m.min(axis=1), path_m.min(axis=1)
