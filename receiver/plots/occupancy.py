"""The picture of one occupancy report, or of many through time."""

from collections.abc import Iterable
from pathlib import Path

import matplotlib.dates
import numpy as np

from receiver.plots.canvas import png
from receiver.survey.findings import OccupancyReport
from timing.instants import parse_instant, to_datetime

_MAX_CHANNELS = 1500


def plot_occupancy(reports: Iterable[OccupancyReport], path: Path) -> None:
    """Levels of the latest report, over the share of time busy in them all. In order of time."""
    with png(path, height_in=7.5) as figure:
        levels, busy = figure.subplots(2, sharex=True)
        starts = []
        for report in reports:
            values = {name: variable.values for name, variable in report.variables.items()}
            frequency_mhz = values["frequency_hz"] / 1e6
            start_s = parse_instant(str(report.attributes["start_time"]))
            starts.append(to_datetime(start_s))
            end = to_datetime(float(start_s) + float(report.attributes["duration_s"]))
            # The busiest of the channels that share a pixel, so that narrow users stay visible.
            groups = np.arange(0, len(frequency_mhz), -(-len(frequency_mhz) // _MAX_CHANNELS))
            shares = np.fmax.reduceat(values["busy_fraction"], groups)
            extent = (*frequency_mhz[[0, -1]], *matplotlib.dates.date2num([starts[-1], end]))  # type: ignore[no-untyped-call]
            image = busy.imshow(
                100 * shares[None], "magma_r", aspect="auto", vmin=0, vmax=100, extent=extent,
                interpolation="nearest",
            )  # fmt: skip
        levels.plot(frequency_mhz, values["level_db"], linewidth=0.6, label="mean level")
        levels.plot(frequency_mhz, values["noise_db"], linewidth=0.8, label="noise")
        levels.set(ylabel="dB full scale per Hz")
        levels.legend(loc="upper right")
        levels.grid(alpha=0.25)
        levels.set_title(
            f"{'SIMULATED: ' if report.attributes.get('simulated') else ''}"
            f"{report.attributes['station']}, {float(report.attributes['channel_hz']) / 1e3:g} kHz "
            f"channels; levels from {starts[-1]:%Y-%m-%d %H:%M:%S} UTC"
        )
        busy.set(xlabel="Frequency (MHz)", ylabel="UTC", ylim=(starts[0], end), facecolor="0.85")
        busy.yaxis_date()
        dates = matplotlib.dates.ConciseDateFormatter(busy.yaxis.get_major_locator())  # type: ignore[no-untyped-call]
        busy.yaxis.set_major_formatter(dates)
        figure.colorbar(image, ax=[levels, busy], label="Time busy (%); grey: no data", pad=0.02)
