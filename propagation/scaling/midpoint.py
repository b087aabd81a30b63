"""The F layer at the middle of an oblique path, fitted to one mode's echoes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from propagation.layers import Real
from propagation.scaling.echoes import Echoes, Indices, Mask
from propagation.scaling.equivalent import (
    Parabola,
    critical_share,
    curve_miss,
    mirror,
    true_height_m,
    vertical_share,
    x_shift_hz,
)
from propagation.scaling.path import Path

_WIDTH_M, _WIDTH_LOG = 6e3, 0.008


@dataclass(frozen=True)
class Midpoint:
    layer: Parabola
    #: The equivalent vertical O echo of each oblique one.
    frequency_hz: Real
    virtual_height_m: Real
    #: On the fitted curves.
    fits: Mask
    #: 1 for O and -1 for X, where both traces are seen apart; otherwise 0.
    wave: Indices
    #: The trace turns back, or nearly, so the critical frequency is more than a guess.
    has_nose: bool


def fit_midpoint(echoes: Echoes, path: Path, hops: int) -> Midpoint:
    """Each hop count meets the ionosphere at other places, so departs from the path's layer."""
    height_m, elevation = mirror(echoes.delay_s - path.offset_s, path.distance_m, hops)
    usual_shift_hz = x_shift_hz(path.distance_m, hops)
    frequency_hz, start = echoes.frequency_hz, path.layer

    def unpack(p: Real) -> tuple[Parabola, float]:
        thickness_m = start.semi_thickness_m * math.exp(p[2])
        layer = Parabola(start.critical_hz * math.exp(p[0]), start.base_m + 1e5 * p[1], thickness_m)
        return layer, usual_shift_hz * math.exp(p[3])

    def misses(p: Real) -> tuple[Real, Real]:
        """Distances from the O and X curves, and the vertical frequencies, each (wave, echo)."""
        layer, shift_hz = unpack(p)
        true_m = true_height_m(height_m, layer.base_m, layer.semi_thickness_m)
        vertical_hz = np.maximum([frequency_hz, frequency_hz - shift_hz], 1e5)
        vertical_hz = vertical_hz * vertical_share(elevation, true_m)
        miss = curve_miss(layer, vertical_hz, height_m, _WIDTH_M, _WIDTH_LOG)
        return miss + 5 * (echoes.wave * np.array([[1], [-1]]) < 0), vertical_hz

    def residuals(p: Real) -> Real:
        miss = misses(p)[0]
        nearer = np.minimum(miss[0], np.hypot(miss[1], 0.5))[:: len(echoes) // 300 + 1]
        return np.concatenate([nearer, p * (3, 1, 3, 4)])

    # The first guess may have taken one wave for the other.
    starts = np.outer(np.linspace(-1.2, 1.2, 13), [usual_shift_hz / frequency_hz.max(), 0, 0, 0])
    guess = min(starts.clip(-0.4, 0.4), key=lambda p: np.log1p(residuals(p) ** 2).sum())
    best = least_squares(residuals, guess, loss="cauchy", bounds=(-1, 1), ftol=1e-3, max_nfev=14).x
    layer, (miss, vertical_hz) = unpack(best)[0], misses(best)
    is_x = miss[1] < miss[0]
    fits = miss.min(axis=0) < 2.5
    apart = fits & (np.abs(miss[0] - miss[1]) > 1.5)
    both = min(np.sum(apart & is_x), np.sum(apart & ~is_x)) >= 4
    wave = np.where(echoes.wave != 0, echoes.wave, both * apart * np.where(is_x, -1, 1))

    share = critical_share((height_m - layer.base_m) / layer.semi_thickness_m)
    return Midpoint(
        layer,
        np.where(is_x, vertical_hz[1], vertical_hz[0]),
        height_m,
        fits,
        wave,
        bool(np.sum(fits & (share > 0.8)) >= 3),
    )
