"""True heights, and the MUF over 3,000 km, from the virtual heights of a vertical O trace."""

import math

import numpy as np
from scipy.optimize import nnls

from propagation.geometry import EARTH_RADIUS_M
from propagation.layers import Real
from propagation.magnetic import o_group_index

#: Electrons per cubic metre for each square hertz of plasma frequency.
DENSITY_PER_HZ2 = 0.012404

_SLABS = 30
_FLOOR_M = 85e3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Metres of misfit that a metre of unevenness between neighbouring slabs is worth.
_SMOOTHING = 0.7
# The standard transmission curve is the secant law over 3,000 km times this.
_CURVATURE_FACTOR = 1.116
# It touches the trace between these shares of the critical frequency.
_TOUCHING_SHARES = (0.7, 0.98)
_USUAL_SEMI_THICKNESS_M = 90e3


def invert(
    frequency_hz: Real, virtual_m: Real, critical_hz: float, gyro_hz: float, dip_deg: float
) -> tuple[Real, Real]:
    """Plasma frequencies up to the critical one, and their heights. There is no valley.

    Slabs are even steps of u = sqrt(1 - (fN / fc)^2), in which a parabolic peak is a straight line.
    Their thicknesses are fitted by least squares, and cannot be negative.
    """
    share = np.minimum(frequency_hz / critical_hz, 0.997)
    # Some ionisation lies under the lowest echo, and shows in that echo's retardation.
    lowest = 0.7 * share.min()
    angles = np.linspace(math.asin(lowest), math.pi / 2, _SLABS + 1)
    edges, depth = np.sin(angles), np.cos(angles)
    # t = sqrt(1 - X) takes the singularity out of the group index at reflection.
    t_edges = np.sqrt(np.clip(1 - (edges / share[:, None]) ** 2, 0, None))
    half = -np.diff(t_edges, axis=1)[..., None] / 2
    t = np.maximum(t_edges[:, 1:, None] + half * (1 + _NODES), 1e-3)
    x, square = 1 - t**2, share[:, None, None] ** 2
    dip = math.radians(min(abs(dip_deg), 78))
    index = o_group_index(x, gyro_hz / frequency_hz[:, None, None], dip)
    per_depth = (index * square * t / np.sqrt(1 - x * square) * half) @ _WEIGHTS
    steps = -np.diff(depth)
    design = np.column_stack([np.ones(len(share)), per_depth / steps])

    # Height per unit of u is smooth near the peak, and may jump between layers further down.
    bend = np.diff(np.diag(1 / steps), axis=0) * (steps[1:] * edges[1:-1] ** 4)[:, None]
    bend = np.column_stack([np.zeros(_SLABS - 1), bend * _SMOOTHING * math.sqrt(len(share))])
    # Errors in frequency move the steep top a long way.
    trust = np.minimum(1, 4 * np.sqrt(1 - share**2))
    wanted = np.concatenate([(virtual_m - _FLOOR_M) * trust, np.zeros(_SLABS - 1)])
    thickness_km, _ = nnls(np.vstack([design * trust[:, None], bend]), wanted / 1e3, maxiter=3000)
    return edges * critical_hz, _FLOOR_M + 1e3 * np.cumsum(thickness_km)


def muf3000_hz(frequency_hz: Real, virtual_m: Real, critical_hz: float) -> float | None:
    """By the standard transmission curve, on a parabola's trace fitted to the top of the layer."""
    share = frequency_hz / critical_hz
    top = (share > _TOUCHING_SHARES[0]) & (share < _TOUCHING_SHARES[1])
    if not top.any():
        return None
    share, virtual_m = share[top], virtual_m[top]
    # Errors in frequency move the steep end a long way. The last row stands in for missing echoes.
    design = np.vstack([np.column_stack([np.ones(len(share)), share * np.arctanh(share)]), (0, 1)])
    wanted_m = np.append(virtual_m, _USUAL_SEMI_THICKNESS_M)
    trust = weight = np.append(np.sqrt(1 - share**2), 0.05)
    for _ in range(5):
        layer_m = np.linalg.lstsq(design * weight[:, None], wanted_m * weight)[0]
        weight = trust / np.hypot(1, (design @ layer_m - wanted_m) * trust / 3e3)
    share, angle = np.linspace(*_TOUCHING_SHARES, 40), 1500e3 / EARTH_RADIUS_M
    height_m = layer_m[0] + layer_m[1] * share * np.arctanh(share)
    secant = np.hypot(1, math.sin(angle) / (1 + height_m / EARTH_RADIUS_M - math.cos(angle)))
    return float(critical_hz * _CURVATURE_FACTOR * np.max(share * secant))
