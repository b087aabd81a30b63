"""The F2 cusp of a vertical ionogram: a pair of curves, O and X, fitted to the echoes."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from propagation.layers import Real
from propagation.magnetic import o_frequency_hz, x_frequency_hz
from propagation.scaling.echoes import Echoes, Indices, Mask, groups
from propagation.scaling.equivalent import Parabola, critical_share, curve_miss

_LOG_STEP, _LOG_BINS, _LOWEST_LOG = 0.005, 160, -0.7
_HEIGHT_STEP_M, _HEIGHT_BINS, _LOWEST_M = 4e3, 200, -40e3
_SEMI_THICKNESSES_M = (28e3, 42e3, 60e3, 85e3, 120e3, 165e3)
_BASES_M = np.arange(100e3, 480e3, 12e3)
_GYRO_SHARES = (0.72, 0.86, 1.0, 1.15, 1.32)
_SAMPLES = 220
# A parabola describes only the top of the layer.
_TOP_SHARES = (0.55, 0.8)


@dataclass(frozen=True)
class Cusp:
    layer: Parabola
    gyro_hz: float
    #: The echoes on each curve.
    ordinary: Mask
    extraordinary: Mask
    #: f / fc that each echo's height stands for.
    share: Real


def fit_cusp(echoes: Echoes, height_m: Real, track: Indices, gyro_hz: float) -> Cusp:
    """`echoes` are the first hop from the F region, and `gyro_hz` is a first guess."""
    frequency_hz = echoes.frequency_hz
    crowd = np.bincount(echoes.column)[echoes.column]
    weight = np.clip(echoes.snr_db / 15, 0.5, 1.5) / np.sqrt(np.maximum(crowd / 3, 1))
    some = np.flatnonzero(frequency_hz > 0.3 * frequency_hz.max())
    some = some[np.unique(np.linspace(0, len(some) - 1, _SAMPLES).astype(int))]
    width_log = max(0.012, 0.5 * echoes.grid.step_hz / frequency_hz.max())
    start, gyro_hz = _search(echoes[some], height_m[some], weight[some], gyro_hz, width_log)

    def unpack(p: Real) -> tuple[Parabola, float]:
        thickness_m = start.semi_thickness_m * math.exp(p[2])
        layer = Parabola(start.critical_hz * math.exp(p[0]), start.base_m + 1e5 * p[1], thickness_m)
        return layer, gyro_hz * math.exp(p[3])

    def misses(p: Real) -> Real:
        layer, gyro = unpack(p)
        waves_hz = np.array([frequency_hz, o_frequency_hz(frequency_hz, gyro)])
        heights_m = np.array([height_m, height_m - 1e5 * p[4]])
        miss = curve_miss(layer, waves_hz, heights_m, 7e3, 0.6 * width_log)
        miss = np.maximum(miss, np.log(waves_hz / layer.critical_hz) / (0.6 * width_log))
        return np.asarray(miss + 9 * (echoes.wave * np.array([[1], [-1]]) < 0))

    # The steep part fixes the critical frequency, however ill a parabola suits the rest.
    start_share = critical_share((height_m - start.base_m) / start.semi_thickness_m)
    used = (misses(np.zeros(5)).min(axis=0) < 5) & (start_share > 0.7)
    emphasis = np.interp(start_share[used], (0.7, 0.97), (0.35, 1.0))
    best = least_squares(
        lambda p: np.concatenate([misses(p).min(axis=0)[used] * emphasis, p * (8, 1, 2, 5, 5)]),
        np.zeros(5),
        loss="cauchy",
        bounds=(-1, 1),
        max_nfev=30,
    ).x
    (layer, gyro_hz), miss = unpack(best), misses(best)
    share = critical_share((height_m - layer.base_m) / layer.semi_thickness_m)
    on = (miss.min(axis=0) < 2.5) & (frequency_hz > 0.7 * layer.critical_hz)
    wave = on * np.where(miss[0] <= miss[1], 1, -1)
    # Where the curves miss a tip, its track knows better.
    for members in groups(track):
        tip = members[(share[members] > 0.8) & (frequency_hz[members] > 0.85 * layer.critical_hz)]
        votes = wave[tip][wave[tip] != 0]
        if len(votes) >= 4 and abs(votes.mean()) > 0.45 and not echoes.wave[tip].any():
            side = int(votes.mean() < 0)
            wave[tip[miss[side, tip] < 5]] = 1 - 2 * side
    return Cusp(layer, gyro_hz, wave > 0, wave < 0, share)


def asymptote_hz(
    frequency_hz: Real, height_m: Real, layer: Parabola, fitted_hz: float, step_hz: float
) -> float:
    """Of one wave's steep echoes. Near any smooth peak, fc - f falls exponentially with height."""
    top_hz = float(frequency_hz.max())
    near = frequency_hz >= min(0.93 * top_hz, np.unique(frequency_hz)[-4:][0])
    near_hz, above_m = frequency_hz[near], height_m[near] - height_m[near].min()
    logs = np.linspace(-0.7, 0.9, 17)
    decay = np.exp(-above_m / (layer.semi_thickness_m / 2 * np.exp(logs))[:, None])
    centred = decay - decay.mean(axis=1, keepdims=True)
    slope_hz = centred @ near_hz / np.maximum((centred**2).sum(axis=1), 1e-9)
    misfit = ((near_hz - near_hz.mean() - slope_hz[:, None] * centred) ** 2).mean(axis=1)
    cost = min(len(near_hz), 12) * np.log(misfit + (step_hz / 6) ** 2) + (logs / 0.4) ** 2
    best = cost.argmin()
    limit_hz = near_hz.mean() - slope_hz[best] * decay[best].mean()
    least_hz = top_hz + step_hz / 4
    # Few echoes extrapolate wildly, so this may only go a little beyond the whole curve's answer.
    return float(np.clip(limit_hz, least_hz, max(fitted_hz, 1.008 * top_hz, least_hz)))


@cache
def _table(semi_thickness_m: float, width_log: float) -> Real:
    """What an echo adds to a curve's score, by height over its base and ln(f / fc), flattened."""
    log = _LOWEST_LOG + _LOG_STEP * np.arange(_LOG_BINS)
    height_m = _LOWEST_M + _HEIGHT_STEP_M * np.arange(_HEIGHT_BINS)[:, None]
    miss = curve_miss(Parabola(1.0, 0.0, semi_thickness_m), np.exp(log), height_m, 9e3, width_log)
    miss = np.maximum(miss, log / width_log)
    # The steep part has few echoes for its length.
    worth = np.interp(np.exp(log), _TOP_SHARES, (0, 1))
    worth = worth * np.interp(height_m / semi_thickness_m, (1, 2), (1, 2))
    table = worth * np.exp(-(miss**2) / 2)
    table[[0, -1]] = table[:, [0, -1]] = 0
    return np.asarray(table, np.float32).ravel()


def _search(
    echoes: Echoes, height_m: Real, weight: Real, gyro_hz: float, width_log: float
) -> tuple[Parabola, float]:
    frequency_hz = echoes.frequency_hz
    logs = math.log(frequency_hz.max()) + np.arange(-0.7, 0.3, 0.01)
    shifts = np.rint(logs / _LOG_STEP).astype(np.int32)[:, None, None]
    row = np.rint((height_m - _BASES_M[:, None] - _LOWEST_M) / _HEIGHT_STEP_M)
    row = (np.clip(row, 0, _HEIGHT_BINS - 1) * _LOG_BINS).astype(np.int32)

    def places(wave_hz: Real) -> NDArray[np.int32]:
        column = np.rint((np.log(wave_hz) - _LOWEST_LOG) / _LOG_STEP).astype(np.int32) - shifts
        return np.asarray(np.clip(column, 0, _LOG_BINS - 1) + row)

    tables = [_table(thickness_m, round(width_log, 3)) for thickness_m in _SEMI_THICKNESSES_M]
    at, o_weight = places(frequency_hz), (weight * (echoes.wave >= 0)).astype(np.float32)
    ordinary = [table.take(at) * o_weight for table in tables]
    # A lone trace is likelier O, since X is absorbed more.
    x_weight = (0.8 * weight * (echoes.wave <= 0)).astype(np.float32)
    best = -math.inf, Parabola(1.0, 0.0, 1.0), gyro_hz
    for share in _GYRO_SHARES:
        gyro = share * gyro_hz
        at = places(o_frequency_hz(frequency_hz, gyro))
        tops_hz = np.array([x_frequency_hz(math.exp(log), gyro) for log in logs])
        beyond = (frequency_hz > 1.03 * tops_hz[:, None]) @ weight
        for thickness_m, table, as_o in zip(_SEMI_THICKNESSES_M, tables, ordinary, strict=True):
            score = np.maximum(as_o, table.take(at) * x_weight).sum(axis=2)
            score = score * (1 - 0.5 * math.log(share) ** 2) - 0.7 * beyond[:, None]
            i, j = np.unravel_index(score.argmax(), score.shape)
            if score[i, j] > best[0]:
                layer = Parabola(math.exp(logs[i]), float(_BASES_M[j]), thickness_m)
                best = float(score[i, j]), layer, gyro
    return best[1], best[2]
