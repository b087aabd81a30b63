"""Scale a vertical ionogram."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from propagation import magnetic
from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from propagation.layers import Real
from propagation.scaling import f_region
from propagation.scaling.e_region import read_e_region
from propagation.scaling.echoes import Echoes, Indices, Mask, clusters, find_echoes, groups, is_wide
from propagation.scaling.inversion import DENSITY_PER_HZ2, invert
from propagation.scaling.modes import mode_values, overall_values, traces_of
from propagation.scaling.results import Mode, Region, Scaled, Value
from propagation.scaling.sounding import Sounding
from propagation.scaling.tracks import link

_STEEPEST_S_PER_HZ = 7e-9
_M_PER_S = SPEED_OF_LIGHT_M_PER_S / 2
_E_REGION_M = (85e3, 178e3)
_HIGHEST_F_BASE_M = 650e3
# Stands in for an unknown position: middle latitudes.
_SOMEWHERE = (42.0, 0.0)
_NAMES = (*f_region.NAMES, "foe_hz", "foes_hz", "fmin_hz", "h_e_m", "h_es_m", "hmf2_m")


def scale_vertical(sounding: Sounding) -> Scaled:
    flat_s = _E_REGION_M[0] / _M_PER_S, _E_REGION_M[1] / _M_PER_S
    echoes = find_echoes(sounding, _STEEPEST_S_PER_HZ, flat_s, cusps=True)
    values = dict.fromkeys(_NAMES, Value())
    if sounding.delay_is_relative:
        # Without heights no layer can be told from another.
        modes = [_mode(echoes, None, None)] if len(echoes) else []
        values |= overall_values(modes, echoes)
        return Scaled(values, modes, 0.0, {"profile": None}, {"spread_f": None})
    echoes = echoes[echoes.delay_s * _M_PER_S > _E_REGION_M[0]]
    height_m = echoes.delay_s * _M_PER_S
    labels = _hops(echoes, height_m)
    position = sounding.receiver or _SOMEWHERE
    gyro_hz, wave = magnetic.gyrofrequency_hz(position), echoes.wave.copy()

    sporadic, regular = False, (in_e := np.flatnonzero(labels == -1))
    if len(in_e):
        track = link(echoes[in_e], _STEEPEST_S_PER_HZ / 3)
        e = read_e_region(echoes[in_e], height_m[in_e], track, gyro_hz)
        values |= e.values
        sporadic, regular = e.sporadic, in_e[e.regular]
        wave[regular] = 1
        # No F echo passes under foE: these are second hops, unless foE itself is a misreading.
        screened = (labels == 1) & (echoes.frequency_hz < (values["foe_hz"].number or 0))
        if screened.sum() < 0.3 * np.sum(labels == 1):
            labels[screened] = -2 if is_wide(echoes[screened | (labels == -2)]) else 0
    f, in_f = None, np.flatnonzero(labels == 1)
    if len(in_f):
        track = link(echoes[in_f], _STEEPEST_S_PER_HZ)
        f = f_region.read_f_region(echoes[in_f], height_m[in_f], track, gyro_hz)
        values |= f.values
        wave[in_f] = f.wave
        if (top_hz := values["fxf2_hz"].number) and not (f.spread or values["fxf2_hz"].is_bound):
            labels[(labels > 0) & (echoes.frequency_hz > 1.05 * top_hz)] = 0

    profile = None
    if (
        f
        and (critical := values["fof2_hz"]).number
        and not critical.is_bound
        and len(f.ordinary) > 5
    ):
        trace = np.concatenate([regular, in_f[f.ordinary]])
        trace = trace[:: len(trace) // 150 + 1]
        field = f.gyro_hz, magnetic.dip_deg(position)
        plasma_hz, true_m = invert(
            echoes.frequency_hz[trace], height_m[trace], critical.number, *field
        )
        profile = {
            "height_m": true_m,
            "plasma_frequency_hz": plasma_hz,
            "electron_density_per_m3": DENSITY_PER_HZ2 * plasma_hz**2,
        }
        # The valley and the unseen bottom, then what an error in foF2 does to the peak.
        doubt_m = math.hypot(20e3, 600e3 * (critical.uncertainty or 0) / critical.number)
        values["hmf2_m"] = Value.read(true_m[-1], doubt_m, critical.descriptor)

    echoes = replace(echoes, wave=wave)
    modes = [
        _mode(echoes[labels == label], abs(label), "F" if label > 0 else "E", sporadic)
        for label in map(int, np.unique(labels[labels != 0]))
    ]
    values |= overall_values(modes, echoes[labels != 0])
    values["fmin_hz"] = values["lof_hz"]
    if np.any(strays := _wide_parts(echoes, labels == 0)):
        modes.append(_mode(echoes[strays], None, None))
    modes.sort(key=lambda mode: mode.values["min_delay_s"].number or 0.0)
    confidence = f.confidence if f else 0.5 * (1 - 0.95 ** len(in_e))
    return Scaled(
        values, modes, confidence, {"profile": profile}, {"spread_f": f.spread if f else None}
    )


def _mode(echoes: Echoes, hops: int | None, layer: Region | None, sporadic: bool = False) -> Mode:
    traces = traces_of(echoes, link(echoes, _STEEPEST_S_PER_HZ))
    return Mode(hops, layer, mode_values(echoes), traces, sporadic and layer == "E")


def _hops(echoes: Echoes, height_m: Real) -> Indices:
    """The hop count by F, minus that by E, or 0. A multiple has its first hop under it."""
    labels = np.zeros(len(echoes), np.intp)
    in_e = _wide_parts(echoes, height_m < _E_REGION_M[1])
    # Patches that lie apart from the strongest are meteors or what is left of instrument lines.
    patches = _parts(echoes, in_e, 100e3, 800e3)
    in_e[:] = False
    in_e[max(patches, key=lambda part: echoes.snr_db[part].sum(), default=[])] = True
    labels[in_e] = -1
    track = link(echoes, _STEEPEST_S_PER_HZ)
    rest = height_m >= _E_REGION_M[1]
    for hops in (2, 3):
        twins = rest & _echoes_from(echoes, height_m / hops, height_m, in_e, 4e3)
        twins &= np.isin(echoes.column, echoes.column[labels == 1 - hops]) | (hops == 2)
        # The F trace may pass through twice the height of E, but does not stay there.
        for members in groups(track):
            if twins[members].mean() > 0.6:
                labels[members[rest[members]]] = -hops
    rest &= labels == 0
    first = rest.copy()
    for hops in (3, 2):
        twins = rest & _echoes_from(echoes, height_m / hops, height_m, rest, 12e3)
        for members in groups(track):
            if twins[members].mean() > 0.5:
                labels[members[rest[members]]] = hops
                first[members] = False
    labels[_main_trace(echoes, height_m, first)] = 1
    for label in np.unique(labels):
        labels[(labels == label) & ~_wide_parts(echoes, labels == label)] = 0
    if not np.any(labels == 1):
        labels[labels > 0] = 0
    return labels


def _echoes_from(
    echoes: Echoes, wanted_m: Real, height_m: Real, among: Mask, width_m: float
) -> Mask:
    """Which echoes have, at their own frequency, one of `among` at the wanted height."""
    if not among.any():
        return among
    scale = 1.6 * echoes.grid.step_hz, math.hypot(width_m, echoes.grid.resolution_s * _M_PER_S / 2)
    tree = KDTree(np.column_stack([echoes.frequency_hz, height_m])[among] / scale)
    return np.asarray(tree.query(np.column_stack([echoes.frequency_hz, wanted_m]) / scale)[0] < 1)


def _parts(echoes: Echoes, among: Mask, reach_m: float, reach_hz: float = 400e3) -> list[Indices]:
    chosen, reach_hz = np.flatnonzero(among), max(4 * echoes.grid.step_hz, reach_hz)
    return [chosen[m] for m in groups(clusters(echoes[chosen], reach_hz, reach_m / _M_PER_S))]


def _wide_parts(echoes: Echoes, among: Mask) -> Mask:
    kept = np.zeros(len(echoes), bool)
    for part in _parts(echoes, among, 60e3):
        kept[part] = is_wide(echoes[part])
    return kept


def _main_trace(echoes: Echoes, height_m: Real, among: Mask) -> Mask:
    """The largest patch of echoes, and those that continue it across gaps on either side."""
    frequency_hz, kept = echoes.frequency_hz, np.zeros(len(echoes), bool)
    parts = sorted(_parts(echoes, among, 45e3), key=lambda part: -echoes.snr_db[part].sum())
    for part in parts:
        if height_m[part].min() < _HIGHEST_F_BASE_M and len(np.unique(echoes.column[part])) >= 6:
            kept[part] = True
            break
    for part in parts * 2 * bool(kept.any()):
        low_hz, high_hz = frequency_hz[part].min(), frequency_hz[part].max()
        beside = kept & (frequency_hz > low_hz - 1.2e6) & (frequency_hz < high_hz + 1.2e6)
        if not beside.any() or kept[part].all():
            continue
        base_m = height_m[part].min()
        # What lies far over the trace is a mixed or oblique echo, unless it is the cusp's tip.
        inside = (frequency_hz[kept].min() < low_hz) & (high_hz < frequency_hz[kept].max() - 1e6)
        under = kept & (frequency_hz >= low_hz) & (frequency_hz <= high_hz)
        ceiling_m = height_m[under].max() + 40e3 if inside and under.any() else np.inf
        if height_m[beside].min() - 150e3 < base_m < min(height_m[beside].max() + 130e3, ceiling_m):
            kept[part] = True
    return kept
