"""A CSV time series: one row for each ionogram."""

import csv
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from receiver.durable import replacing
from receiver.export.values import OF_MODES, records
from receiver.ionogram import Ionogram
from receiver.scaling.stored import Values

_FIRST = ("time", "station", "sounder", "mode", "simulated", "confidence")
# A spreadsheet would run a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(
    sources: Iterable[tuple[Path, Ionogram]], out: Path, refuse: Callable[[Path, str], None]
) -> list[Path]:
    rows = records(sources, refuse, lambda path, _, values: _row(path, values))
    if not rows:
        return []
    names = list(dict.fromkeys(name for row in rows for name in row))
    # The modes' columns come last, in the order of their names.
    names.sort(key=lambda name: name.partition("_")[0].zfill(4) if name[0].isdigit() else "")
    with (
        replacing(out) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        writer.writerows({k: _cell(v) for k, v in row.items()} for row in rows)
    return [out]


def _row(path: Path, values: Values) -> dict[str, Any]:
    row = {name: values.get(name) for name in _FIRST} | {"file": str(path)}
    row |= _readings(values, values["quality"])
    if "spread_f" in values:
        row["spread_f"] = values["spread_f"]
    for mode in values["modes"]:
        if mode["layer"]:
            row |= _readings(mode, OF_MODES, f"{mode['name']}_")
        if mode["layer"] == "E":
            row[f"{mode['name']}_sporadic"] = mode["sporadic"]
    return row


def _readings(values: Values, names: Iterable[str], prefix: str = "") -> dict[str, Any]:
    row = {}
    for name in names:
        quality, column = values["quality"][name], prefix + name
        row[column] = values[name]
        row[f"{column}_uncertainty"] = quality["uncertainty"]
        row[f"{column}_letters"] = (quality["qualifier"] or "/" * bool(quality["descriptor"])) + (
            quality["descriptor"] or ""
        )
        row[f"{column}_bound"] = quality["at_least"] or quality["at_most"]
    return row


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return int(value) if isinstance(value, bool) else value
