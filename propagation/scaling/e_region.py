"""The E region of a vertical ionogram."""

from dataclasses import dataclass

import numpy as np

from propagation.layers import Real
from propagation.magnetic import o_frequency_hz, x_frequency_hz
from propagation.scaling.echoes import Echoes, Indices, Mask, groups
from propagation.scaling.modes import band_edge, least_height
from propagation.scaling.results import Value

_FOE_HZ = (0.9e6, 4.6e6)
_CUSP_RISE_M = 6e3


@dataclass(frozen=True)
class ERegion:
    values: dict[str, Value]
    #: The regular layer's O trace.
    regular: Mask
    sporadic: bool


def read_e_region(echoes: Echoes, height_m: Real, track: Indices, gyro_hz: float) -> ERegion:
    """The regular layer's trace curls up at its end, where that of sporadic E stays level."""
    values = dict.fromkeys(("foe_hz", "h_e_m", "foes_hz", "h_es_m"), Value())
    frequency_hz, regular = echoes.frequency_hz, np.zeros(len(echoes), bool)
    cusps = [c for members in groups(track) if (c := _cusp(echoes, height_m, members))]
    beyond = np.ones(len(echoes), bool)
    if cusps:
        top_hz, rise_m, rising = min(cusps, key=lambda cusp: cusp[0])
        top_hz, rise_m, rising = _o_cusp_under(echoes, height_m, rising, gyro_hz) or (
            top_hz,
            rise_m,
            rising,
        )
        regular[rising] = True
        # The less of the cusp is seen, the further the critical frequency lies beyond it.
        short_hz = echoes.grid.step_hz / 2 + 0.08 * top_hz * np.exp(-rise_m / 12e3)
        values["foe_hz"] = Value.read(top_hz + short_hz, short_hz + 0.01 * top_hz)
        values["h_e_m"] = least_height(echoes[regular], height_m[regular])
        level = height_m < np.median(height_m[regular]) + 15e3
        beyond = level & (frequency_hz > x_frequency_hz(top_hz + short_hz, gyro_hz))
    sporadic = len(np.unique(echoes.column[beyond])) >= 4
    if sporadic:
        values["foes_hz"] = _foes(echoes[beyond], gyro_hz)
        values["h_es_m"] = least_height(echoes[beyond], height_m[beyond])
    return ERegion(values, regular, sporadic)


def _cusp(echoes: Echoes, height_m: Real, members: Indices) -> tuple[float, float, Indices] | None:
    """A track's first summit: its frequency, its height over the trace, and the echoes up to it."""
    # The O track may drop on to the X trace and climb again.
    fallen = np.maximum.accumulate(height_m[members]) - height_m[members] > 1.5 * _CUSP_RISE_M
    members = members[: fallen.argmax()] if fallen.any() else members
    rising = members[: height_m[members].argmax() + 1]
    at_hz, at_m = echoes.frequency_hz[rising], height_m[rising]
    if len(rising) < 4 or np.ptp(at_hz) < 200e3 or echoes.wave[rising].mean() < -0.5:
        return None
    late_m = at_m[-2:].mean() - np.interp(at_hz[-1] - 0.5e6, at_hz, at_m)
    steady = np.mean(np.diff(at_m[-6:]) >= 0) > 0.7
    if (
        steady
        and late_m > _CUSP_RISE_M
        and at_m.min() < 135e3
        and _FOE_HZ[0] < at_hz[-1] < _FOE_HZ[1]
    ):
        return float(at_hz[-1]), float(at_m[-1] - np.quantile(at_m, 0.25)), rising
    return None


def _o_cusp_under(
    echoes: Echoes, height_m: Real, rising: Indices, gyro_hz: float
) -> tuple[float, float, Indices] | None:
    """If a cusp is the X wave's, the O wave's tip stands over its trace, too short for a track."""
    frequency_hz = echoes.frequency_hz
    at_hz, at_m = frequency_hz[rising], height_m[rising]
    ordinary_hz = float(o_frequency_hz(at_hz[-1], gyro_hz))
    over_m = height_m - np.interp(frequency_hz, at_hz, at_m)
    near = (np.abs(frequency_hz - ordinary_hz) < 0.25 * gyro_hz) & (echoes.wave >= 0)
    # O is absorbed less than X.
    near &= echoes.snr_db > np.interp(frequency_hz, at_hz, echoes.snr_db[rising]) - 3
    tip = np.flatnonzero(near & (over_m > 0.7 * _CUSP_RISE_M) & (over_m < 70e3))
    # Over sporadic E, any E trace stands higher; only a cusp climbs.
    if len(tip) < 2 or np.ptp(height_m[tip]) < _CUSP_RISE_M or echoes.wave[rising].mean() > 0.5:
        return None
    tip = tip[: height_m[tip].argmax() + 1]
    if len(tip) < 2 or height_m[tip[0]] > height_m[tip].min():
        return None
    trace = np.concatenate([rising[at_hz < frequency_hz[tip[0]]], tip])
    return float(frequency_hz[tip[-1]]), float(height_m[tip[-1]] - np.quantile(at_m, 0.25)), trace


def _foes(echoes: Echoes, gyro_hz: float) -> Value:
    if np.any(echoes.wave > 0):
        return band_edge(echoes[echoes.wave > 0], upper=True)
    top = band_edge(echoes, upper=True)
    assert top.number is not None
    # The top of the trace is the X wave's, unless it lies so low that X is absorbed.
    if top.is_bound or top.number < 2.5 * gyro_hz:
        return top
    ordinary_hz = float(o_frequency_hz(np.array(top.number), gyro_hz))
    return Value(ordinary_hz, float(np.hypot(top.uncertainty or 0, gyro_hz / 6)), "J")
