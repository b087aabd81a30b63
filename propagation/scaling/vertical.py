"""Scale a vertical ionogram."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from propagation import magnetic
from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from propagation.layers import Real
from propagation.scaling.canvas import vertical_canvas
from propagation.scaling.classes import OTHER, VERTICAL
from propagation.scaling.echoes import Echoes, Indices, Mask, by_column, find_peaks
from propagation.scaling.inversion import DENSITY_PER_HZ2, invert, muf3000_hz
from propagation.scaling.modes import (
    band_edge,
    is_strip,
    least_height,
    mode_values,
    overall_values,
    traces_of,
    unknown_modes,
    unnamed,
)
from propagation.scaling.parameters import (
    FEWEST_ECHOES,
    FOF2_TOLERANCE_HZ,
    LIKELY,
    READABLE_SHARE,
    STEEPEST_VERTICAL,
    Model,
)
from propagation.scaling.recognition import Recognition, recognise
from propagation.scaling.results import Mode, Region, Scaled, Value
from propagation.scaling.sounding import Sounding

_M_PER_S = SPEED_OF_LIGHT_M_PER_S / 2
_SPORADIC_S = 95e3 / _M_PER_S, 130e3 / _M_PER_S
# Stands in for an unknown position: middle latitudes.
_SOMEWHERE = (42.0, 0.0)
_NAMES = (
    *("fof2_hz", "fxf2_hz", "fof1_hz", "h_f_m", "m3000f2", "muf3000_hz"),
    *("foe_hz", "foes_hz", "fmin_hz", "h_e_m", "h_es_m", "hmf2_m"),
)
_O, _X, _SPREAD = range(len(VERTICAL.kinds))
# A trace that comes this near to its critical frequency shows its cusp.
_CUSP_SHARE = 0.93
# Nearer to foF2 than this, the F1 cusp and the F2 cusp are two readings of one.
_HIGHEST_F1_SHARE = 0.97
# Of hmF2, from the valley and the unseen bottom, and for an error of 100% in foF2.
_PROFILE_ERROR_M, _PEAK_ERROR_M = 20e3, 600e3
_MUF_ERROR_SHARE = 0.02
# Of the gyrofrequency, where the station's position is known and where it is not.
_GYRO_ERROR_SHARE, _GUESSED_GYRO_SHARE = 0.06, 0.3
_MOST_INVERTED = 150


def scale_vertical(sounding: Sounding, model: Model) -> Scaled:
    values = dict.fromkeys(_NAMES, Value())
    if is_strip(sounding) or sounding.delay_is_relative:
        # Without heights, or the shape of the trace, no layer can be told from another.
        modes, overall = unnamed(sounding, STEEPEST_VERTICAL)
        return Scaled(values | overall, modes, 0.0, {"profile": None}, {"spread_f": None})
    peaks, canvas_at = find_peaks(sounding), partial(vertical_canvas, sounding)
    found = recognise(model.weights, VERTICAL, sounding, peaks, canvas_at, _SPORADIC_S)
    kind = found.kinds.argmax(axis=1)
    wave = np.where(found.echoes.wave != 0, found.echoes.wave, np.array([1, -1, 0])[kind])
    echoes, own = replace(found.echoes, wave=wave), _members(found)
    specular = kind != _SPREAD

    spread = bool(found.flags["spread_f"] > LIKELY) if own["1F"].any() else None
    values |= _e_region(found, model, echoes, own, sounding.snr_o_db is not None)
    profile = None
    if own["1F"].any():
        values |= _f_region(found, model, echoes[own["1F"]], bool(spread))
        ordinary = _one_to_a_column(found, own["1F"] & (wave > 0))
        if not len(ordinary) and values["fof2_hz"].qualifier == "J":
            values["fof2_hz"] = _from_x_trace(values["fxf2_hz"], sounding)
        lowest = ordinary if len(ordinary) else np.flatnonzero(own["1F"])
        values["h_f_m"] = least_height(echoes[lowest])
        critical = values["fof2_hz"]
        if critical.number and not critical.is_bound:
            ordinary = ordinary[echoes.frequency_hz[ordinary] < critical.number]
            values |= _muf(echoes[ordinary], critical, values["fof1_hz"].number or 0.0)
            if len(ordinary) > FEWEST_ECHOES:
                below = _one_to_a_column(found, own["1E"] & (wave > 0))
                trace = echoes[np.concatenate([below, ordinary])]
                profile, values["hmf2_m"] = _profile(trace, critical, sounding)

    sporadic = bool(own["1Es"].any())
    own["1E"] = own["1E"] | own.pop("1Es")
    modes = [
        _mode(echoes[members], specular[members], name, sporadic)
        for name, members in own.items()
        if members.any()
    ]
    named = np.any(list(own.values()), axis=0)
    values |= overall_values(modes, echoes[named])
    values["fmin_hz"] = values["lof_hz"]
    confidence = _confidence(found, model, values["fof2_hz"]) if modes else 0.0
    modes += unknown_modes(echoes[~named], STEEPEST_VERTICAL)
    modes.sort(key=lambda mode: mode.values["min_delay_s"].number or 0.0)
    return Scaled(values, modes, confidence, {"profile": profile}, {"spread_f": spread})


def _members(found: Recognition) -> dict[str, Mask]:
    """The echoes of each mode. A further hop needs the first."""
    best, own = found.modes[:, OTHER:].argmax(axis=1) + OTHER, {}
    for number, name in list(enumerate(VERTICAL.modes))[OTHER + 1 :]:
        own[name] = (best == number) & (np.count_nonzero(best == number) >= FEWEST_ECHOES)
    own["1F"] &= found.frequencies["fof2_hz"].readable > LIKELY
    if found.frequencies["foes_hz"].readable < LIKELY:
        own["1E"] |= own["1Es"]
        own["1Es"][:] = False
    for name, first in (("2F", "1F"), ("3F", "2F"), ("3E", "2E")):
        own[name] &= own[first].any()
    own["2E"] &= (own["1E"] | own["1Es"]).any()
    return own


def _mode(echoes: Echoes, specular: Mask, name: str, sporadic: bool) -> Mode:
    layer: Region = "E" if name.endswith("E") else "F"
    values, traces = mode_values(echoes, specular), traces_of(echoes, STEEPEST_VERTICAL, specular)
    return Mode(int(name[0]), layer, values, traces, sporadic and layer == "E")


def _one_to_a_column(found: Recognition, among: Mask) -> Indices:
    chosen = np.flatnonzero(among)
    worth = found.kinds[chosen, _O] * found.echoes.snr_db[chosen]
    return chosen[[part[worth[part].argmax()] for part in by_column(found.echoes[chosen])]]


def _reading(found: Recognition, model: Model, name: str, descriptor: str = "") -> Value:
    estimate = found.frequencies[name]
    value_hz = estimate.median_hz
    uncertainty_hz = model.uncertainty(name, value_hz, estimate.uncertainty_hz(value_hz))
    return Value.read(value_hz, uncertainty_hz, descriptor)


def _e_region(
    found: Recognition, model: Model, echoes: Echoes, own: dict[str, Mask], polarised: bool
) -> dict[str, Value]:
    values = {}
    if found.frequencies["foe_hz"].readable > LIKELY and np.any(list(own.values())):
        values["foe_hz"] = _reading(found, model, "foe_hz")
    if own["1E"].any():
        values["h_e_m"] = least_height(echoes[own["1E"]])
    if own["1Es"].any():
        top, foes = band_edge(echoes[own["1Es"]], upper=True), _reading(found, model, "foes_hz")
        values["foes_hz"] = (
            top if top.is_bound else foes if polarised else replace(foes, qualifier="J")
        )
        values["h_es_m"] = least_height(echoes[own["1Es"]])
    return values


def _f_region(found: Recognition, model: Model, trace: Echoes, spread: bool) -> dict[str, Value]:
    """Each wave's critical frequency, or a bound if the trace stops too far short of it."""
    edge, values = band_edge(trace, upper=True), {}
    assert edge.number is not None
    reached_hz = [float(trace.frequency_hz[trace.wave == wave].max(initial=0)) for wave in (1, -1)]
    names = ("fof2_hz", "fxf2_hz")
    shares = [reached_hz[i] / found.frequencies[name].median_hz for i, name in enumerate(names)]
    letter = "F" if spread else "R" if max(shares) < _CUSP_SHARE else ""
    for i, name in enumerate(names):
        value = _reading(found, model, name, letter)
        assert value.number is not None and value.uncertainty is not None
        is_cut = edge.is_bound and found.frequencies["fof2_hz"].median_hz > edge.number
        if is_cut or value.uncertainty > READABLE_SHARE * value.number:
            least_hz = min(found.frequencies[name].limits_hz[0], edge.number)
            value = Value(
                least_hz, edge.uncertainty, "D", edge.descriptor if is_cut else letter or "R"
            )
        elif shares[i] < _CUSP_SHARE <= shares[1 - i]:
            value = replace(value, qualifier="JO"[i])
        values[name] = value
    f1, f2 = found.frequencies["fof1_hz"], found.frequencies["fof2_hz"]
    if f1.readable > LIKELY and f1.median_hz < _HIGHEST_F1_SHARE * f2.median_hz:
        ledge = found.flags["f1_cusp"] < LIKELY
        values["fof1_hz"] = _reading(found, model, "fof1_hz", "L" if ledge else "")
    return values


def _from_x_trace(fxf2: Value, sounding: Sounding) -> Value:
    """foF2, where no O echo shows: fo^2 = fx (fx - fH)."""
    assert fxf2.number is not None and fxf2.uncertainty is not None
    gyro_hz = magnetic.gyrofrequency_hz(sounding.receiver or _SOMEWHERE)
    gyro_error_hz = gyro_hz * (_GYRO_ERROR_SHARE if sounding.receiver else _GUESSED_GYRO_SHARE)
    fof2_hz = math.sqrt(fxf2.number * max(fxf2.number - gyro_hz, 0))
    error_hz = math.hypot(fxf2.uncertainty, gyro_error_hz / 2)
    return replace(
        fxf2, number=fof2_hz, uncertainty=error_hz, qualifier="J" if not fxf2.is_bound else "D"
    )


def _muf(ordinary: Echoes, critical: Value, fof1_hz: float) -> dict[str, Value]:
    assert critical.number is not None and critical.uncertainty is not None
    f2 = ordinary[ordinary.frequency_hz > fof1_hz]
    if (muf_hz := muf3000_hz(f2.frequency_hz, f2.delay_s * _M_PER_S, critical.number)) is None:
        return {}
    share = math.hypot(_MUF_ERROR_SHARE, critical.uncertainty / critical.number)
    factor = muf_hz / critical.number
    return {
        "muf3000_hz": Value.read(muf_hz, share * muf_hz, critical.descriptor),
        "m3000f2": Value.read(factor, share * factor, critical.descriptor),
    }


def _profile(trace: Echoes, critical: Value, sounding: Sounding) -> tuple[dict[str, Real], Value]:
    assert critical.number is not None and critical.uncertainty is not None
    position = sounding.receiver or _SOMEWHERE
    trace = trace[np.arange(0, len(trace), len(trace) // _MOST_INVERTED + 1)]
    field = magnetic.gyrofrequency_hz(position), magnetic.dip_deg(position)
    plasma_hz, true_m = invert(
        trace.frequency_hz, trace.delay_s * _M_PER_S, critical.number, *field
    )
    profile = {
        "height_m": true_m,
        "plasma_frequency_hz": plasma_hz,
        "electron_density_per_m3": DENSITY_PER_HZ2 * plasma_hz**2,
    }
    error_m = math.hypot(_PROFILE_ERROR_M, _PEAK_ERROR_M * critical.uncertainty / critical.number)
    return profile, Value.read(true_m[-1], error_m, critical.descriptor)


def _confidence(found: Recognition, model: Model, critical: Value) -> float:
    """That foF2 is right, or if there is none, that the picture shows no F trace."""
    estimate = found.frequencies["fof2_hz"]
    if critical.number is None:
        return model.confidence(1 - estimate.readable)
    right = estimate.within(estimate.median_hz, FOF2_TOLERANCE_HZ)
    return model.confidence(estimate.readable * right)
