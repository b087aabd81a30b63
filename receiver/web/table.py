"""A path's history as CSV."""

import csv
import io
from collections.abc import Iterable

from receiver.web.board import PathKey
from receiver.web.readings import Point
from timing.instants import to_datetime

_COLUMNS = ("time", "station", "sounder", "name", "frequency_hz", "is_lower_bound", "simulated")


def history_csv(path: PathKey, points: Iterable[Point]) -> str:
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(_COLUMNS)
    for point in points:
        # Half a millisecond keeps a float just under a whole one from being cut down.
        time = f"{to_datetime(point.time_s + 5e-4):%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"
        lowest = [("LOF", point.lof_hz, False)] if point.lof_hz else []
        for name, frequency_hz, is_bound in (*(point.limits or ()), *lowest):
            names = map(_as_text, (*path, name))
            writer.writerow([time, *names, round(frequency_hz), +is_bound, +point.simulated])
    return table.getvalue()


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
