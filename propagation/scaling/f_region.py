"""The F region of a vertical ionogram."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from propagation.geometry import EARTH_RADIUS_M
from propagation.layers import Real
from propagation.magnetic import o_frequency_hz, x_frequency_hz
from propagation.scaling.cusp import Cusp, asymptote_hz, fit_cusp
from propagation.scaling.echoes import Echoes, Indices, Mask, by_column
from propagation.scaling.modes import band_edge, least_height
from propagation.scaling.results import Value

NAMES = ("fof2_hz", "fxf2_hz", "fof1_hz", "h_f_m", "m3000f2", "muf3000_hz")

_FOF1_HZ = (3.2e6, 6.8e6)
# The standard transmission curve is the secant law over 3,000 km times this.
_CURVATURE_FACTOR = 1.116
# A trace that has climbed this near to the critical frequency fixes it.
_STEEP_SHARE = 0.93


@dataclass(frozen=True)
class FRegion:
    values: dict[str, Value]
    wave: Indices
    #: The O trace, one echo to a column.
    ordinary: Indices
    gyro_hz: float
    spread: bool
    confidence: float


def read_f_region(echoes: Echoes, height_m: Real, track: Indices, gyro_hz: float) -> FRegion:
    cusp = fit_cusp(echoes, height_m, track, gyro_hz)
    frequency_hz = echoes.frequency_hz
    as_x_hz = o_frequency_hz(frequency_hz, cusp.gyro_hz)
    ordinary = _follow_o_trace(echoes, height_m, as_x_hz, cusp)
    is_o = np.isin(np.arange(len(echoes)), ordinary) | cusp.ordinary
    twin = _near(echoes, (as_x_hz, height_m), (frequency_hz[is_o], height_m[is_o]))
    is_x = ~is_o & (cusp.extraordinary | twin)
    beside = _near(echoes, (frequency_hz, height_m), (frequency_hz[is_o], height_m[is_o]))
    spread = _is_spread(echoes, height_m, ~(is_o | is_x | beside))

    values = dict.fromkeys(NAMES, Value()) | _critical(echoes, height_m, cusp, spread)
    if len(ordinary):
        values["h_f_m"] = least_height(echoes[ordinary], height_m[ordinary])
    if (critical := values["fof2_hz"]).number and not critical.is_bound:
        if len(ordinary) >= 8 and not spread:
            values["fof1_hz"] = _fof1(echoes, height_m, track, ordinary, critical.number)
        values |= _muf(cusp, critical)
    top = frequency_hz > 0.75 * cusp.layer.critical_hz
    explained = np.mean((cusp.ordinary | cusp.extraordinary)[top]) if top.any() else 0.0
    both = min(cusp.ordinary.sum(), cusp.extraordinary.sum()) >= 4
    confidence = math.sqrt(explained) * (1 if both else 0.7) * (0.5 if critical.qualifier else 1)
    wave = np.where(echoes.wave != 0, echoes.wave, is_o.astype(np.intp) - is_x)
    return FRegion(values, wave, ordinary, cusp.gyro_hz, spread, confidence)


def _near(echoes: Echoes, points: tuple[Real, Real], others: tuple[Real, Real]) -> Mask:
    """Which (frequency, height) points have one of the others close by."""
    if not len(others[0]):
        return np.zeros(len(points[0]), bool)
    scale = max(1.5 * echoes.grid.step_hz, 100e3), 18e3
    tree = KDTree(np.column_stack(others) / scale)
    return np.asarray(tree.query(np.column_stack(points) / scale)[0] < 1)


def _follow_o_trace(echoes: Echoes, height_m: Real, as_x_hz: Real, cusp: Cusp) -> Indices:
    """The smoothest chain of echoes that have an X twin above them rather than an O twin below."""
    frequency_hz = echoes.frequency_hz
    as_o, as_x = (frequency_hz, height_m), (as_x_hz, height_m)
    gain = 1 + 0.7 * _near(echoes, as_o, as_x) - 0.7 * _near(echoes, as_x, as_o)
    gain += 2 * cusp.ordinary + echoes.snr_db / 60 - height_m / 2000e3
    gain[(echoes.wave < 0) | (frequency_hz > 1.01 * cusp.layer.critical_hz)] = -np.inf
    gain[~cusp.ordinary & (frequency_hz > 0.9 * cusp.layer.critical_hz)] = -np.inf
    # Fine columns must not make a detour worth more.
    gain *= min(echoes.grid.step_hz / 80e3, 1)
    total, previous = gain.copy(), np.full(len(echoes), -1)
    for part in by_column(echoes):
        here_hz = frequency_hz[part[0]]
        earlier = np.arange(np.searchsorted(frequency_hz, here_hz - 1.5e6), part[0])[-200:]
        if len(earlier):
            allowed_m = 8e3 + 0.15 * np.minimum(here_hz - frequency_hz[earlier], 300e3)
            jump = np.abs(height_m[part, None] - height_m[earlier]) / allowed_m
            options = total[earlier] - np.minimum(jump, 2 + jump / 2)
            joins = options.max(axis=1) > 0
            total[part[joins]] += options.max(axis=1)[joins]
            previous[part[joins]] = earlier[options.argmax(axis=1)[joins]]
    chain = [int(total.argmax())] if total.max() > 0 else [-1]
    while chain[-1] >= 0:
        chain.append(int(previous[chain[-1]]))
    return np.array(chain[-2::-1], np.intp)


def _is_spread(echoes: Echoes, height_m: Real, stray: Mask) -> bool:
    """Echoes off both traces, just above the lowest, in a good part of the columns."""
    columns = by_column(echoes)
    counts = [
        np.sum(stray[part] & (height_m[part] < height_m[part[0]] + 150e3)) for part in columns
    ]
    return bool(np.mean(np.array(counts) >= 2) > 0.3)


def _critical(echoes: Echoes, height_m: Real, cusp: Cusp, spread: bool) -> dict[str, Value]:
    """Each wave's own reading if its trace steepens; else from the other wave; else a bound."""
    frequency_hz, step_hz = echoes.frequency_hz, echoes.grid.step_hz
    fitted_hz = [cusp.layer.critical_hz, x_frequency_hz(cusp.layer.critical_hz, cusp.gyro_hz)]
    # Some curve passes through any cloud of echoes, but only a cusp lifts its lower edge.
    lowest = np.array([part[0] for part in by_column(echoes)])
    floor_m, last = height_m[lowest], np.argsort(np.abs(frequency_hz[lowest] - fitted_hz[1]))[:4]
    shapeless = spread and np.median(floor_m[last]) < np.quantile(floor_m, 0.2) + 45e3
    waves = cusp.ordinary, cusp.extraordinary
    readings: list[Value | None] = []
    for i, wave in enumerate(waves):
        steep = wave & (cusp.share > 0.8)
        reached_hz = frequency_hz[steep].max(initial=0)
        if shapeless or steep.sum() < 3 or reached_hz < _STEEP_SHARE * fitted_hz[i]:
            readings.append(None)
            continue
        if not spread:
            fitted_hz[i] = asymptote_hz(
                frequency_hz[steep], height_m[steep], cusp.layer, fitted_hz[i], step_hz
            )
        critical_hz = fitted_hz[i]
        doubt_hz = math.hypot(step_hz / 2, 0.6 * (critical_hz - reached_hz), 0.004 * critical_hz)
        doubt_hz = math.hypot(doubt_hz, 0.06 * critical_hz * spread)
        letter = "F" if spread else "R" if reached_hz < 0.97 * critical_hz else ""
        readings.append(Value.read(critical_hz, doubt_hz, letter))

    if all(readings) and fitted_hz[1] - fitted_hz[0] < 0.3 * cusp.gyro_hz:
        # The field allows no such thing: the X trace ended early, or took the O trace's tip.
        readings[1], fitted_hz[1] = None, x_frequency_hz(fitted_hz[0], cusp.gyro_hz)
    edge = band_edge(echoes, upper=True)
    assert edge.number is not None
    values = {}
    for i, name in enumerate(("fof2_hz", "fxf2_hz")):
        own, other = readings[i], readings[1 - i]
        if edge.is_bound and fitted_hz[i] > edge.number and (i == 0 or readings[0] is None):
            values[name] = edge
        elif own is not None and not (edge.is_bound and fitted_hz[i] > edge.number):
            values[name] = own
        elif other is not None:
            doubt_hz = math.hypot(other.uncertainty or 0, 0.1 * cusp.gyro_hz)
            values[name] = Value(fitted_hz[i], doubt_hz, "JO"[i], other.descriptor)
        else:
            # The highest echo may be an X one.
            least_hz = (
                o_frequency_hz(np.array(edge.number), cusp.gyro_hz) if i == 0 else edge.number
            )
            letter = edge.descriptor if edge.is_bound else "F" if spread else "R"
            values[name] = replace(edge, number=float(least_hz), qualifier="D", descriptor=letter)
    return values


def _fof1(
    echoes: Echoes, height_m: Real, track: Indices, ordinary: Indices, critical_hz: float
) -> Value:
    """The F1 cusp is the summit from which the O trace falls furthest."""
    at_hz = echoes.frequency_hz[ordinary]
    at_m = np.convolve(np.pad(height_m[ordinary], 1, "edge"), (0.25, 0.5, 0.25), "valid")
    fall_m = at_m - np.minimum.accumulate(at_m[::-1])[::-1]
    plausible = (at_hz > _FOF1_HZ[0]) & (at_hz < min(_FOF1_HZ[1], 0.92 * critical_hz))
    fall_m *= plausible & (at_m - np.minimum.accumulate(at_m) > 35e3)
    if fall_m.max() < 8e3:
        return Value()
    # The chain cuts off the cusp's tip, which the track keeps.
    summit = ordinary[fall_m.argmax()]
    tip = np.flatnonzero((track == track[summit]) & (echoes.column >= echoes.column[summit]))
    tip = tip[echoes.frequency_hz[tip] < 1.08 * echoes.frequency_hz[summit]]
    peak_hz = echoes.frequency_hz[tip[height_m[tip].argmax()]]
    ledge = height_m[tip].max() - height_m[summit] + fall_m.max() < 25e3
    doubt_hz = math.hypot(echoes.grid.step_hz, (0.03 if ledge else 0.01) * peak_hz)
    return Value.read(peak_hz, doubt_hz, "L" if ledge else "")


def _muf(cusp: Cusp, critical: Value) -> dict[str, Value]:
    layer, angle = cusp.layer, 1500e3 / EARTH_RADIUS_M
    frequency_hz = layer.critical_hz * np.linspace(0.7, 0.995, 60)
    rise = 1 + layer.virtual_height_m(frequency_hz) / EARTH_RADIUS_M - math.cos(angle)
    muf_hz = float(np.max(frequency_hz * _CURVATURE_FACTOR * np.hypot(1, math.sin(angle) / rise)))
    share = math.hypot(0.012, (critical.uncertainty or 0) / layer.critical_hz)
    factor = muf_hz / (critical.number or layer.critical_hz)
    return {
        "muf3000_hz": Value.read(muf_hz, share * muf_hz, critical.descriptor),
        "m3000f2": Value.read(factor, share * factor, critical.descriptor),
    }
