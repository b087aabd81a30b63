"""Scale a backscatter ionogram: the leading edge of the ground's echo, and what follows from it."""

from functools import cache

import numpy as np
from scipy import ndimage

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from propagation.layers import Layer, Real
from propagation.parabolic import skip
from propagation.scaling.echoes import Echoes, Indices, find_echoes
from propagation.scaling.modes import mode_values, overall_values, traces_of
from propagation.scaling.results import Mode, Scaled, Value
from propagation.scaling.sounding import Sounding

_STEEPEST_S_PER_HZ = 4e-9
_RATIOS = np.linspace(1.02, 3.8, 140)
_PEAKS_M = np.arange(220e3, 461e3, 20e3)
_CRITICAL_HZ = np.geomspace(1.8e6, 17e6, 150)
# An onset has at least this much empty delay before it.
_CLEARANCE_S = 0.6e-3
# How far a real edge may stray from that of a level layer, as a share of the delay.
_TOLERANCE = 0.04
_DISTANCE_STEP_M = 250e3
_FEWEST_COLUMNS = 8
_RANGE_DB = 30.0


def scale_backscatter(sounding: Sounding) -> Scaled:
    echoes = find_echoes(sounding, _STEEPEST_S_PER_HZ)
    values = {"fof2_hz": Value(), "hmf2_m": Value()}
    curves: dict[str, dict[str, Real] | None] = {"leading_edge": None, "muf_by_distance": None}
    if not len(echoes):
        return Scaled(overall_values([], echoes) | values, [], 0.0, curves)
    # The skirts of a very strong edge would pass for an earlier one.
    strongest_db = np.full(len(sounding.frequency_hz), -np.inf)
    np.maximum.at(strongest_db, echoes.column, echoes.snr_db)
    echoes = echoes[
        echoes.snr_db > ndimage.median_filter(strongest_db, 9)[echoes.column] - _RANGE_DB
    ]
    fit = None if sounding.delay_is_relative else _fit_edge(echoes)
    behind = np.zeros(len(echoes), bool)
    confidence = 0.0
    if fit is not None:
        critical_hz, peak_m, edge = fit
        table = curves["leading_edge"] = _leading_edge(echoes[edge], critical_hz, peak_m)
        curves["muf_by_distance"] = _muf_by_distance(table)
        # Height and critical frequency trade against each other along an edge.
        values["fof2_hz"] = Value.read(critical_hz, 0.08 * critical_hz)
        values["hmf2_m"] = Value.read(peak_m, 45e3)
        edge_s = np.interp(echoes.frequency_hz, table["frequency_hz"], table["delay_s"])
        behind = echoes.delay_s > (1 - 2 * _TOLERANCE) * edge_s
        confidence = len(edge) / len(np.unique(echoes.column[behind])) * (1 - 0.93 ** len(edge))
    modes = []
    if len(part := echoes[behind]):
        modes.append(
            Mode(1, "F", mode_values(part), traces_of(part, 0.0, np.zeros(len(part), bool)))
        )
    if len(part := echoes[~behind]) > _FEWEST_COLUMNS or not modes:
        traces = traces_of(part, _STEEPEST_S_PER_HZ)
        modes.append(Mode(None, None, mode_values(part), traces))
    modes.sort(key=lambda mode: mode.values["min_delay_s"].number or 0.0)
    return Scaled(overall_values(modes, echoes) | values, modes, min(confidence, 1.0), curves)


@cache
def _edge_of(peak_m: float) -> tuple[Real, Real, Real]:
    """f / fc, the least delay there and back, and the skip distance."""
    distance_m, path_m = skip(Layer(1.0, peak_m, 0.3 * peak_m), _RATIOS)
    lands = np.isfinite(path_m)
    return _RATIOS[lands], 2 * path_m[lands] / SPEED_OF_LIGHT_M_PER_S, distance_m[lands]


def _fit_edge(echoes: Echoes) -> tuple[float, float, Indices] | None:
    """The layer whose edge passes through most onsets, and those onsets."""
    gap_s = np.diff(echoes.delay_s, prepend=-np.inf)
    onsets = np.flatnonzero((gap_s > _CLEARANCE_S) | (np.diff(echoes.column, prepend=-1) > 0))
    frequency_hz, delay_s = echoes.frequency_hz[onsets], np.maximum(echoes.delay_s[onsets], 1e-6)
    # Gaps in the scatter make onsets too, but never the first of a column.
    first = np.diff(echoes.column[onsets], prepend=-1) > 0
    best = 0.0, 0.0, 0.0, np.full(len(onsets), np.inf)
    for peak_m in _PEAKS_M:
        ratios, edge_s, _ = _edge_of(float(peak_m))
        model_s = np.interp(frequency_hz / _CRITICAL_HZ[:, None], ratios, edge_s, 1e3, 1e3)
        miss = np.abs(np.log(delay_s / model_s)) / _TOLERANCE
        score = np.exp(-(miss**2)) @ np.where(first, 1.0, 0.3)
        score *= 1 - 0.03 * ((peak_m - 300e3) / 100e3) ** 2
        if score.max() > best[0]:
            best = score.max(), _CRITICAL_HZ[score.argmax()], peak_m, miss[score.argmax()]
    near = onsets[best[3] < 3]
    edge = near[np.unique(echoes.column[near], return_index=True)[1]]
    # A level trace crosses some layer's edge too, but does not follow it.
    if len(edge) < _FEWEST_COLUMNS or np.ptp(echoes.delay_s[edge]) < 2 * _CLEARANCE_S:
        return None
    return float(best[1]), float(best[2]), edge


def _leading_edge(edge: Echoes, critical_hz: float, peak_m: float) -> dict[str, Real]:
    """The layer only smooths the measured edge, and turns group path into ground distance."""
    ratios, model_s, _ = _edge_of(peak_m)
    fitted_s = np.interp(edge.frequency_hz / critical_hz, ratios, model_s)
    # Fading makes an onset late, and never early.
    delay_s = fitted_s * ndimage.percentile_filter(edge.delay_s / fitted_s, 30, 9, mode="mirror")
    delay_s = np.maximum.accumulate(delay_s)
    scatter_s = np.hypot(np.median(np.abs(edge.delay_s - delay_s)), edge.grid.resolution_s)

    def skip_m(height_m: float, at_s: Real) -> Real:
        return np.asarray(np.interp(at_s, *_edge_of(height_m)[1:]))

    distance_m = skip_m(peak_m, delay_s)
    by_height_m = (skip_m(peak_m - 40e3, delay_s) - skip_m(peak_m + 40e3, delay_s)) / 2
    by_delay_m = skip_m(peak_m, delay_s + scatter_s) - distance_m
    return {
        "frequency_hz": edge.frequency_hz,
        "delay_s": delay_s,
        "delay_uncertainty_s": np.full(len(edge), scatter_s),
        "skip_distance_m": distance_m,
        "skip_distance_uncertainty_m": np.hypot(by_height_m, by_delay_m),
    }


def _muf_by_distance(edge: dict[str, Real]) -> dict[str, Real] | None:
    """A frequency is the MUF of the path that is as long as its skip distance."""
    skip_m, frequency_hz = edge["skip_distance_m"], edge["frequency_hz"]
    steps = np.arange(np.ceil(skip_m[0] / _DISTANCE_STEP_M), skip_m[-1] / _DISTANCE_STEP_M)
    distance_m = steps * _DISTANCE_STEP_M
    doubt_m = np.interp(distance_m, skip_m, edge["skip_distance_uncertainty_m"])
    low_hz, muf_hz, high_hz = (
        np.interp(distance_m + sign * doubt_m, skip_m, frequency_hz) for sign in (-1, 0, 1)
    )
    doubt_hz = np.hypot(np.maximum(high_hz - muf_hz, muf_hz - low_hz), 0.01 * muf_hz)
    table = {"distance_m": distance_m, "muf_hz": muf_hz, "muf_uncertainty_hz": doubt_hz}
    return table if len(steps) else None
