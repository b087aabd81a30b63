"""The paths that an oblique ionogram might have come over, and how well each explains an echo."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from propagation.geometry import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_PER_S, mirror_delay_s
from propagation.layers import Real
from propagation.scaling.echoes import Echoes, Indices
from propagation.scaling.equivalent import (
    Parabola,
    critical_share,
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
#: The values of `Parabola.screen` that are tried. Each needs tables of its own.
SCREENS = (0.0, 0.22, 0.3, 0.38, 0.47, 0.58)

# A hop that this mirror cannot span would leave within half a degree of the horizon.
_E_HORIZON_M = 100e3
_HEIGHT_STEP_M = 4e3
_LOWEST_LOG, _LOG_BINS = -3.0, 300
_LOWEST_M, _HEIGHT_BINS = -100e3, 400
_CURVE_WIDTH_M, _CURVE_WIDTH_LOG = 10e3, 0.025
HIGHEST_FOE_HZ, _HIGHEST_FOES_HZ = 4.3e6, 16e6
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
                first = fewest_hops(known_m, _E_HORIZON_M if fine else height_m)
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


def paths_near(path: Path, sounding: Sounding) -> list[Path]:
    steps = [(0.0, offset_s) for offset_s in (-70e-6, -30e-6, 30e-6, 70e-6)]
    if sounding.distance_m is None:
        steps += [
            (-SPEED_OF_LIGHT_M_PER_S * offset_s, offset_s) for offset_s in (-0.15e-3, 0.15e-3)
        ]
    return [
        Path(
            max(path.distance_m + step_m, 0.0),
            path.offset_s + step_s,
            path.cost
            if sounding.delay_is_relative
            else offset_cost(path.offset_s + step_s, sounding),
        )
        for step_m, step_s in steps
    ]


def x_shift_hz(distance_m: float, hops: Real | Indices) -> Real:
    """How far the X trace lies above the O: half the gyrofrequency, and less on long hops."""
    return np.asarray(np.interp(distance_m / hops, (0, 1500e3, 3500e3), (0.62e6, 0.5e6, 0.3e6)))


def _sharpness(elevation: Real, distance_m: float, hops: Real | Indices) -> Real:
    """Height per unit of delay. Without it many steep hops would explain anything."""
    steepness = np.sin(elevation + distance_m / (2 * hops * EARTH_RADIUS_M))
    return np.asarray(np.clip(0.4 / (hops * np.maximum(steepness, 0.05)), 0.1, 1.3) ** 0.8)


def e_likelihood(path: Path, echoes: Echoes) -> tuple[Indices, Real]:
    """Hop counts, and for each the likelihood of every echo."""
    hops = path.hops(_E_HORIZON_M, 3)[:, None]
    height_m, elevation = mirror(echoes.delay_s - path.offset_s, path.distance_m, hops)
    later_m, _ = mirror(echoes.delay_s - path.offset_s + 18e-6, path.distance_m, hops)
    m_per_s = np.minimum(later_m - height_m, 25e3) / 18e-6
    width_m = np.hypot(9e3, m_per_s * 18e-6)
    vertical_hz = echoes.frequency_hz * vertical_share(elevation, E_HEIGHT_M)
    # The fewest hops show where the layer is, and how dense: more are steeper, and end sooner.
    lowest = (np.abs(height_m[0] - E_HEIGHT_M) < 1.6 * width_m[0]) & (echoes.trend >= 0)
    middle_m = np.full((3, 1), E_HEIGHT_M)
    if lowest.sum() > 2:
        middle_m[1:] += (
            (np.median(height_m[0, lowest]) - E_HEIGHT_M) * 8e3 / np.median(width_m[0]) * 0.9
        )
        top_hz = vertical_hz[0, lowest].max()
        # Under foE no F echo competes, but on long hops 2E and 1F are too alike to presume that.
        under = np.interp(path.distance_m, (900e3, 1300e3), (2.0, 0.5))
        share = np.where(vertical_hz[1:] < min(top_hz, 3.6e6), under, 0.5)
        # They are also weaker.
        louder_db = echoes.track_db - np.quantile(echoes.track_db[lowest], 0.8)
        share = np.minimum(share * np.interp(louder_db, (-10, -3, 3), (2.4, 1, 0.15)), 2)
        share *= np.where(vertical_hz[1:] < 1.12 * top_hz, 1, 0.03) * np.array([[1], [0.5]])
    else:
        share = np.array([[1], [0.3]]) * np.interp(
            path.distance_m / hops[0], (1500e3, 2000e3), (0.1, 1)
        )

    flat = np.exp(-(((height_m - middle_m) / width_m) ** 2) / 2)
    flat *= np.where(echoes.trend < 0, 0.3, 1.5)
    # An F trace climbs for much of its length, as does that of E on a short hop.
    climb_m = echoes.rise_s * m_per_s * np.interp(path.distance_m / hops, (400e3, 700e3), (0.5, 1))
    flat *= np.interp(climb_m, (14e3, 30e3), (1, 0.1))
    retarded = (height_m > middle_m) * np.exp(-np.abs(height_m - middle_m) / 40e3)
    retarded *= np.where(echoes.trend > 0, 0.15, 0.4) * (vertical_hz < HIGHEST_FOE_HZ)
    retarded[2:] = 0
    likelihood = (flat + retarded) * _sharpness(elevation, path.distance_m, hops)
    likelihood *= vertical_hz < _HIGHEST_FOES_HZ
    likelihood[0] *= np.interp(path.distance_m / hops[0], (1950e3, 2300e3), (1, 0.3))
    likelihood[1:] *= share
    return hops[:, 0], likelihood


@cache
def curve_table(semi_thickness_m: float, screen: float) -> Real:
    """Likelihood of an F echo, by height over the layer's base and ln(f / fc), flattened."""
    log = _LOWEST_LOG + LOG_STEP * np.arange(_LOG_BINS)
    height_m = _LOWEST_M + _HEIGHT_STEP_M * np.arange(_HEIGHT_BINS)[:, None]
    layer = Parabola(1.0, 0.0, semi_thickness_m, screen)
    curve_m = layer.virtual_height_m(np.exp(log))
    slope_m = np.abs(layer.virtual_height_m(np.exp(log + 1e-4)) - curve_m) / 1e-4
    width_m = _CURVE_WIDTH_M + 0.04 * semi_thickness_m
    # The screen's frequency is tried only in coarse steps.
    sideways_m = (
        np.where(log < -0.3, 3, 1) * _CURVE_WIDTH_LOG * np.minimum(slope_m, 2 * semi_thickness_m)
    )
    by_height = (height_m - curve_m) / np.hypot(width_m, sideways_m)
    share = critical_share(np.maximum(height_m / semi_thickness_m, 0.5))
    by_frequency = np.where(height_m > semi_thickness_m, log - np.log(share), 9) / _CURVE_WIDTH_LOG
    table = (1 + np.minimum(by_height**2, by_frequency**2) / 4) ** -2.5
    # Spread, F1 and waves put echoes inside the curve, not outside.
    floor_m = Parabola(1.0, 0.0, semi_thickness_m).virtual_height_m(np.exp(log))
    table += 0.1 * (height_m > floor_m) * np.exp(-np.abs(height_m - floor_m) / 90e3)
    table[:, np.exp(log) < 0.85 * screen] *= 0.2
    table[[0, -1]] = table[:, [0, -1]] = 0
    return np.asarray(table, np.float32).ravel()


@lru_cache(1024)
def _screen(screen: float, path: Path, hops: int) -> float:
    """A low ray crosses the E region at a flatter angle than the F, so is held back more."""
    if not screen:
        return 0.0
    angle = path.distance_m / (2 * hops * EARTH_RADIUS_M)
    mirror_m, turning_m, screen_m = 330e3, 230e3, 130e3
    rise = math.cos(angle) - EARTH_RADIUS_M / (EARTH_RADIUS_M + mirror_m)
    elevation = max(math.atan2(rise, math.sin(angle)), 0)
    gain = vertical_share(elevation, turning_m) / vertical_share(elevation, screen_m)
    return min((*SCREENS[1:], 0.72), key=lambda step: abs(math.log(screen * gain / step)))


def f_likelihood(
    path: Path,
    hops: Indices,
    echoes: Echoes,
    critical_hz: Real,
    base_m: Real,
    shape: Parabola,
) -> Real:
    """Shaped (critical_hz, base_m, hops, echo), for the better of the O and X waves."""
    count, semi_thickness_m = hops[:, None], shape.semi_thickness_m
    height_m, elevation = mirror(echoes.delay_s - path.offset_s, path.distance_m, count)
    bases_m = base_m[:, None, None]
    share = vertical_share(elevation, true_height_m(height_m, bases_m, semi_thickness_m))
    row = np.clip(np.rint((height_m - bases_m - _LOWEST_M) / _HEIGHT_STEP_M), 0, _HEIGHT_BINS - 1)
    row = (np.where(elevation > -0.01, row, 0) * _LOG_BINS).astype(np.int32)
    shifts = np.rint(np.log(critical_hz) / LOG_STEP).astype(np.int32)[:, None, None, None]
    tables = [curve_table(semi_thickness_m, _screen(shape.screen, path, n)) for n in hops]
    waves = []
    for shift_hz in (0.0, x_shift_hz(path.distance_m, count)):
        log = np.log(np.maximum(echoes.frequency_hz - shift_hz, 1e5) * share)
        place = np.rint((log - _LOWEST_LOG) / LOG_STEP).astype(np.int32) - shifts
        np.clip(place, 0, _LOG_BINS - 1, out=place)
        place += row
        waves.append(np.stack([t.take(place[:, :, i]) for i, t in enumerate(tables)], axis=2))
    waves[1] *= np.float32(0.8)
    best = np.maximum(waves[0], waves[1], out=waves[0])
    # A track that falls is a high ray, or held back by a lower layer. One that rises is low.
    depth = (height_m - bases_m) / semi_thickness_m
    high = depth > np.interp(path.distance_m / count, (300e3, 800e3, 2000e3), (4, 2.6, 2))
    ceiling = np.where(
        echoes.trend < 0, np.interp(depth, (0.6, 1.3), (0.12 + 0.4 * bool(shape.screen), 1.1)), 1.1
    )
    ceiling = np.where(high, np.array([0.7, 0.3, 0.08])[echoes.trend + 1], ceiling)
    np.minimum(best, ceiling.astype(np.float32), out=best)
    best *= _sharpness(elevation, path.distance_m, count).astype(np.float32)
    return np.asarray(best)


def nose_hz(path: Path, hops: Indices, layer: Parabola) -> Real:
    """The O wave's maximum frequency for each hop count; 0 where the horizon allows no ray."""
    vertical_hz = layer.critical_hz * (1 - np.geomspace(0.35, 0.001, 24))
    height_m = layer.virtual_height_m(vertical_hz)
    angle = path.distance_m / (2 * hops[:, None] * EARTH_RADIUS_M)
    elevation = np.arctan2(
        np.cos(angle) - EARTH_RADIUS_M / (EARTH_RADIUS_M + height_m), np.sin(angle)
    )
    share = vertical_share(elevation, true_height_m(height_m, layer.base_m, layer.semi_thickness_m))
    return np.asarray(np.where(elevation > 0.03, vertical_hz / share, 0).max(axis=1))
