"""Scale an oblique ionogram."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from propagation.geometry import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_PER_S, mirror_delay_s
from propagation.layers import Real
from propagation.scaling.canvas import OBLIQUE_DELAYS_S, Geometry, oblique_canvas
from propagation.scaling.classes import NOISE, OBLIQUE, OTHER
from propagation.scaling.echoes import Echoes, Indices, find_echoes, find_peaks, groups
from propagation.scaling.equivalent import mirror
from propagation.scaling.midpoint import Midpoint, fit_midpoint
from propagation.scaling.modes import (
    band_edge,
    is_strip,
    mode_values,
    overall_values,
    traces_of,
    typical,
    unknown_modes,
    unnamed,
)
from propagation.scaling.parameters import (
    BAND_COLUMNS,
    E_MIRROR_M,
    FEWEST_ECHOES,
    LIKELY,
    MOF_TOLERANCE_HZ,
    STEEPEST_OBLIQUE,
    Model,
)
from propagation.scaling.path import NamedEchoes, Path, counted_path
from propagation.scaling.recognition import Estimate, Recognition, recognise
from propagation.scaling.results import Mode, Region, Route, Scaled, Value
from propagation.scaling.sounding import Sounding
from propagation.scaling.tracks import link

_CIRCUIT_S = 2 * math.pi * EARTH_RADIUS_M / SPEED_OF_LIGHT_M_PER_S
_ROUTES: tuple[Route, ...] = ("direct", "long_path", "round_the_world")
_PATH_VALUES = ("distance_m", "delay_offset_s", "fof2_hz", "hmf2_m")
_LOW, _HIGH, _SCATTER, _PAST = range(len(OBLIQUE.kinds))
# Delays are taken at their word if the clock is this good, and the first arrival follows the
# ground wave's by this much and this share of its delay at most.
_TIMED_S, _EARLIEST_S, _LATEST_S, _LATEST_SHARE = 0.5e-3, -1e-3, 3e-3, 0.1
# The first arrival is the delay before which this share of the echoes lies.
_FIRST_SHARE, _RECENTRE_S = 0.02, 0.2e-3
_DROWNED_SHARE = 0.05
_MOST_POINTS = 200


def scale_oblique(sounding: Sounding, model: Model) -> Scaled:
    values = dict.fromkeys(_PATH_VALUES, Value())
    if sounding.distance_m is not None:
        values["distance_m"] = Value(sounding.distance_m, 0.0)
    if is_strip(sounding):
        rays, overall = unnamed(sounding, STEEPEST_OBLIQUE)
        return Scaled(overall | values, rays, 0.0, {"equivalent_vertical": None})
    peaks = find_peaks(sounding)
    traced = find_echoes(sounding, STEEPEST_OBLIQUE)
    route = _routes(sounding, traced.delay_s)
    far = [
        Mode(None, None, mode_values(part), traces_of(part, 0.0), route=_ROUTES[number])
        for number in (1, 2)
        if len(part := traced[route == number])
    ]
    traced, peaks = traced[route == 0], peaks[_routes(sounding, peaks.delay_s) == 0]
    geometry, found = _recognise(sounding, model, peaks, traced)
    names = _names(found)
    if not (sounding.delay_is_relative or geometry.first_arrival_s > 0 or geometry.located):
        names[:] = OTHER  # No path has such a delay.

    named = [
        _named(found, names, number, geometry, model, sounding.evidence.sparse)
        for number in set(names) - {OTHER}
    ]
    modes, curve, confidence = [], None, 0.0
    if named:
        named, path = counted_path(named, geometry, sounding)
        # With neither end of the delay scale fixed, the order of the modes is all that is known.
        placed = geometry.located or geometry.timed
        midpoints = {
            mode.hops: fit_midpoint(mode.echoes[mode.specular], path, mode.hops)
            for mode in named
            if mode.layer == "F" and mode.specular.any()
        }
        sporadic = bool(found.flags["sporadic"] > LIKELY)
        modes = [_mode(mode, path, midpoints, sporadic, placed) for mode in named]
        confidence = model.confidence(max(named, key=lambda mode: mode.weight).probability)
        if placed:
            fitted, curve = _path_values(path, midpoints, geometry, model)
            values |= fitted
    later_s = traced.delay_s - geometry.first_arrival_s
    outside = (later_s < OBLIQUE_DELAYS_S[0]) | (later_s > OBLIQUE_DELAYS_S[1])
    strays = [found.echoes[names == OTHER], traced[outside]]
    unknown = [mode for echoes in strays for mode in unknown_modes(echoes, STEEPEST_OBLIQUE)]
    # A scrap is reported, but does not set the band of a picture with regular modes.
    counted = modes + [mode for mode in unknown if not modes or _columns(mode) >= BAND_COLUMNS]
    values = overall_values(counted, found.echoes if len(found.echoes) else traced) | values
    modes = sorted(modes + unknown, key=lambda mode: mode.values["min_delay_s"].number or 0.0)
    return Scaled(values, modes + far, confidence, {"equivalent_vertical": curve})


def _routes(sounding: Sounding, delay_s: Real) -> Indices:
    """Indices into `_ROUTES`. Hops make a long journey 2 to 10% longer than the ground beneath."""
    route = np.zeros(len(delay_s), np.intp)
    if sounding.delay_is_relative:
        return route
    if sounding.distance_m is None:
        return route + (delay_s > 0.56 * _CIRCUIT_S) + (delay_s > 1.02 * _CIRCUIT_S)
    direct_s = sounding.distance_m / SPEED_OF_LIGHT_M_PER_S
    long_s = _CIRCUIT_S - direct_s
    route[(delay_s > max(long_s, 1.12 * direct_s)) & (delay_s < 1.12 * long_s)] = 1
    route[delay_s > max(1.03 * _CIRCUIT_S, 1.015 * (_CIRCUIT_S + direct_s))] = 2
    return route


def _recognise(
    sounding: Sounding, model: Model, peaks: Echoes, traced: Echoes
) -> tuple[Geometry, Recognition]:
    """The canvas starts from the first arrival, which the network itself knows best."""
    first_s = _first_arrival_s(traced if len(traced) else peaks, sounding)
    for _ in range(2):
        geometry = Geometry.of(first_s, sounding.distance_m, _is_timed(sounding, first_s))
        canvas_at = partial(oblique_canvas, sounding, geometry)
        found = recognise(
            model.weights, OBLIQUE, sounding, peaks, canvas_at, _sporadic_s(geometry), traced
        )
        if len(found.echoes) < FEWEST_ECHOES:
            break
        first_s = float(np.quantile(found.echoes.delay_s, _FIRST_SHARE))
        if abs(first_s - geometry.first_arrival_s) < _RECENTRE_S:
            break
    return geometry, found


def _sporadic_s(geometry: Geometry) -> tuple[float, float] | None:
    if not (geometry.located and geometry.timed):
        return None
    delay_s = mirror_delay_s(geometry.distance_m, E_MIRROR_M, geometry.fewest_hops("E"))
    return delay_s - _TIMED_S, delay_s + _TIMED_S


def _first_arrival_s(echoes: Echoes, sounding: Sounding) -> float:
    """Of the stretch of delay, as long as a canvas, in which the echoes are strongest."""
    if not len(echoes):
        return float(sounding.delay_s[0])
    order = np.argsort(echoes.delay_s)
    delay_s, totals = echoes.delay_s[order], np.cumsum(np.append(0, echoes.snr_db[order] ** 2))
    ends = np.searchsorted(delay_s, delay_s + OBLIQUE_DELAYS_S[1] / 2, "right")
    best = int(np.argmax(totals[ends] - totals[:-1]))
    start = np.searchsorted(delay_s, delay_s[best] - OBLIQUE_DELAYS_S[1] / 4)
    return float(np.quantile(delay_s[start : ends[best]], _FIRST_SHARE))


def _is_timed(sounding: Sounding, first_s: float) -> bool:
    if sounding.delay_is_relative or sounding.time_uncertainty_s > _TIMED_S:
        return False
    if sounding.distance_m is None:
        return first_s > 0
    ground_s = sounding.distance_m / SPEED_OF_LIGHT_M_PER_S
    return _EARLIEST_S < first_s - ground_s < _LATEST_S + _LATEST_SHARE * ground_s


def _names(found: Recognition) -> Indices:
    """Each echo's mode, among those that the picture as a whole shows."""
    shown = [
        False,
        True,
        *(found.frequencies[name].readable > LIKELY for name in OBLIQUE.frequencies),
    ]
    odds = found.modes.copy()
    # A track seldom passes from one mode to another.
    for members in groups(link(found.echoes, STEEPEST_OBLIQUE)):
        odds[members] += odds[members].mean(axis=0)
    odds[:, NOISE] = 0
    names = odds.argmax(axis=1)
    for number in np.flatnonzero(np.bincount(names) > BAND_COLUMNS * 2):
        shown[number] = True
    names = (odds * shown).argmax(axis=1)
    return np.where(np.bincount(names)[names] >= FEWEST_ECHOES, names, OTHER)


def _named(
    found: Recognition, names: Indices, number: int, geometry: Geometry, model: Model, listed: bool
) -> NamedEchoes:
    own, name = found[names == number], OBLIQUE.modes[number]
    layer: Region = "E" if name.startswith("E") else "F"
    hops = geometry.fewest_hops(layer) + int(name[1:])
    kind, estimate = own.kinds.argmax(axis=1), found.frequencies[name]
    specular = own.kinds[:, _LOW] + own.kinds[:, _HIGH] > LIKELY
    # Where spread drowns the ray, or a list has lost its strength against the scatter, all that
    # is not past the nose stands for it.
    unclear = listed or specular.mean() < _DROWNED_SHARE
    ray = own.kinds[:, _PAST] < LIKELY if unclear else specular
    mof = _nose(own.echoes, own.echoes[ray], estimate, model)
    assert mof.number is not None
    specular &= own.echoes.frequency_hz <= mof.number
    rightly_named = np.median(own.modes[:, number] / (1 - own.modes[:, NOISE]))
    close = 1.0 if mof.is_bound else estimate.within(mof.number, MOF_TOLERANCE_HZ)
    probability = float(rightly_named * close)
    return NamedEchoes(layer, hops, own.echoes, specular, kind == _HIGH, mof, probability)


def _nose(echoes: Echoes, specular: Echoes, estimate: Estimate, model: Model) -> Value:
    """The last specular echo, if it lies where the nose can be; else the network's estimate."""
    low_hz, high_hz = estimate.limits_hz
    at_hz = specular.frequency_hz
    near_hz = at_hz[(at_hz >= low_hz) & (at_hz <= high_hz)]
    mof_hz = float(near_hz.max()) if len(near_hz) else estimate.median_hz
    # Scatter can hide the tip of the ray.
    mof_hz = max(mof_hz, min(estimate.median_hz, float(echoes.frequency_hz[-1])))
    reaching = echoes[echoes.frequency_hz <= max(high_hz, echoes.frequency_hz[0])]
    edge = band_edge(reaching, upper=True)
    if edge.is_bound:
        return edge
    mof_hz = max(mof_hz, float(echoes.frequency_hz[0]))
    uncertainty_hz = math.hypot(estimate.uncertainty_hz(mof_hz), echoes.grid.step_hz / 2)
    return Value.read(mof_hz, model.uncertainty("mof_hz", mof_hz, uncertainty_hz), edge.descriptor)


def _mode(
    mode: NamedEchoes, path: Path, midpoints: dict[int, Midpoint], sporadic: bool, placed: bool
) -> Mode:
    echoes, values = mode.echoes, mode_values(mode.echoes, mode.specular, mode.mof)
    _, elevation = mirror(echoes.delay_s - path.offset_s, path.distance_m, mode.hops)
    elevation_deg = np.degrees(np.maximum(elevation, 0))
    if mode.layer == "F" and mode.hops in midpoints:
        wave = echoes.wave.copy()
        wave[mode.specular] = midpoints[mode.hops].wave
        echoes = replace(echoes, wave=wave)
    if placed:
        low = mode.specular & ~mode.high
        low_deg = elevation_deg[low] if low.any() else elevation_deg
        values["elevation_deg"] = typical(low_deg, 1.0 + 0.05 * float(np.median(low_deg)))
    traces = traces_of(
        echoes, STEEPEST_OBLIQUE, mode.specular, mode.high, elevation_deg if placed else None
    )
    return Mode(mode.hops, mode.layer, values, traces, sporadic and mode.layer == "E")


def _columns(mode: Mode) -> int:
    return len(np.unique(np.concatenate([trace.frequency_hz for trace in mode.traces])))


def _path_values(
    path: Path, midpoints: dict[int, Midpoint], geometry: Geometry, model: Model
) -> tuple[dict[str, Value], dict[str, Real] | None]:
    def reading(name: str, number: float, error: float) -> Value:
        return Value.read(number, model.uncertainty(name, number, error))

    values = {}
    if geometry.located:
        error_s = model.uncertainty("delay_offset_s", 0, path.offset_error_s)
        values["delay_offset_s"] = Value(path.offset_s, error_s)
    else:
        values["distance_m"] = reading("distance_m", path.distance_m, path.distance_error_m)
    usable = [hops for hops, midpoint in midpoints.items() if midpoint.has_nose]
    if not usable:
        return values, None
    midpoint = midpoints[min(usable)]
    critical_hz = midpoint.layer.critical_hz
    values["fof2_hz"] = reading("fof2_hz", critical_hz, path.critical_error_share * critical_hz)
    values["hmf2_m"] = reading("hmf2_m", midpoint.layer.peak_m, path.height_error_m)
    order = np.flatnonzero(midpoint.fits)[np.argsort(midpoint.frequency_hz[midpoint.fits])]
    order = order[:: len(order) // _MOST_POINTS + 1]
    return values, {
        "frequency_hz": midpoint.frequency_hz[order],
        "virtual_height_m": midpoint.virtual_height_m[order],
    }
