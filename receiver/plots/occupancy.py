"""The picture of one occupancy report, or of many through time."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import matplotlib.dates
import numpy as np

from receiver.plots.canvas import png
from receiver.survey.findings import OccupancyReport
from timing.instants import parse_instant, to_datetime

_MAX_CHANNELS, _MAX_ROWS = 1500, 300


def plot_occupancy(reports: Iterable[OccupancyReport], count: int, path: Path) -> None:
    """Levels of the latest report, over the share of time busy in all `count`, oldest first."""
    with png(path, height_in=7.5) as figure:
        levels, busy = figure.subplots(2, sharex=True)
        starts = []
        for rows in _rows(reports, -(-count // _MAX_ROWS)):
            report = rows[-1]
            values = {name: variable.values for name, variable in report.variables.items()}
            frequency_mhz = values["frequency_hz"] / 1e6
            starts.append(to_datetime(_span_s(rows[0])[0]))
            latest, end = map(to_datetime, _span_s(report))
            shares = np.ma.masked_invalid([row.variables["busy_fraction"].values for row in rows])
            # The busiest of the channels that share a pixel, so that narrow users stay visible.
            groups = np.arange(0, len(frequency_mhz), -(-len(frequency_mhz) // _MAX_CHANNELS))
            busiest = np.fmax.reduceat(shares.mean(axis=0).filled(np.nan), groups)
            extent = (*frequency_mhz[[0, -1]], *matplotlib.dates.date2num([starts[-1], end]))  # type: ignore[no-untyped-call]
            image = busy.imshow(
                100 * busiest[None], "magma_r", aspect="auto", vmin=0, vmax=100, extent=extent,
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
            f"channels; levels from {latest:%Y-%m-%d %H:%M:%S} UTC"
        )
        busy.set(xlabel="Frequency (MHz)", ylabel="UTC", ylim=(starts[0], end), facecolor="0.85")
        busy.yaxis_date()
        dates = matplotlib.dates.ConciseDateFormatter(busy.yaxis.get_major_locator())  # type: ignore[no-untyped-call]
        busy.yaxis.set_major_formatter(dates)
        figure.colorbar(image, ax=[levels, busy], label="Time busy (%); grey: no data", pad=0.02)


def _rows(reports: Iterable[OccupancyReport], most: int) -> Iterator[list[OccupancyReport]]:
    """Runs of reports that follow each other in the same channels, to be drawn as one row."""
    run: list[OccupancyReport] = []
    for report in reports:
        if run and not (len(run) < most and _follows(report, run[-1])):
            yield run
            run = []
        run.append(report)
    yield run


def _follows(later: OccupancyReport, earlier: OccupancyReport) -> bool:
    start_s, end_s = _span_s(earlier)
    a_hz, b_hz = (report.variables["frequency_hz"].values for report in (later, earlier))
    return _span_s(later)[0] - end_s < (end_s - start_s) / 2 and np.array_equal(a_hz, b_hz)


def _span_s(report: OccupancyReport) -> tuple[float, float]:
    start_s = float(parse_instant(str(report.attributes["start_time"])))
    return start_s, start_s + float(report.attributes["duration_s"])
