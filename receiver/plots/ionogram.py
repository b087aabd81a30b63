"""The picture of one ionogram."""

import math
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsp.arrays import Real
from propagation.geometry import SPEED_OF_LIGHT_M_PER_S, ground_distance_m
from receiver.ionogram import Attributes, Ionogram
from receiver.plots.canvas import duration_label, png
from receiver.plots.overlay import draw_values
from receiver.scaling.stored import Values
from timing.instants import parse_instant, to_datetime

_MAX_ROWS, _MAX_COLUMNS = 600, 1100
_FLOOR_DB = 6.0
# One cell of noise in 500 million reaches this.
_SURE_ECHO_DB = 13.0
_TITLE_WIDTH = 120
_KM_PER_MS = SPEED_OF_LIGHT_M_PER_S / 1e6

Limits = tuple[float, float]
Conversion = Callable[[Any], Any]


def plot_ionogram(
    ionogram: Ionogram, path: Path, delay_ms: Limits | None = None, values: Values | None = None
) -> None:
    with png(path) as figure:
        if len(ionogram.frequency_hz) == 1:
            draw_profile(figure, ionogram, delay_ms)
            return
        if delay_ms is None and ionogram.attributes.get("delay_is_relative"):
            delay_ms = _round_the_echoes(ionogram, values)
        axes = draw_ionogram(figure, ionogram, delay_ms)
        if values:
            draw_values(axes, values)


def draw_ionogram(figure: Figure, ionogram: Ionogram, delay_ms: Limits | None = None) -> Axes:
    """Returns the axes, which are in MHz and ms."""
    frequency_mhz, delays_ms = _edges(ionogram.frequency_hz / 1e6), _edges(ionogram.delay_s * 1e3)
    low_ms, high_ms = delay_ms or _interesting(ionogram.snr_db, delays_ms)
    first = int(np.clip(np.searchsorted(delays_ms, low_ms) - 1, 0, len(delays_ms) - 2))
    last = max(int(np.searchsorted(delays_ms, high_ms)), first + 1)
    snr_db, delays_ms = _shrink(
        ionogram.snr_db[:, first:last].T, delays_ms[first : last + 1], _MAX_ROWS
    )
    snr_db, frequency_mhz = _shrink(snr_db.T, frequency_mhz, _MAX_COLUMNS)

    finite = snr_db[np.isfinite(snr_db)]
    top_db = max(float(np.percentile(finite, 99.95)) if finite.size else 0.0, 24.0)
    colours = matplotlib.colormaps["magma_r"].with_extremes(bad="0.85", under="white")
    axes = figure.add_subplot()
    mesh = axes.pcolormesh(
        frequency_mhz, delays_ms, snr_db.T, cmap=colours, vmin=_FLOOR_DB, vmax=top_db
    )
    delay_label, distance_label, conversions = _delay_scales(ionogram.attributes)
    axes.set(xlabel="Frequency (MHz)", ylabel=delay_label, ylim=(low_ms, high_ms))
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.secondary_yaxis("right", functions=conversions).set_ylabel(distance_label)
    figure.colorbar(mesh, label="SNR (dB); grey: no data", pad=0.02)
    axes.set_title(_title(ionogram.attributes), fontsize=11)
    return axes


def draw_profile(figure: Figure, ionogram: Ionogram, delay_ms: Limits | None = None) -> Axes:
    """SNR against delay, for a band that holds a single column. The axes are in ms and dB."""
    delays_ms, snr_db = ionogram.delay_s * 1e3, ionogram.snr_db[0]
    top_db = float(snr_db.max(initial=20.0, where=np.isfinite(snr_db))) + 5
    delay_label, distance_label, conversions = _delay_scales(ionogram.attributes)
    axes = figure.add_subplot()
    axes.plot(delays_ms, snr_db, color=matplotlib.colormaps["magma_r"](0.7), linewidth=1.2)
    axes.axhline(0, color="0.4", linewidth=0.8, linestyle="--", label="mean noise")
    axes.set(xlabel=delay_label, xlim=delay_ms or tuple(_edges(delays_ms)[[0, -1]]))
    axes.set(ylabel=f"SNR at {ionogram.frequency_hz[0] / 1e6:.3f} MHz (dB)", ylim=(-10, top_db))
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.legend(loc="upper right", fontsize=8)
    axes.secondary_xaxis("top", functions=conversions).set_xlabel(distance_label)
    axes.set_title(_title(ionogram.attributes), fontsize=11)
    return axes


def _delay_scales(attributes: Attributes) -> tuple[str, str, tuple[Conversion, Conversion]]:
    """The labels of delay and of distance, and the conversions from ms to km and back."""
    vertical = attributes.get("mode") == "vertical"
    scale = _KM_PER_MS / (2 if vertical else 1)
    kind = "relative " if attributes.get("delay_is_relative") else ""
    distance = "virtual height" if vertical else "group path"
    return (
        f"{kind}group delay (ms)".capitalize(),
        f"{kind}{distance} (km)".capitalize(),
        (lambda ms: np.multiply(ms, scale), lambda km: np.divide(km, scale)),
    )


def _title(attributes: Attributes) -> str:
    details = textwrap.wrap(_details(attributes), _TITLE_WIDTH, max_lines=4, placeholder=" …")
    return "\n".join([heading(attributes), *details])


def _edges(middles: Real) -> Real:
    if len(middles) == 1:
        return np.array([middles[0] - 0.025, middles[0] + 0.025])
    between = (middles[1:] + middles[:-1]) / 2
    return np.concatenate([[2 * middles[0] - between[0]], between, [2 * middles[-1] - between[-1]]])


def _shrink(values: Real, edges: Real, most: int) -> tuple[Real, Real]:
    """Keep the strongest of the rows that share a pixel, so that thin traces survive."""
    starts = np.arange(0, len(values), math.ceil(len(values) / most))
    return np.fmax.reduceat(values, starts), np.append(edges[starts], edges[-1])


def _interesting(snr_db: Real, edges_ms: Real) -> Limits:
    """All of an ordinary window; of a very wide one, the part that holds the echoes."""
    strong = np.flatnonzero((snr_db > 15).sum(axis=0) >= 2)
    if edges_ms[-1] - edges_ms[0] <= 15 or len(strong) == 0:
        return edges_ms[0], edges_ms[-1]
    return max(edges_ms[strong[0]] - 1, edges_ms[0]), min(edges_ms[strong[-1]] + 2, edges_ms[-1])


def _round_the_echoes(ionogram: Ionogram, values: Values | None) -> Limits | None:
    """A window of relative delays is wide enough for any path, so most of it is empty."""
    echoes_s = [*ionogram.delay_s[(ionogram.snr_db > _SURE_ECHO_DB).any(axis=0)]]
    for mode in values["modes"] if values else ():
        echoes_s += [delay_s for trace in mode["traces"] for delay_s in trace["delay_s"]]
    if not echoes_s:
        return None
    edges_ms = _edges(ionogram.delay_s * 1e3)
    return max(min(echoes_s) * 1e3 - 1, edges_ms[0]), min(max(echoes_s) * 1e3 + 2, edges_ms[-1])


def heading(attributes: Attributes) -> str:
    """The path, its length and the time."""
    station, sounder = (str(attributes.get(key, "unknown")) for key in ("station", "sounder"))
    text = f"{sounder} → {station}"
    if distance_m := _distance_m(attributes):
        text += f", {distance_m / 1e3:,.0f} km"
    if instant := attributes.get("start_time") or attributes.get("chirp_time"):
        try:
            text += f", {to_datetime(parse_instant(str(instant))):%Y-%m-%d %H:%M:%S} UTC"
        except ValueError:
            text += f", {instant}"
    return f"SIMULATED: {text}" if attributes.get("simulated") == 1 else text


def _distance_m(attributes: Attributes) -> float | None:
    names = [f"{e}_{a}_deg" for e in ("receiver", "transmitter") for a in ("latitude", "longitude")]
    a, b, c, d = (_number(attributes, name) for name in names)
    return ground_distance_m((a, b), (c, d)) if math.isfinite(a + b + c + d) else None


def _number(attributes: Attributes, name: str) -> float:
    value = attributes.get(name)
    return float(value) if isinstance(value, int | float) else math.nan


def _details(attributes: Attributes) -> str:
    parts = [str(attributes.get("mode", "unknown mode"))]
    warnings = [str(attributes[k]) for k in ("delay_warnings", "time_warnings") if k in attributes]
    if (rate := _number(attributes, "rate_hz_per_s")) > 0:
        parts.append(f"{rate / 1e3:.7g} kHz/s")
    uncertainty_s = _number(attributes, "time_uncertainty_s")
    quality = f"± {duration_label(uncertainty_s)}" if uncertainty_s >= 0 else "(error unknown)"
    quality = "(exact)" if uncertainty_s == 0 else quality
    parts.append(f"time from {attributes.get('time_source', 'an unknown source')} {quality}")
    if attributes.get("delay_is_relative") and not any("relative" in text for text in warnings):
        parts.append("delays are relative")
    if attributes.get("complete") == 0:
        parts.append("partial sweep")
    return "; ".join([", ".join(parts), *filter(None, warnings)])
