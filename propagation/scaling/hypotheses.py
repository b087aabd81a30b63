"""The paths that an oblique ionogram might have come over, and how well each explains an echo."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from propagation.geometry import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_PER_S, mirror_delay_s
from propagation.layers import Real
from propagation.scaling.echoes import Indices
from propagation.scaling.equivalent import (
    Parabola,
    fewest_hops,
    mirror,
    mirror_distance_m,
    true_height_m,
    vertical_share,
)
from propagation.scaling.sounding import Sounding

E_HEIGHT_M = 108e3
#: Transmitters start a few tenths of a millisecond early or late.
OFFSET_S = 0.25e-3
#: Likelihood of an echo that belongs to no mode. One on a mode's curve has about 1.
STRAY = 0.012
#: The step of the likelihood table in ln(frequency).
LOG_STEP = 0.0125
MAX_DISTANCE_M = 20_100e3

_HEIGHT_STEP_M = 4e3
_LOWEST_LOG, _LOG_BINS = -3.0, 300
_LOWEST_M, _HEIGHT_BINS = -100e3, 220
_CURVE_WIDTH_M, _CURVE_WIDTH_LOG = 13e3, 0.025
_HIGHEST_FOE_HZ, _HIGHEST_FOES_HZ = 4.3e6, 16e6
_BLIND_DISTANCES_M = (300e3, 600e3, 1000e3, 1500e3, 2100e3, 2900e3, 4000e3, 5500e3, 7500e3)


@dataclass(frozen=True)
class Path:
    distance_m: float
    #: Measured delay less true delay.
    offset_s: float
    #: -ln of its probability before the traces are looked at.
    cost: float = 0.0

    def hops(self, layer_m: float, count: int) -> Indices:
        return fewest_hops(self.distance_m, layer_m) + np.arange(count)


def offset_cost(offset_s: float, sounding: Sounding) -> float:
    scale_s = math.hypot(OFFSET_S, sounding.time_uncertainty_s)
    return 2.5 * math.log1p((offset_s / scale_s) ** 2 / 4)


def candidate_paths(sounding: Sounding, anchors_s: list[float]) -> list[Path]:
    """Each anchor is the delay of a trace that may be the lowest mode, by either layer."""
    paths: dict[tuple[int, int], Path] = {}

    def add(distance_m: float, offset_s: float, cost: float, fine: bool) -> None:
        step_s = 20e-6 if fine else 70e-6
        key = round(distance_m / SPEED_OF_LIGHT_M_PER_S / step_s), round(offset_s / step_s)
        if distance_m < MAX_DISTANCE_M:
            paths.setdefault(key, Path(distance_m, offset_s, cost))

    known_m = sounding.distance_m
    for rank, anchor_s in enumerate(anchors_s):
        heights_m = (E_HEIGHT_M, 215e3, 255e3, 300e3, 360e3) if rank < 2 else (E_HEIGHT_M,)
        for height_m in heights_m:
            fine = height_m == E_HEIGHT_M
            if known_m is not None:
                first = fewest_hops(known_m, height_m)
                for hops in (first, first + 1):
                    offset_s = anchor_s - mirror_delay_s(known_m, height_m, hops)
                    cost = 0 if sounding.delay_is_relative else offset_cost(offset_s, sounding)
                    add(known_m, offset_s, cost, fine)
            elif sounding.delay_is_relative:
                for blind_m in _BLIND_DISTANCES_M if rank == 0 and height_m < 320e3 else ():
                    lowest_s = mirror_delay_s(blind_m, height_m, fewest_hops(blind_m, height_m))
                    add(blind_m, anchor_s - lowest_s, abs(math.log(blind_m / 1500e3)), fine)
            else:
                # On a long path the offset is as good as a change of distance.
                for offset_s in (0.0, -0.3e-3, 0.3e-3) if anchor_s < 5e-3 else (0.0,):
                    first = fewest_hops(0.9 * anchor_s * SPEED_OF_LIGHT_M_PER_S, height_m)
                    for hops in range(first, first + 1 + (anchor_s > 5e-3)):
                        distance_m = mirror_distance_m(anchor_s - offset_s, height_m, hops)
                        if distance_m is not None and hops >= fewest_hops(distance_m, height_m):
                            add(distance_m, offset_s, offset_cost(offset_s, sounding), fine)
    if known_m is not None and not sounding.delay_is_relative:
        add(known_m, 0.0, 0.0, True)
    return list(paths.values())


def x_shift_hz(distance_m: float, hops: Real | Indices) -> Real:
    """How far the X trace lies above the O: half the gyrofrequency, and less on long hops."""
    return np.asarray(np.interp(distance_m / hops, (0, 1500e3, 3500e3), (0.62e6, 0.5e6, 0.3e6)))


def _sharpness(elevation: Real, distance_m: float, hops: Real | Indices) -> Real:
    """Height per unit of delay. Without it many steep hops would explain anything."""
    steepness = np.sin(elevation + distance_m / (2 * hops * EARTH_RADIUS_M))
    return np.asarray(np.clip(0.4 / (hops * np.maximum(steepness, 0.05)), 0.1, 1.3) ** 0.6)


def e_likelihood(path: Path, frequency_hz: Real, delay_s: Real) -> tuple[Indices, Real]:
    """Hop counts, and for each the likelihood of every echo."""
    hops = path.hops(E_HEIGHT_M + 10e3, 3)[:, None]
    height_m, elevation = mirror(delay_s - path.offset_s, path.distance_m, hops)
    later_m, _ = mirror(delay_s - path.offset_s + 18e-6, path.distance_m, hops)
    width_m = np.hypot(8e3, np.minimum(later_m - height_m, 25e3))
    vertical_hz = frequency_hz * vertical_share(elevation, E_HEIGHT_M)
    flat = np.exp(-(((height_m - E_HEIGHT_M) / width_m) ** 2) / 2)
    retarded = (height_m > E_HEIGHT_M) * np.exp(-np.abs(height_m - E_HEIGHT_M) / 40e3)
    likelihood = flat + 0.3 * retarded * (vertical_hz < _HIGHEST_FOE_HZ)
    likelihood *= (vertical_hz < _HIGHEST_FOES_HZ) * _sharpness(elevation, path.distance_m, hops)
    # More hops are steeper, so they end where the fewest do in vertical frequency, or sooner.
    lowest = vertical_hz[0, flat[0] > 0.3]
    if len(lowest) > 2:
        likelihood[1:] *= np.where(vertical_hz[1:] < 1.12 * lowest.max(), 0.6, 0.03)
    else:
        likelihood[1:] *= 0.6 if path.distance_m / hops[0, 0] > 1700e3 else 0.1
    return hops[:, 0], likelihood


@cache
def curve_table(semi_thickness_m: float) -> Real:
    """Likelihood of an F echo, by height over the layer's base and ln(f / fc), flattened."""
    log = _LOWEST_LOG + LOG_STEP * np.arange(_LOG_BINS)
    height_m = _LOWEST_M + _HEIGHT_STEP_M * np.arange(_HEIGHT_BINS)[:, None]
    layer = Parabola(1.0, 0.0, semi_thickness_m)
    curve_m = layer.virtual_height_m(np.exp(log))
    slope_m = (layer.virtual_height_m(np.exp(log + 1e-4)) - curve_m) / 1e-4
    by_height = (height_m - curve_m) / np.hypot(
        _CURVE_WIDTH_M, _CURVE_WIDTH_LOG * np.minimum(slope_m, 2 * semi_thickness_m)
    )
    by_frequency = (
        log - np.interp(height_m, curve_m[log < 1e-9], log[log < 1e-9])
    ) / _CURVE_WIDTH_LOG
    miss = np.minimum(by_height**2, np.where(height_m > semi_thickness_m, by_frequency**2, np.inf))
    # High rays weaken as they climb. Spread, F1 and waves put echoes inside the curve, not outside.
    table = (1 + miss / 4) ** -2.5 * np.exp(-np.maximum(height_m - 200e3, 0) / 200e3)
    table += 0.1 * (height_m > curve_m) * np.exp(-np.abs(height_m - curve_m) / 90e3)
    table[[0, -1]] = table[:, [0, -1]] = 0
    return np.asarray(table, np.float32).ravel()


def f_likelihood(
    path: Path,
    hops: Indices,
    frequency_hz: Real,
    delay_s: Real,
    critical_hz: Real,
    base_m: Real,
    semi_thickness_m: float,
) -> Real:
    """Shaped (critical_hz, base_m, hops, echo), for the better of the O and X waves."""
    count = hops[:, None]
    height_m, elevation = mirror(delay_s - path.offset_s, path.distance_m, count)
    bases_m = base_m[:, None, None]
    share = vertical_share(elevation, true_height_m(height_m, bases_m, semi_thickness_m))
    row = np.clip(np.rint((height_m - bases_m - _LOWEST_M) / _HEIGHT_STEP_M), 0, _HEIGHT_BINS - 1)
    row = (np.where(elevation > -0.01, row, 0) * _LOG_BINS).astype(np.int32)
    shifts = np.rint(np.log(critical_hz) / LOG_STEP).astype(np.int32)[:, None, None, None]
    table, waves = curve_table(semi_thickness_m), []
    for shift_hz in (0.0, x_shift_hz(path.distance_m, count)):
        log = np.log(np.maximum(frequency_hz - shift_hz, 1e5) * share)
        place = np.rint((log - _LOWEST_LOG) / LOG_STEP).astype(np.int32) - shifts
        np.clip(place, 0, _LOG_BINS - 1, out=place)
        place += row
        waves.append(table.take(place))
    waves[1] *= np.float32(0.8)
    best = np.maximum(waves[0], waves[1], out=waves[0])
    best *= _sharpness(elevation, path.distance_m, count).astype(np.float32)
    return np.asarray(best)


def nose_hz(path: Path, hops: Indices, layer: Parabola) -> Real:
    """The O wave's maximum frequency for each hop count; 0 where the horizon allows no ray."""
    vertical_hz = layer.critical_hz * (1 - np.geomspace(0.5, 0.001, 24))
    height_m = layer.virtual_height_m(vertical_hz)
    angle = path.distance_m / (2 * hops[:, None] * EARTH_RADIUS_M)
    elevation = np.arctan2(
        np.cos(angle) - EARTH_RADIUS_M / (EARTH_RADIUS_M + height_m), np.sin(angle)
    )
    share = vertical_share(elevation, true_height_m(height_m, layer.base_m, layer.semi_thickness_m))
    return np.asarray(np.where(elevation > 0.03, vertical_hz / share, 0).max(axis=1))
