"""Advice, forecasts and scores as tables for people."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from receiver.advice.index import History
from receiver.advice.review import METHODS
from receiver.advice.situation import duration

_BASES = {
    "sounding": "from a sounding {age} old",
    "extrapolation": "extrapolated from a sounding {age} old",
    "model": "from the model alone",
    "none": "with nothing to go by",
}


def title(answer: dict[str, Any]) -> str:
    parts = [path_label(answer["sounder"], answer["station"], 0)]
    if (distance_m := answer["path"]["distance_m"]) is not None:
        parts.append(f"{distance_m / 1e3:,.0f} km")
    parts += [answer["time"], _BASES[answer["basis"]].format(age=duration(answer["age_s"] or 0))]
    return _printable(", ".join(parts)) + " (simulated)" * bool(answer["simulated"])


def mode_label(mode: dict[str, Any]) -> str:
    return str(mode["name"] + "s" * mode["sporadic"])


def advice_text(answer: dict[str, Any]) -> str:
    rows = [
        [
            str(choice["rank"]),
            choice["name"],
            _number(choice["frequency_hz"], 1e6, ".4f"),
            choice["verdict"].replace("_mof", " MOF"),
            _number(choice["sir_db"], 1, ".0f"),
            _number(choice["margin_db"], 1, "+.0f"),
            _number(choice["mof_margin_hz"], 1e6, "+.1f"),
            _number(choice["delay_spread_s"], 1e-3, ".2f"),
            choice["reason"],
        ]
        for choice in answer["choices"]
    ]
    heads = [
        "",
        "channel",
        "MHz",
        "verdict",
        "S/I dB",
        "margin dB",
        "MOF +MHz",
        "spread ms",
        "reason",
    ]
    period = f"For {answer['valid_from'][11:16]} to {answer['valid_until'][11:16]} UTC"
    return "\n".join([title(answer), period, *_table(heads, rows, (1, 3, 8)), *_footer(answer)])


def forecast_text(answer: dict[str, Any]) -> str:
    rows = []
    for mode in answer["forecast"]:
        sign = ">" * mode["is_lower_bound"]
        cells = [
            f"{sign}{p['mof_hz'] / 1e6:.1f} ({p['low_hz'] / 1e6:.1f}-"
            f"{_number(p['high_hz'], 1e6, '.1f').strip('-')})"
            for p in mode["points"]
        ]
        rows.append([mode_label(mode), sign + _number(mode["observed_mof_hz"], 1e6, ".1f"), *cells])
    heads = ["mode", "last", "now", "+15 min", "+30 min", "+45 min", "+60 min"]
    table = _table(heads, rows, (0,))
    return "\n".join([title(answer), "MOF in MHz, with 90% intervals", *table, *_footer(answer)])


def scores_text(answer: dict[str, Any]) -> str:
    rows = [
        [
            path_label(score["sounder"], score["station"], score["simulated"]),
            mode_label(score),
            f"{score['lead_s'] // 60} min",
            str(score["cases"]),
            *(_number(score["rms_error"][method], 0.01, ".1f") for method in METHODS),
            f"{score['coverage']:.0%}",
        ]
        for score in answer["scores"]
    ]
    heads = ["path", "mode", "lead", "cases", *METHODS, "in interval"]
    heading = f"{answer['soundings']:,} soundings, {answer['since']} to {answer['until']}"
    table = _table(heads, rows, (0, 1))
    return "\n".join([heading, "RMS error of the MOF, in percent", *table, *_footer(answer)])


def history_text(histories: Sequence[History], faults: Sequence[str]) -> str:
    """The median day of each month, which is how MUFs are planned with."""
    lines = []
    for history in histories:
        for series, readings in history.series.items():
            months = readings.time_s.astype("datetime64[s]").astype("datetime64[M]")
            rows = []
            for month in np.unique(months):
                some = readings[months == month]
                slot = (some.time_s + 3600) % 86400 // 7200
                medians = [
                    _median(some.mof_hz[slot == n], some.is_bound[slot == n]) for n in range(12)
                ]
                rows.append([str(month), str(len(some)), *medians])
            label = path_label(history.sounder, history.station, history.simulated)
            lines.append(_printable(f"{label}, {series}: median MOF in MHz, by hour UTC"))
            lines += _table(["month", "readings", *(f"{2 * n:02d}" for n in range(12))], rows, (0,))
    lines += [f"Left out: {_printable(fault)}" for fault in faults]
    return "\n".join(lines or ["No sounding shows a signal."])


def _median(mof_hz: Any, is_bound: Any) -> str:
    if not mof_hz.size:
        return "-"
    median_hz = np.median(mof_hz)
    return ">" * bool(np.any(mof_hz[is_bound] <= median_hz)) + f"{median_hz / 1e6:.1f}"


def path_label(sounder: str, station: str, simulated: int) -> str:
    names = dict.fromkeys(filter(None, (sounder, station)))
    return " to ".join(names) + " (simulated)" * simulated


def _footer(answer: dict[str, Any]) -> list[str]:
    indices = answer["indices"]
    parts = [f"Sunspot number {indices['sunspot_number']:.0f} ({indices['source']})"]
    if indices.get("effective_sunspot_number") is not None:
        parts.append(f"effective {indices['effective_sunspot_number']:.0f}")
    if indices["kp"] is not None:
        parts.append(f"Kp {indices['kp']:.1f}")
    sources = [
        f"From {s['sounder']} {s['mode']}: {s['separation_m'] / 1e3:,.0f} km away, "
        f"{duration(s['age_s'])} old, weight {s['weight']:.0%}"
        for s in answer.get("sources", [])
    ]
    lines = [*sources, ", ".join(parts), *answer["notes"]]
    if answer.get("status") == "missing" and answer["sounding_time"]:
        lines.append("For the time of the newest sounding, give --at latest.")
    return [_printable(line) for line in lines]


def _number(value: float | None, unit: float, form: str) -> str:
    return "-" if value is None else format(value / unit, form)


def _printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def _table(heads: list[str], rows: list[list[str]], left: Sequence[int]) -> list[str]:
    """Columns that hold nothing are left out."""
    columns = []
    for at, cells in enumerate(zip(heads, *rows, strict=True)):
        if set(cells[1:]) - {"-"}:
            width = max(map(len, cells))
            columns.append([c.ljust(width) if at in left else c.rjust(width) for c in cells])
    return ["", *(_printable("  ".join(row).rstrip()) for row in zip(*columns, strict=True)), ""]
