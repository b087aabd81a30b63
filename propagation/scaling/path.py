"""An oblique path's length, the offset of its delays and its F layer, fitted to its modes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S, mirror_delay_s
from propagation.layers import Real
from propagation.scaling.canvas import Geometry
from propagation.scaling.echoes import Echoes, Mask
from propagation.scaling.equivalent import (
    Parabola,
    curve_miss,
    mirror,
    true_height_m,
    vertical_share,
    x_shift_hz,
)
from propagation.scaling.parameters import E_MIRROR_M
from propagation.scaling.results import Region, Value
from propagation.scaling.sounding import Sounding

# What is usual, and one standard deviation about it. Transmitters start a little early or late.
_OFFSET_S, _FREE_OFFSET_S, _DISTANCE_SHARE = 0.25e-3, 10e-3, 0.3
_E_ERROR_M, _DELAY_ERROR_S = 8e3, 12e-6
_BASE_M, _BASE_ERROR_M = 215e3, 40e3
_SEMI_THICKNESS_M, _THICKNESS_ERROR_LOG, _CRITICAL_ERROR_LOG = 90e3, 0.35, 0.3
# How far an F echo may lie from a level parabola's trace, in height and in ln(frequency).
_WIDTH_M, _WIDTH_LOG = 12e3, 0.025
# The echoes of a mode stray together, so count as this many at most, and are sampled by this many.
_INDEPENDENT_ECHOES, _SAMPLES = 4, 30
# Further under the nose, lower layers hold the ray back.
_NEAR_NOSE_SHARE = 0.6
# A longer hop by the E layer would leave within half a degree of the horizon. Whether a long one
# by the F layer can be made depends on the layer's height, so the fit has a say beside the
# network, whose count starts with this lead in log odds.
_LONGEST_E_HOP_M, _LONG_F_HOP_M, _NETWORK_LEAD = 2200e3, 3700e3, 1.0


@dataclass(frozen=True)
class NamedEchoes:
    """One mode of an oblique ionogram."""

    layer: Region
    hops: int
    echoes: Echoes
    specular: Mask
    high: Mask
    mof: Value
    #: That the name and the MOF are right.
    probability: float

    @property
    def weight(self) -> float:
        """The chief mode has the most."""
        return float(self.echoes.snr_db[self.specular].sum())

    def least_delay_s(self) -> float:
        return float(np.quantile(self.echoes.delay_s, 0.2))


@dataclass(frozen=True)
class Path:
    distance_m: float
    #: Measured delay less true delay.
    offset_s: float
    layer: Parabola
    distance_error_m: float
    offset_error_s: float
    critical_error_share: float
    height_error_m: float
    #: Half the sum of the squared misses.
    cost: float


def counted_path(
    modes: list[NamedEchoes], geometry: Geometry, sounding: Sounding
) -> tuple[list[NamedEchoes], Path]:
    """The path, and the modes with one more hop each where the horizon calls for that."""

    def longest_m(layer: Region) -> float:
        return max((geometry.distance_m / m.hops for m in modes if m.layer == layer), default=0)

    def with_more_hops(layer: Region) -> list[NamedEchoes]:
        return [replace(mode, hops=mode.hops + (mode.layer == layer)) for mode in modes]

    if geometry.located and longest_m("E") > _LONGEST_E_HOP_M:
        modes = with_more_hops("E")
    path = _fit_path(modes, geometry, sounding)
    if not (geometry.located and longest_m("F") > _LONG_F_HOP_M):
        return modes, path
    others = with_more_hops("F")
    other = _fit_path(others, geometry, sounding)
    lead = other.cost + _NETWORK_LEAD - path.cost
    modes, path = (modes, path) if lead > 0 else (others, other)
    return [replace(m, probability=m.probability * expit(abs(lead))) for m in modes], path


def _fit_path(modes: list[NamedEchoes], geometry: Geometry, sounding: Sounding) -> Path:
    """Least squares, in which each unknown is counted in its standard deviations."""
    first = min(modes, key=NamedEchoes.least_delay_s)
    usual_s, offset_error_s = 0.0, math.hypot(_OFFSET_S, sounding.time_uncertainty_s)
    height_m = E_MIRROR_M if first.layer == "E" else _BASE_M + _SEMI_THICKNESS_M / 3
    guess_s = first.least_delay_s() - mirror_delay_s(geometry.distance_m, height_m, first.hops)
    if not geometry.timed:
        usual_s, offset_error_s = guess_s, _FREE_OFFSET_S
    distance_share = 0.0 if geometry.located else _DISTANCE_SHARE
    by_f = [(mode.hops, some) for mode in modes if mode.layer == "F" and len(some := _sample(mode))]
    by_e = [(mode.hops, mode.least_delay_s()) for mode in modes if mode.layer == "E"]
    usual_hz = _critical_guess_hz(modes, geometry.distance_m)

    def unpack(p: Real) -> tuple[float, float, Parabola]:
        layer = Parabola(
            usual_hz * math.exp(_CRITICAL_ERROR_LOG * p[2]),
            _BASE_M + _BASE_ERROR_M * p[3],
            _SEMI_THICKNESS_M * math.exp(_THICKNESS_ERROR_LOG * p[4]),
        )
        distance_m = geometry.distance_m * math.exp(distance_share * p[0])
        return distance_m, usual_s + offset_error_s * p[1], layer

    def residuals(p: Real) -> Real:
        distance_m, offset_s, layer = unpack(p)
        parts = [p]
        for hops, delay_s in by_e:
            model_s, higher_s = (
                mirror_delay_s(distance_m, E_MIRROR_M + more_m, hops) for more_m in (0, _E_ERROR_M)
            )
            miss = (delay_s - offset_s - model_s) / math.hypot(higher_s - model_s, _DELAY_ERROR_S)
            parts.append(np.arcsinh([miss]))
        for hops, echoes in by_f:
            virtual_m, elevation = mirror(echoes.delay_s - offset_s, distance_m, hops)
            true_m = true_height_m(virtual_m, layer.base_m, layer.semi_thickness_m)
            between_hz = np.maximum(echoes.frequency_hz - x_shift_hz(distance_m, hops) / 2, 1e5)
            vertical_hz = between_hz * vertical_share(elevation, true_m)
            misses = curve_miss(layer, vertical_hz, virtual_m, _WIDTH_M, _WIDTH_LOG)
            parts.append(np.arcsinh(misses) * math.sqrt(_INDEPENDENT_ECHOES / _SAMPLES))
        return np.concatenate(parts)

    # The first arrival's delay is made up by the offset or, if that is unknown, by the distance.
    start = np.zeros(5)
    if geometry.timed and geometry.located:
        start[1] = guess_s / offset_error_s
    elif geometry.timed:
        stretch = guess_s * SPEED_OF_LIGHT_M_PER_S / geometry.distance_m
        start[0] = math.log(max(1 + stretch, 0.5)) / _DISTANCE_SHARE
    best = least_squares(residuals, start.clip(-5, 5), bounds=(-8, 8), ftol=1e-3, max_nfev=20)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    distance_m, offset_s, layer = unpack(best.x)
    return Path(
        distance_m,
        offset_s,
        layer,
        distance_m * distance_share * errors[0],
        offset_error_s * errors[1],
        math.hypot(_CRITICAL_ERROR_LOG * errors[2], _WIDTH_LOG),
        math.hypot(_BASE_ERROR_M * errors[3], _WIDTH_M),
        float(best.cost),
    )


def _sample(mode: NamedEchoes) -> Echoes:
    near_nose = mode.echoes.frequency_hz > _NEAR_NOSE_SHARE * (mode.mof.number or 0)
    chosen = np.flatnonzero(mode.specular & near_nose)
    return mode.echoes[chosen[:: len(chosen) // _SAMPLES + 1]]


def _critical_guess_hz(modes: list[NamedEchoes], distance_m: float) -> float:
    """From each F mode's MOF, if the layer is of the usual height."""
    usual = Parabola(1.0, _BASE_M, _SEMI_THICKNESS_M)
    shares = np.linspace(0.7, 0.99, 12)
    virtual_m = usual.virtual_height_m(shares)
    true_m = true_height_m(virtual_m, _BASE_M, _SEMI_THICKNESS_M)
    guesses_hz = []
    for mode in modes:
        if mode.layer == "F" and mode.mof.number:
            delay_s = np.array([mirror_delay_s(distance_m, at_m, mode.hops) for at_m in virtual_m])
            elevation = mirror(delay_s, distance_m, mode.hops)[1]
            guesses_hz.append(mode.mof.number / np.max(shares / vertical_share(elevation, true_m)))
    return float(max(guesses_hz, default=6e6))
