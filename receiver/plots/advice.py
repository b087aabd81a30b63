"""The last hours of a path's MOFs, their forecast, and the channels that are advised."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from receiver.advice.situation import Situation
from receiver.advice.text import mode_label, title
from receiver.plots.canvas import png

_PAST_S = 3 * 3600
_LABELLED = 8
_VERDICTS = {
    "good": ("#1a7f37", "o"),
    "multipath": ("#0969da", "s"),
    "weak": ("#8c959f", "v"),
    "busy": ("#8250df", "D"),
    "near_mof": ("#cf222e", "^"),
    "unknown": ("#afb8c1", "."),
    "closed": ("#afb8c1", "x"),
}


def plot_advice(path: Path, situation: Situation, answer: dict[str, Any]) -> None:
    with png(path) as figure:
        figure.suptitle(textwrap.fill(title(answer), 110))
        notes = "\n".join(textwrap.shorten(note, 160) for note in answer["notes"][:5])
        figure.supxlabel(notes, fontsize=8, color="0.35")
        if answer.get("choices"):
            past, ranks = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1.6))
            _draw_choices(ranks, answer["choices"])
        else:
            past = figure.subplots()
        _draw_forecast(past, situation, answer)


def utc_axis(axes: Axes) -> None:
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(xlabel="UTC", ylabel="Frequency (MHz)")
    axes.grid(alpha=0.25)


def dates(time_s: Any) -> Any:
    return np.round(time_s).astype("datetime64[s]")


def _draw_forecast(axes: Axes, situation: Situation, answer: dict[str, Any]) -> None:
    now_s, history = situation.now_s, situation.subject.history
    for number, mode in enumerate(answer["forecast"]):
        colour, label = f"C{number}", mode_label(mode)
        when = dates([now_s + point["lead_s"] for point in mode["points"]])
        mof, low, high, model = (
            np.array([point[key] for point in mode["points"]], float) / 1e6
            for key in ("mof_hz", "low_hz", "high_hz", "model_hz")
        )
        axes.plot(when, mof, color=colour, label=label + " (at least)" * mode["is_lower_bound"])
        axes.fill_between(when, low, np.fmax(high, mof), color=colour, alpha=0.2, linewidth=0)
        axes.plot(when, model, ":", color=colour)
        if history and label in history.series:
            seen = history.series[label]
            seen = seen[seen.time_s >= now_s - _PAST_S]
            for marker, some in ((".", seen[~seen.is_bound]), ("^", seen[seen.is_bound])):
                axes.plot(dates(some.time_s), some.mof_hz / 1e6, marker, color=colour)
    axes.axvline(dates(now_s), color="0.4", linewidth=0.8)
    axes.set_xlim(dates(now_s - (_PAST_S if history else 0) - 120), dates(now_s + 3720))
    axes.set_title("MOF: read (dots), forecast with 90% interval, model (dotted)", fontsize=10)
    utc_axis(axes)
    if answer["forecast"]:
        axes.legend(loc="best")


def _draw_choices(axes: Axes, choices: list[dict[str, Any]]) -> None:
    for verdict, (colour, marker) in _VERDICTS.items():
        if some := [choice for choice in choices if choice["verdict"] == verdict]:
            ranks, mhz = np.array([(c["rank"], c["frequency_hz"] / 1e6) for c in some]).T
            axes.plot(ranks, mhz, marker, color=colour, label=verdict.replace("_mof", " MOF"))
    written: list[float] = []
    for choice in choices[:_LABELLED]:
        at = choice["rank"], choice["frequency_hz"] / 1e6
        if all(abs(at[1] - other) > 0.7 for other in written):
            written.append(at[1])
            name = textwrap.shorten(choice["name"], 28, placeholder="…")
            axes.annotate(name, at, (6, -3), textcoords="offset points", fontsize=8)
    axes.set(xlabel="Rank", xlim=(0, 1.3 * len(choices) + 1))
    axes.locator_params(axis="x", integer=True)
    axes.set_title("Channels", fontsize=10)
    axes.grid(alpha=0.25)
    axes.legend(loc="best", fontsize=8)
