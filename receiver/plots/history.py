"""One path through one day: its usable band, and its delays at one frequency."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from dsp.arrays import Real
from receiver.archive.naming import safe_name
from receiver.ionogram import Ionogram
from receiver.plots.canvas import png
from receiver.plots.overlay import mode_colour
from receiver.scaling.series import time_of
from receiver.scaling.stored import Values, value_or_bound

_ROWS = 500
_FLOOR_DB = 6.0
_NEAR_HZ = 250e3
_CHOICES_HZ = np.arange(1e6, 60e6, 0.5e6)


@dataclass(frozen=True)
class Entry:
    path: Path
    time: datetime
    #: Without the traces.
    values: Values
    #: How many modes have an echo near each of `_CHOICES_HZ`.
    open_modes: Real


class Days:
    """Sorts ionograms by path and UTC day, keeping little of each."""

    def __init__(self) -> None:
        self._days: dict[str, list[Entry]] = defaultdict(list)

    def add(self, path: Path, values: Values) -> None:
        if (moment := time_of(values)) is None:
            return
        open_modes = np.zeros(len(_CHOICES_HZ), np.float32)
        for mode in values["modes"]:
            seen_hz = np.concatenate([trace["frequency_hz"] for trace in mode["traces"]])
            open_modes += np.abs(seen_hz - _CHOICES_HZ[:, None]).min(axis=1) < _NEAR_HZ
        modes = [{**mode, "traces": []} for mode in values["modes"]]
        names = [safe_name(values[key] or "unknown") for key in ("station", "sounder")]
        name = "_".join([*names, f"{moment:%Y%m%d}", *["simulated"] * values["simulated"]])
        self._days[name].append(Entry(path, moment, {**values, "modes": modes}, open_modes))

    def series(self) -> dict[str, list[Entry]]:
        """By a name that is safe for a file. A lone ionogram is no series."""
        days = {name: sorted(day, key=lambda e: e.time) for name, day in self._days.items()}
        return {name: day for name, day in days.items() if day[0].time < day[-1].time}


def busiest_hz(day: list[Entry]) -> float:
    """The frequency that is open most often, and then has most modes."""
    counts = np.array([entry.open_modes for entry in day])
    score = (counts > 0).sum(axis=0) + counts.mean(axis=0) / 20
    tied = np.flatnonzero(score == score.max())
    return float(_CHOICES_HZ[tied[len(tied) // 2]])


def column_at(ionogram: Ionogram, frequency_hz: float) -> tuple[Real, Real]:
    """Delays, and the median SNR near a frequency, which passes over stripes."""
    away_hz = np.abs(ionogram.frequency_hz - frequency_hz)
    nearest = np.argsort(away_hz)[:3]
    near = ionogram.snr_db[nearest[away_hz[nearest] < _NEAR_HZ]].astype(np.float32)
    if not len(near):
        return ionogram.delay_s, np.full(len(ionogram.delay_s), np.nan)
    # NaN sorts last, so a list of echoes keeps those that two of the three columns share.
    return ionogram.delay_s, np.sort(near, axis=0)[(len(near) - 1) // 2]


def plot_day(
    day: list[Entry], columns: list[tuple[Real, Real]], frequency_hz: float, path: Path
) -> None:
    first = day[0].values
    title = f"{first['sounder']} → {first['station']}, {day[0].time:%Y-%m-%d}"
    with png(path, height_in=8) as figure:
        band, delays = figure.subplots(2, 1, sharex=True)
        _draw_band(band, day)
        band.set_title(f"SIMULATED: {title}" if first["simulated"] else title, fontsize=11)
        _draw_delays(delays, day, columns)
        delays.set_title(f"At {frequency_hz / 1e6:g} MHz", fontsize=11)
        delays.set(xlabel="Time (UTC)", ylabel="Group delay (ms)")
        delays.xaxis_date(UTC)
        delays.xaxis.set_major_formatter(dates.DateFormatter("%H:%M", UTC))  # type: ignore[no-untyped-call]


def _days(day: list[Entry]) -> Real:
    """Matplotlib's time."""
    return np.array([entry.time.timestamp() / 86400 for entry in day])


def _draw_band(axes: Axes, day: list[Entry]) -> None:
    times = _days(day)

    def draw(owners: list[Values | None], name: str, style: str, colour: str, label: str) -> None:
        numbers = np.array([o and value_or_bound(o, name) for o in owners], float) / 1e6
        bound = np.array([o is not None and o.get(name) is None for o in owners]) & (numbers > 0)
        if np.isfinite(numbers).any():
            axes.plot(times, np.where(bound, np.nan, numbers), style, color=colour, label=label)
            marker = "v" if name == "lof_hz" else "^"
            axes.plot(times[bound], numbers[bound], marker, color=colour, fillstyle="none")

    overall: list[Values | None] = [entry.values for entry in day]
    draw(overall, "mof_hz", ".-", "black", "MOF")
    draw(overall, "lof_hz", ".-", "#d06000", "LOF")
    if day[0].values["mode"] == "vertical":
        draw(overall, "fof2_hz", ".", mode_colour("1F"), "foF2")
        draw(overall, "foes_hz", ".", mode_colour("1E"), "foEs")
    else:
        modes = [{mode["name"]: mode for mode in entry.values["modes"]} for entry in day]
        for name in sorted({name for found in modes for name in found} - {"unknown"}):
            draw([found.get(name) for found in modes], "mof_hz", "+", mode_colour(name), name)
    axes.plot([], [], "^", color="0.4", fillstyle="none", label="bound")
    axes.set(ylabel="Frequency (MHz)", ylim=(0, None))
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)


def _draw_delays(axes: Axes, day: list[Entry], columns: list[tuple[Real, Real]]) -> None:
    low_s, high_s = min(d[0] for d, _ in columns), max(d[-1] for d, _ in columns)
    if least_s := [mode["min_delay_s"] for entry in day for mode in entry.values["modes"]]:
        low_s, high_s = max(low_s, min(least_s) - 0.5e-3), min(high_s, max(least_s) + 3e-3)
    rows = min(_ROWS, *(max(int(np.sum((d >= low_s) & (d <= high_s))) - 1, 1) for d, _ in columns))
    edges_s = np.linspace(low_s, high_s + 1e-9, rows + 1)
    # Each sounding is followed by an empty cell, so that an outage stays empty.
    picture = np.full((2 * len(day) - 1, rows), np.nan)
    for row, (delay_s, snr_db) in zip(picture[::2], columns, strict=True):
        inside = (delay_s >= low_s) & (delay_s <= high_s)
        np.fmax.at(row, np.searchsorted(edges_s, delay_s[inside], "right") - 1, snr_db[inside])
    times = _days(day)
    gaps = np.diff(times)
    usual = np.median(gaps[gaps > 0])
    half = np.where(gaps < 1.5 * usual, gaps, usual) / 2
    edges = np.column_stack(
        [times - np.append(usual / 2, half), times + np.append(half, usual / 2)]
    )
    colours = matplotlib.colormaps["magma_r"].with_extremes(bad="0.85", under="white")
    top_db = np.max(picture, initial=24, where=np.isfinite(picture))
    mesh = axes.pcolormesh(
        np.maximum.accumulate(edges.ravel()),
        edges_s * 1e3,
        picture.T,
        cmap=colours,
        vmin=_FLOOR_DB,
        vmax=top_db,
    )
    axes.set_ylim(edges_s[0] * 1e3, edges_s[-1] * 1e3)
    axes.figure.colorbar(mesh, label="SNR (dB); grey: no data", pad=0.01)
