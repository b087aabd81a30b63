"""The record of sweeps that gave nothing: DATE/STATION_missed_DATET000000Z.jsonl, one on each line.

With the ionograms' names it tells where the station left off, so that the sweeps which passed while
it was down can be entered too.
"""

import json
import os
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

from receiver.archive.naming import parse_name, safe_name
from receiver.ionogram import FORMAT_VERSION, Missed
from timing.instants import parse_instant, to_datetime

_KEYS = ("station", "sounder", "chirp_time", "start_time", "simulated", "sweeps")
# Sweeps that began before midnight are filed under the day before.
_DAYS_SEARCHED = 2
# Times on record are rounded, in names down to a millisecond.
_ROUNDING_S = Fraction(1, 1000)


def _path(day: Path, station: str) -> Path:
    return day / f"{safe_name(station)}_missed_{day.name.replace('-', '')}T000000Z.jsonl"


def record_missed(root: Path, missed: Missed) -> Path:
    attributes = missed.attributes
    start = to_datetime(parse_instant(str(attributes["start_time"])))
    path = _path(root / f"{start:%Y-%m-%d}", str(attributes["station"]))
    entry = {key: attributes[key] for key in _KEYS if key in attributes}
    line = json.dumps({"format_version": FORMAT_VERSION, **entry, "reason": missed.reason}) + "\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        # A line that a full disk or a power cut left unfinished must not spoil this one.
        torn = file.tell() > 0 and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
        file.write(b"\n" * torn + line.encode())
        file.flush()
        os.fsync(file.fileno())
    return path


def last_recorded(root: Path, station: str) -> dict[str, Fraction]:
    """For each sounder, by its `safe_name`: when the latest sweep on record began."""
    latest: dict[str, Fraction] = {}
    for day in sorted(filter(Path.is_dir, root.glob("????-??-??")))[-_DAYS_SEARCHED:]:
        for sounder, start_s in _starts(day, station):
            latest[sounder] = max(start_s, latest.get(sounder, start_s))
    return latest


def _starts(day: Path, station: str) -> Iterator[tuple[str, Fraction]]:
    for file in day.iterdir():
        name = parse_name(f"{day.name}/{file.name}")
        if name and name.is_ionogram and name.station == safe_name(station):
            yield name.sounder, Fraction(name.time_ms, 1000) + _ROUNDING_S
    if (path := _path(day, station)).is_file():
        with path.open("rb") as lines:
            for line in lines:
                try:
                    entry = json.loads(line)
                    yield (
                        safe_name(entry["sounder"]),
                        parse_instant(entry["start_time"]) + _ROUNDING_S,
                    )
                except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                    # A torn line: its sweep counts as not on record, and is entered again.
                    continue
