"""Scale an oblique ionogram."""

import math
from dataclasses import replace

import numpy as np

from propagation.geometry import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_PER_S, mirror_delay_s
from propagation.layers import Real
from propagation.scaling.echoes import Echoes, Indices, Mask, clusters, find_echoes, groups, is_wide
from propagation.scaling.equivalent import fewest_hops, mirror, vertical_share
from propagation.scaling.hypotheses import E_HEIGHT_M, Path
from propagation.scaling.labels import label_echoes
from propagation.scaling.midpoint import Midpoint, fit_midpoint
from propagation.scaling.modes import mode_values, overall_values, traces_of, typical
from propagation.scaling.naming import UNKNOWN, Explanation, explain
from propagation.scaling.results import Mode, Route, Scaled, Value
from propagation.scaling.sounding import Sounding
from propagation.scaling.tracks import link, split_at_summits, with_shapes

_STEEPEST_S_PER_HZ = 1.5e-9
# Real traces stray from any model together, so the scores overstate the odds.
_TEMPER = 2.0
# As many as a few modes' rays and waves put in one column.
_CLEAR_ECHOES = 10
_SCRAP_SHARE, _SCRAP_ECHOES = 0.02, 25
_CIRCUIT_S = 2 * math.pi * EARTH_RADIUS_M / SPEED_OF_LIGHT_M_PER_S
_ROUTES: tuple[Route, ...] = ("direct", "long_path", "round_the_world")
_PATH_VALUES = ("distance_m", "delay_offset_s", "fof2_hz", "hmf2_m")


def scale_oblique(sounding: Sounding) -> Scaled:
    everything = find_echoes(sounding, _STEEPEST_S_PER_HZ, _e_window_s(sounding))
    route = _routes(sounding, everything.delay_s)
    far = [
        Mode(None, None, mode_values(part), traces_of(part, link(part, 0)), route=_ROUTES[number])
        for number in (1, 2)
        if len(part := everything[route == number])
    ]
    echoes = everything[route == 0]
    values = dict.fromkeys(_PATH_VALUES, Value())
    if sounding.distance_m is not None:
        values["distance_m"] = Value(sounding.distance_m, 0.0)
    if not len(echoes):
        return Scaled(overall_values([], echoes) | values, far, 0.0, {"equivalent_vertical": None})

    track = split_at_summits(echoes, link(echoes, _STEEPEST_S_PER_HZ))
    echoes = with_shapes(echoes, track)
    explanations = explain(sounding, echoes, track)
    labels = np.full(len(echoes), UNKNOWN)
    if explanations:
        labels = label_echoes(explanations[0], echoes, track)
    # With neither end of the delay scale fixed, the order of the modes is all that is known.
    located = sounding.distance_m is not None or not sounding.delay_is_relative
    modes, midpoints = [], {}
    for label in map(int, np.unique(labels[labels != UNKNOWN])):
        own, best = labels == label, explanations[0]
        if label > 0 and best.layer is not None:
            midpoints[label] = fit_midpoint(echoes[own], best.path, label, best.layer)
        modes.append(
            _mode(echoes[own], track[own], label, best.path, midpoints.get(label), located)
        )
    kept = labels != UNKNOWN
    strays = np.flatnonzero(~kept)
    for members in groups(clusters(echoes[strays], 1e6, 0.25e-3)):
        if is_wide(part := echoes[strays[members]], fewest=7):
            # A scrap is reported, but does not set the band of a picture full of echoes.
            kept[strays[members]] = len(part) > min(_SCRAP_SHARE * len(echoes), _SCRAP_ECHOES)
            traces = traces_of(part, track[strays[members]])
            modes.append(Mode(None, None, mode_values(part), traces))
    modes.sort(key=lambda mode: mode.values["min_delay_s"].number or 0.0)

    curve, confidence = None, 0.0
    if np.any(labels != UNKNOWN):
        odds = np.exp([(e.score - explanations[0].score) / _TEMPER for e in explanations])
        odds /= odds.sum()
        agree = [np.mean(e.labels == explanations[0].labels) > 0.8 for e in explanations]
        confidence = float(odds @ agree * np.mean(labels != UNKNOWN) * (1 - 0.97 ** len(echoes)))
        confidence *= math.sqrt(np.mean(echoes.trend != 0))
        # A cloud of echoes suits any layer.
        crowd = np.median(np.unique(echoes.column, return_counts=True)[1])
        confidence *= min(1.0, _CLEAR_ECHOES / float(crowd))
        if located:
            found, curve = _path_values(
                sounding, explanations, odds, midpoints, bool(labels.min() < 0)
            )
            values |= found
    values = overall_values(modes, echoes[kept] if kept.any() else echoes) | values
    return Scaled(values, modes + far, confidence, {"equivalent_vertical": curve})


def _e_window_s(sounding: Sounding) -> tuple[float, float]:
    if sounding.distance_m is None or sounding.delay_is_relative:
        return -math.inf, math.inf
    hops = fewest_hops(sounding.distance_m, E_HEIGHT_M)
    delay_s = mirror_delay_s(sounding.distance_m, E_HEIGHT_M, hops)
    slack_s = 0.7e-3 + 3 * sounding.time_uncertainty_s
    return delay_s - slack_s, delay_s + slack_s + 0.05 * delay_s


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


def _mode(
    echoes: Echoes, track: Indices, label: int, path: Path, midpoint: Midpoint | None, located: bool
) -> Mode:
    hops, values = abs(label), mode_values(echoes)
    height_m, elevation = mirror(echoes.delay_s - path.offset_s, path.distance_m, hops)
    elevation_deg = np.degrees(np.maximum(elevation, 0))
    if midpoint is not None:
        high, sporadic = midpoint.high, False
        echoes = replace(echoes, wave=midpoint.wave)
    else:
        high = height_m > np.quantile(height_m, 0.3) + 25e3
        sporadic = _is_sporadic(
            echoes, high, float(vertical_share(np.median(elevation).item(), E_HEIGHT_M))
        )
    if located:
        low_deg = elevation_deg[~high] if not high.all() else elevation_deg
        values["elevation_deg"] = typical(low_deg, 1.0 + 0.05 * float(np.median(low_deg)))
    traces = traces_of(echoes, track, high.astype(float), elevation_deg if located else None)
    return Mode(hops, "E" if label < 0 else "F", values, traces, sporadic)


def _is_sporadic(echoes: Echoes, high: Mask, share: float) -> bool:
    """The regular layer ends in a nose, under 4.3 MHz at vertical incidence. Es just stops."""
    top_hz = echoes.frequency_hz.max()
    near_top = echoes.frequency_hz > 0.88 * top_hz
    body_s = echoes.delay_s[~high & ~near_top & (echoes.frequency_hz > 0.65 * top_hz)]
    if top_hz * share > 4.4e6 or not len(body_s):
        return bool(top_hz * share > 4.4e6)
    rise_s = np.quantile(echoes.delay_s[near_top], 0.85) - np.median(body_s)
    return bool(rise_s < max(echoes.grid.resolution_s, 0.1e-3 * share))


def _path_values(
    sounding: Sounding,
    explanations: list[Explanation],
    odds: Real,
    midpoints: dict[int, Midpoint],
    has_e: bool,
) -> tuple[dict[str, Value], dict[str, Real] | None]:
    """Uncertainties are the scatter among rival explanations, and the method's own error."""
    path = explanations[0].path

    def scatter(numbers: list[float]) -> float:
        return math.sqrt(odds @ (np.array(numbers) - numbers[0]) ** 2)

    values = {}
    # Without an E trace to stand on, the offset trades against the height of the layer.
    floor_s = 25e-6 if has_e else 60e-6 if len(midpoints) > 1 else 120e-6
    if sounding.distance_m is None:
        doubt_m = scatter([e.path.distance_m for e in explanations])
        unseen_s = math.hypot(0.25e-3, sounding.time_uncertainty_s)
        values["distance_m"] = Value.read(
            path.distance_m, math.hypot(doubt_m, unseen_s * SPEED_OF_LIGHT_M_PER_S)
        )
    else:
        doubt_s = scatter([e.path.offset_s for e in explanations])
        values["delay_offset_s"] = Value(path.offset_s, math.hypot(doubt_s, floor_s))
    usable = [hops for hops, midpoint in midpoints.items() if midpoint.has_nose]
    if not usable:
        return values, None
    midpoint = midpoints[min(usable)]
    layer, layers = midpoint.layer, [e.layer or midpoint.layer for e in explanations]
    # Only the high ray comes near the peak.
    share = 0.03 if np.sum(midpoint.high & midpoint.fits) >= 5 else 0.05
    share = math.hypot(
        share, 0 if has_e else 0.04, scatter([math.log(x.critical_hz) for x in layers])
    )
    values["fof2_hz"] = Value.read(layer.critical_hz, share * layer.critical_hz)
    doubt_m = math.hypot(25e3 if has_e else 40e3, scatter([x.peak_m for x in layers]))
    values["hmf2_m"] = Value.read(layer.peak_m, doubt_m)
    order = np.flatnonzero(midpoint.fits)[np.argsort(midpoint.frequency_hz[midpoint.fits])]
    order = order[:: len(order) // 200 + 1]
    return values, {
        "frequency_hz": midpoint.frequency_hz[order],
        "virtual_height_m": midpoint.virtual_height_m[order],
    }
