"""Run the scaler on an ionogram, and put what it finds into JSON."""

import math
from typing import Any

import numpy as np

from propagation.geometry import Position, ground_distance_m
from propagation.layers import Real
from propagation.scaling.backscatter import scale_backscatter
from propagation.scaling.noise import with_noise_floor
from propagation.scaling.oblique import scale_oblique
from propagation.scaling.parameters import Model
from propagation.scaling.results import Mode, Scaled, Trace, Value
from propagation.scaling.sounding import Sounding
from propagation.scaling.vertical import scale_vertical
from receiver.errors import InputError
from receiver.ionogram import Attributes, Ionogram
from receiver.scaling.models import load_model
from receiver.scaling.stored import SCALER_VERSION, Values, stored_values

_MODES = ("oblique", "vertical", "backscatter")
_IDENTITY = ("station", "sounder", "chirp_time")
# Decimals that are kept, by the unit that ends a name.
_DECIMALS = {"hz": 0, "s": 8, "m": 0, "db": 1, "deg": 1, "m3": 0}


def values_of(ionogram: Ionogram) -> Values:
    """The stored values if there are any; otherwise it is scaled now."""
    values = stored_values(ionogram) or scale(ionogram)
    return values | {"time": values.get("time") or _time(ionogram.attributes)}


def scale(ionogram: Ionogram) -> Values:
    attributes = ionogram.attributes
    mode = str(attributes.get("mode", "")).strip().lower()
    if mode not in _MODES:
        raise InputError(f"its mode is {attributes.get('mode')!r}, not one of {', '.join(_MODES)}")
    sounding = sounding_of(ionogram)
    scaled = scale_sounding(mode, sounding)
    names = {key: str(attributes[key]) if key in attributes else None for key in _IDENTITY}
    return {
        "scaler_version": SCALER_VERSION,
        **names,
        "time": _time(attributes),
        "mode": mode,
        "simulated": int(attributes.get("simulated") == 1),
        "delay_is_relative": int(sounding.delay_is_relative),
        "confidence": round(scaled.confidence, 2),
        **scaled.flags,
        **_readings(scaled.values),
        "modes": [_mode(found) for found in scaled.modes],
        **{name: curve and _columns(curve) for name, curve in scaled.curves.items()},
    }


def scale_sounding(mode: str, sounding: Sounding, model: Model | None = None) -> Scaled:
    """`model` takes the place of the one that is installed."""
    if mode == "backscatter":
        return scale_backscatter(sounding)
    scaler = scale_vertical if mode == "vertical" else scale_oblique
    return scaler(sounding, model or load_model(mode))


def _time(attributes: Attributes) -> str | None:
    return str(attributes.get("start_time") or attributes.get("chirp_time") or "") or None


def position_of(attributes: Attributes, role: str) -> Position | None:
    latitude, longitude = (
        _number(attributes, f"{role}_{a}_deg") for a in ("latitude", "longitude")
    )
    return (latitude, longitude) if abs(latitude) <= 90 and math.isfinite(longitude) else None


def _number(attributes: Attributes, name: str) -> float:
    value = attributes.get(name)
    return float(value) if isinstance(value, int | float) else math.nan


def sounding_of(ionogram: Ionogram) -> Sounding:
    attributes = ionogram.attributes
    if not 1e5 < ionogram.frequency_hz[-1] < 1e11 or np.abs(ionogram.delay_s).max() > 1.5:
        raise InputError("frequency_hz and delay_s are not in hertz and seconds")
    # No sounder resolves 3 m, and the scaler's filters would be millions of cells long.
    if np.diff(ionogram.delay_s).min(initial=1) < 10e-9:
        raise InputError("delay_s has cells under 10 ns, so it is not in seconds")
    receiver, transmitter = (position_of(attributes, role) for role in ("receiver", "transmitter"))
    waves = [ionogram.variables.get(name) for name in ("snr_o_db", "snr_x_db")]
    snr_o_db, snr_x_db = (
        wave.values if wave and wave.values.shape == ionogram.snr_db.shape else None
        for wave in waves
    )
    clock_s = _time_uncertainty_s(ionogram)
    return Sounding(
        ionogram.frequency_hz.astype(float),
        ionogram.delay_s.astype(float),
        with_noise_floor(ionogram.snr_db.astype(np.float32, copy=False)),
        snr_o_db,
        snr_x_db,
        receiver,
        ground_distance_m(receiver, transmitter) if receiver and transmitter else None,
        attributes.get("delay_is_relative") == 1,
        clock_s if 0 < clock_s < math.inf else 0.0,
    )


def _time_uncertainty_s(ionogram: Ionogram) -> float:
    """The usual column's, since the attribute is the worst column's."""
    columns = ionogram.variables.get("time_uncertainty_s")
    if columns and columns.values.dtype.kind == "f" and np.isfinite(columns.values).any():
        return float(np.median(columns.values[np.isfinite(columns.values)]))
    return _number(ionogram.attributes, "time_uncertainty_s")


def _rounded(name: str, numbers: Real | float | None) -> Any:
    decimals = _DECIMALS.get(name.rpartition("_")[2], 3)
    return None if numbers is None else np.round(np.asarray(numbers, float), decimals).tolist()


def _readings(values: dict[str, Value]) -> Values:
    """A bound is never given as the value, so that nobody takes it for one."""
    plain = {k: None if v.is_bound else _rounded(k, v.number) for k, v in values.items()}
    quality = {
        name: {
            "uncertainty": _rounded(name, value.uncertainty),
            "qualifier": value.qualifier or None,
            "descriptor": value.descriptor or None,
            "at_least": _rounded(name, value.number) if value.qualifier == "D" else None,
            "at_most": _rounded(name, value.number) if value.qualifier == "E" else None,
        }
        for name, value in values.items()
    }
    return {**plain, "quality": quality}


def _mode(mode: Mode) -> Values:
    return {
        "name": mode.name,
        "hops": mode.hops,
        "layer": mode.layer,
        "sporadic": mode.sporadic,
        "route": mode.route,
        **_readings(mode.values),
        "traces": [_trace(trace) for trace in mode.traces],
    }


def _trace(trace: Trace) -> Values:
    return {k: v if isinstance(v, str) else _rounded(k, v) for k, v in vars(trace).items()}


def _columns(curve: dict[str, Real]) -> Values:
    return {name: _rounded(name, column) for name, column in curve.items()}
