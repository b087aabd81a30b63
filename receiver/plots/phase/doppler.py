"""Pictures of a scattering function, and of its rays' fading."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from dsp.phase.fading import RADII, SCALING
from receiver.plots.phase.shared import Arrays, decibels, joined, pooled

_MOST_RAYS = 4
_FLOOR_DB = 10.0


def draw_scattering(figure: Figure, arrays: Arrays) -> None:
    axes = figure.add_subplot()
    doppler_hz, snr_db = arrays["doppler_hz"], arrays["scattering_db"]
    rays = [
        arrays.get(f"ray_{name}", np.empty(0)) for name in ("delay_s", "doppler_hz", "spread_hz")
    ]
    if len(rays[0]):
        reach_hz = 1.5 * np.max(np.abs(rays[1]) + 2 * rays[2])
        near = np.abs(doppler_hz) <= max(reach_hz, np.sort(np.abs(doppler_hz))[:120][-1])
        doppler_hz, snr_db = doppler_hz[near], snr_db[near]
    colours = matplotlib.colormaps["magma_r"].with_extremes(under="white")
    cells = pooled(snr_db, doppler_hz, arrays["delay_s"] * 1e3)
    mesh = axes.pcolormesh(*cells, cmap=colours, vmin=_FLOOR_DB, vmax=max(snr_db.max(), 24))
    for delay_s, shift_hz, spread_hz in zip(*rays, strict=True):
        axes.annotate(
            f"{delay_s * 1e3:.3f} ms, {shift_hz:+.3f} Hz, spread {spread_hz:.3f} Hz",
            (shift_hz, delay_s * 1e3),
            (0, 22),
            textcoords="offset points",
            ha="center",
            fontsize=9,
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkB": 8},
        )
    axes.set(xlabel="Doppler shift (Hz); positive: the path shortens", ylabel="Group delay (ms)")
    axes.grid(alpha=0.25, linewidth=0.5)
    figure.colorbar(mesh, label="Scattering function (dB over the noise)", pad=0.02)


def draw_fading(figure: Figure, arrays: Arrays) -> None:
    shown = np.sort(np.argsort(-arrays["ray_level_db"])[:_MOST_RAYS])
    grid = figure.add_gridspec(2, 2)
    levels = figure.add_subplot(grid[0, :] if "embedding" in arrays else grid[:, :])
    level_db = decibels(joined(arrays, "ray_amplitude"))
    for ray in shown:
        s4 = arrays["ray_scintillation_index"][ray]
        label = f"{arrays['ray_delay_s'][ray] * 1e3:.3f} ms: S4 {_number(s4)}"
        levels.plot(arrays["time_s"], level_db[ray], linewidth=0.6, label=label)
    levels.set(xlabel="Time (s)", ylabel="Envelope (dB full scale)")
    levels.legend(loc="lower right", ncols=_MOST_RAYS, fontsize=9)
    if "embedding" in arrays:
        integrals, slopes = figure.add_subplot(grid[1, 0]), figure.add_subplot(grid[1, 1])
        embedding = arrays["embedding"]
        for ray in shown:
            share = arrays["ray_correlation_integral"][ray, -1]
            integrals.plot(np.log10(arrays["radius"]), np.log10(np.where(share > 0, share, np.nan)))
            label = f"dimension {_number(arrays['ray_correlation_dimension'][ray])}"
            slopes.plot(embedding, arrays["ray_correlation_slope"][ray], "o-", label=label)
        integrals.axvspan(*np.log10(RADII[SCALING][[0, -1]]), color="0.9", zorder=0)
        integrals.set(
            xlabel="log radius; grey: where the slope is taken",
            ylabel=f"log correlation integral, embedding {embedding[-1]}",
        )
        slopes.plot(embedding, embedding, ":", color="0.5", label="noise")
        slopes.set(xlabel="Embedding dimension", ylabel="Slope of the correlation integral")
        slopes.legend(fontsize=9)
    for axes in figure.axes:
        axes.grid(alpha=0.25)


def _number(value: float) -> str:
    return f"{value:.2f}" if np.isfinite(value) else "not found"
