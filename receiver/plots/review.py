"""An archive's MOFs, with the forecasts that would have been made of them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from propagation.forecast.scores import Trial
from receiver.advice.index import History
from receiver.advice.text import path_label
from receiver.errors import InputError
from receiver.plots.advice import dates, utc_axis
from receiver.plots.canvas import png

_MAX_PANELS = 6
_GAP_S = 1800


def plot_review(
    path: Path, histories: Sequence[History], replayed: Sequence[tuple[History, str, list[Trial]]]
) -> None:
    if len(histories) > _MAX_PANELS:
        raise InputError(f"a plot holds {_MAX_PANELS} paths: choose with --sounder or --station")
    with png(path, height_in=2.8 + 2.8 * len(histories)) as figure:
        panels = figure.subplots(len(histories), squeeze=False)[:, 0]
        for axes, history in zip(panels, histories, strict=True):
            size = 6 if len(history.time_s) < 100 else 2
            for number, (series, readings) in enumerate(history.series.items()):
                colour, mhz = f"C{number}", readings.mof_hz / 1e6
                # The colours repeat after ten.
                marker = ".x+"[number // 10 % 3]
                axes.plot(dates(readings.time_s), mhz, marker, ms=size, color=colour, label=series)
                for trial, *_ in (t for h, s, t in replayed if h is history and s == series):
                    # Lines must not bridge the hours in which a mode was absent.
                    breaks = np.flatnonzero(np.diff(trial.target_s) > _GAP_S) + 1
                    when = dates(np.insert(trial.target_s, breaks, trial.target_s[breaks]))
                    mof, low, high = (
                        np.insert(getattr(trial.forecast, key), breaks, np.nan) / 1e6
                        for key in ("mof_hz", "low_hz", "high_hz")
                    )
                    axes.plot(when, mof, color=colour, linewidth=0.8)
                    axes.fill_between(when, low, high, color=colour, alpha=0.2, linewidth=0)
            shown = "MOF, and its forecast of 15 minutes before" if replayed else "MOF"
            label = path_label(history.sounder, history.station, history.simulated)
            axes.set_title(f"{label}: {shown}")
            utc_axis(axes)
            if history.series:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=8 / size)
