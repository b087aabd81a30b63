"""Pictures of one sweep's ray responses, directions and polarisations."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from receiver.plots.phase.shared import Arrays, decibels, joined, pooled

_MOST_RAYS = 10
_FLOOR_DB = 9.0


def draw_rays(figure: Figure, arrays: Arrays) -> None:
    (delays, received), (levels, compensated) = figure.subplots(2, 2)
    shown = np.sort(np.argsort(-arrays["ray_level_db"])[:_MOST_RAYS])
    transfer, impulse, pulse = (
        decibels(joined(arrays, f"ray_{name}")) for name in ("transfer", "impulse", "compensated")
    )
    for ray in shown:
        frequency_mhz, lag_us = (
            arrays["ray_frequency_hz"][ray] / 1e6,
            arrays["ray_lag_s"][ray] * 1e6,
        )
        label = (
            f"{arrays['ray_delay_s'][ray] * 1e3:.3f} ms: "
            f"{arrays['ray_slope_s_per_hz'][ray] * 1e12:.1f} µs/MHz, "
            f"coherent over {arrays['ray_coherence_bandwidth_hz'][ray] / 1e3:,.0f} kHz"
        )
        delays.plot(frequency_mhz, arrays["ray_group_delay_s"][ray] * 1e3, label=label)
        levels.plot(frequency_mhz, transfer[ray], linewidth=1)
        received.plot(lag_us, impulse[ray], linewidth=1)
        width = f"{arrays['ray_compensated_width_s'][ray] * 1e6:.2f} µs wide"
        compensated.plot(lag_us, pulse[ray], linewidth=1, label=width)
    delays.set(title="Group delay", xlabel="Frequency (MHz)", ylabel="ms")
    levels.set(title="Transfer function", xlabel="Frequency (MHz)", ylabel="dB full scale")
    peaks_db = arrays["ray_compensated_peak_db"][shown]
    for axes, title, reach in (
        (received, "as received", 1.5e6 * arrays["ray_width_s"][shown].max()),
        (compensated, "dispersion removed", 12e6 * np.median(arrays["ray_compensated_width_s"])),
    ):
        axes.set(
            title=f"Impulse response, {title}",
            xlabel="From the ray's delay (µs)",
            ylabel="dB full scale",
            xlim=(-max(reach, 10), max(reach, 10)),
            ylim=(peaks_db.min() - 40, peaks_db.max() + 3),
        )
    compensated.legend(fontsize=8, loc="upper right")
    figure.legend(
        *delays.get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=9
    )
    for axes in figure.axes:
        axes.grid(alpha=0.25)


def draw_directions(figure: Figure, arrays: Arrays) -> None:
    grid = figure.add_gridspec(2, 2, width_ratios=(3, 2))
    frequency_mhz, delay_ms = arrays["echo_frequency_hz"] / 1e6, arrays["echo_delay_s"] * 1e3
    sure = np.isnan(arrays["echo_rival_azimuth_deg"])
    for row, (name, colours, top_deg) in enumerate(
        [("azimuth", "hsv", 360), ("elevation", "viridis", 90)]
    ):
        axes = figure.add_subplot(grid[row, 0])
        angles_deg = arrays[f"echo_{name}_deg"]
        for part, marker in ((~sure, "x"), (sure, "o")):
            dots = axes.scatter(
                frequency_mhz[part], delay_ms[part], 16, angles_deg[part], marker=marker,
                cmap=colours, vmin=0, vmax=top_deg,
            )  # fmt: skip
        axes.set(xlabel="Frequency (MHz)", ylabel="Group delay (ms)")
        axes.grid(alpha=0.25)
        figure.colorbar(dots, label=f"{name.title()} (°); crosses: ambiguous", pad=0.02)
    sky = figure.add_subplot(grid[:, 1], projection="polar")
    sky.set(theta_zero_location="N", theta_direction=-1, ylim=(90, 0), yticks=[60, 30])
    sky.set_title("Azimuth and elevation")
    azimuth, elevation_deg = np.radians(arrays["echo_azimuth_deg"]), arrays["echo_elevation_deg"]
    sky.scatter(azimuth[~sure], elevation_deg[~sure], 12, "0.6", marker="x", linewidths=0.7)
    dots = sky.scatter(azimuth[sure], elevation_deg[sure], 12, delay_ms[sure], cmap="plasma")
    figure.colorbar(dots, label="Group delay (ms)", location="bottom", shrink=0.8)


def draw_waves(figure: Figure, arrays: Arrays) -> None:
    top_db = max(
        np.nanmax(arrays["snr_o_db"], initial=0), np.nanmax(arrays["snr_x_db"], initial=24)
    )
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    colours = matplotlib.colormaps["magma_r"].with_extremes(bad="0.85", under="white")
    for axes, wave, title in zip(panels, "ox", ("Ordinary", "Extraordinary"), strict=True):
        cells = pooled(
            arrays[f"snr_{wave}_db"], arrays["frequency_hz"] / 1e6, arrays["delay_s"] * 1e3
        )
        mesh = axes.pcolormesh(*cells, cmap=colours, vmin=_FLOOR_DB, vmax=top_db)
        axes.set(title=title, xlabel="Frequency (MHz)")
        axes.grid(alpha=0.25, linewidth=0.5)
    panels[0].set_ylabel("Group delay (ms)")
    figure.colorbar(mesh, ax=panels, label="SNR (dB); grey: no data, or across the field", pad=0.02)
