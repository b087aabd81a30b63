"""The MOFs of an archive, without opening any file that has been read before.

Each query compares the size and time of the files in its period with the index, so that it is right
whoever has added, replaced or removed them.
"""

import json
import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from propagation.forecast.forecaster import Readings
from propagation.forecast.model import DAY_S
from propagation.geometry import Position
from propagation.layers import Real
from receiver.advice.cache import Cache
from receiver.advice.summaries import READING, summarise
from receiver.errors import InputError

_DATE = re.compile(rb"\d{4}-\d\d-\d\d")
_NOT_IONOGRAMS = (b"occupancy", b"doppler")
# Ours, and chirpsounder2's.
_IONOGRAM = re.compile(rb".*\.nc|lfm_ionogram-.*\.h5", re.DOTALL)
# An interrupted first reading keeps all but this many files.
_BATCH = 200
_SEARCHED_DAYS = 30


@dataclass(frozen=True)
class History:
    """One sounder as one station heard it."""

    station: str
    sounder: str
    mode: str
    simulated: bool
    transmitter: Position | None
    receiver: Position | None
    #: Of every sounding, rising, with or without a signal.
    time_s: Real
    files: Sequence[tuple[bytes, bytes]]
    series: dict[str, Readings]


class Index:
    """Of one archive folder, or of single files, which are not remembered."""

    def __init__(self, paths: Sequence[Path]) -> None:
        for path in paths:
            if not path.exists():
                raise InputError(f"{path}: there is no such file or folder")
            if path.is_dir() and len(paths) > 1:
                raise InputError(f"{path} is a folder: name one archive, or any number of files")
        self.root = paths[0] if paths[0].is_dir() else None
        self.cache = Cache(self.root)
        self._named = sorted({os.path.split(os.fsencode(path.absolute())) for path in paths})
        self._base = os.fsencode(self.root or "")
        #: Why files of the last query were left out.
        self.faults: list[str] = []

    def query(self, since_s: float = -np.inf, until_s: float = np.inf) -> list[History]:
        self.faults = []
        groups = defaultdict(list)
        folders = self._folders()
        for folder, day_s in folders.items():
            if day_s is None or since_s - 2 * DAY_S <= day_s <= until_s + DAY_S:
                for name, _, _, fault, time_s, source, *rest in self._current(folder):
                    if fault:
                        self.faults.append(json.loads(fault))
                    elif since_s <= time_s <= until_s:
                        groups[source].append((time_s, (folder, name), *rest))
        known = {folder for (folder,) in self.cache.read("SELECT DISTINCT folder FROM files")}
        self.cache.write("DELETE FROM files WHERE folder = ?", ((f,) for f in known - set(folders)))
        return [_history(source, rows) for source, rows in sorted(groups.items())]

    def latest(self, wanted: Callable[[History], bool], until_s: float = np.inf) -> History | None:
        """The end of the wanted history with the newest sounding, in the last 30 days of files.

        Otherwise a sounder that was never heard would have the whole archive read.
        """
        days_s = {day_s for day_s in self._folders().values() if day_s and day_s <= until_s}
        starts_s = [*sorted(days_s, reverse=True), -np.inf]
        for days in (1, 4, _SEARCHED_DAYS):
            since_s = starts_s[min(days, len(starts_s)) - 1]
            if found := list(filter(wanted, self.query(since_s, until_s))):
                return max(found, key=lambda history: history.time_s[-1])
        return None

    def path(self, file: tuple[bytes, bytes]) -> Path:
        return Path(os.fsdecode(os.path.join(self._base, *file)))  # noqa: PTH118

    def _folders(self) -> dict[bytes, float | None]:
        """With the start of the day that each is named after."""
        if self.root is None:
            return {folder: None for folder, _ in self._named}
        found: dict[bytes, float | None] = {}
        waiting, seen = [b""], set()
        while waiting:
            folder = waiting.pop()
            day_s = _day_s(folder.rpartition(b"/")[2])
            # Links are followed, since old years get moved to other disks, but not in circles.
            if day_s is None and (real := self.path((folder, b"")).resolve()) in seen:
                continue
            found[folder] = day_s
            if day_s is None:
                seen.add(real)
                waiting += [
                    (folder + b"/" + entry.name).lstrip(b"/")
                    for entry in self._entries(folder)
                    if entry.is_dir() and entry.name not in _NOT_IONOGRAMS
                ]
        return dict(sorted(found.items()))

    def _entries(self, folder: bytes) -> list["os.DirEntry[bytes]"]:
        try:
            with os.scandir(os.path.join(self._base, folder)) as entries:  # noqa: PTH118
                return [entry for entry in entries if not entry.name.startswith(b".")]
        except FileNotFoundError:
            return []
        except OSError as error:
            self.faults.append(f"cannot list {self.path((folder, b''))}: {error.strerror}")
            return []

    def _stamps(self, folder: bytes) -> Iterator[tuple[bytes, int, int]]:
        files: list[tuple[bytes, Any]]
        if self.root is None:
            files = [(name, self.path((f, name))) for f, name in self._named if f == folder]
        else:
            files = [(e.name, e) for e in self._entries(folder) if _IONOGRAM.fullmatch(e.name)]
        for name, file in files:
            try:
                status = file.stat()
            except FileNotFoundError:
                continue
            yield name, status.st_size, status.st_mtime_ns

    def _current(self, folder: bytes) -> list[Any]:
        """The folder's rows, brought up to date."""
        rows = self.cache.read(
            "SELECT name, size, modified_ns, fault, time_s, source, places, readings "
            "FROM files WHERE folder = ?",
            folder,
        )
        stamps, indexed = set(self._stamps(folder)), {row[:3] for row in rows}
        if stamps == indexed:
            return rows
        self.cache.write(
            "DELETE FROM files WHERE folder = ? AND name = ?",
            ((folder, name) for name, _, _ in indexed - stamps),
        )
        rows = [row for row in rows if row[:3] in stamps]
        new = sorted(stamps - indexed)
        # Even a hidden bar takes a semaphore, which the daemon's worker would leave behind.
        if len(new) > 5 and sys.stderr.isatty():
            new = tqdm(new, f"indexing {folder.decode(errors='replace')}", leave=False)
        for _, batch in groupby(enumerate(new), lambda item: item[0] // _BATCH):
            read = [(*stamp, *self._read((folder, stamp[0]))) for _, stamp in batch]
            rows += read
            # Mending a file's permissions changes neither its size nor its time.
            lasting = (row for row in read if os.access(self.path((folder, row[0])), os.R_OK))
            self.cache.write(
                "INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                ((folder, *row) for row in lasting),
            )
        return rows

    def _read(self, file: tuple[bytes, bytes]) -> tuple[Any, ...]:
        try:
            return None, *summarise(self.path(file))
        except InputError as error:
            # As JSON, since a file's name need not be text that SQLite takes.
            return json.dumps(str(error)), None, None, None, None


def is_named(name: str, wanted: str | None) -> bool:
    return wanted is None or name.casefold() == wanted.strip().casefold()


def _day_s(name: bytes) -> float | None:
    try:
        if _DATE.fullmatch(name):
            return datetime.fromisoformat(name.decode()).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None
    return None


def _history(source: str, rows: list[Any]) -> History:
    rows.sort()
    times_s, files, places, blobs = zip(*rows, strict=True)
    table = np.frombuffer(b"".join(blobs), READING)
    each_s = np.repeat(times_s, [len(blob) // READING.itemsize for blob in blobs])
    numbers = (table[key].astype(float) for key in ("mof_hz", "error_hz"))
    readings = Readings(each_s, next(numbers), next(numbers), table["is_bound"])
    series = {n.decode(): readings[table["series"] == n] for n in np.unique(table["series"])}
    transmitter, receiver = (place and (place[0], place[1]) for place in json.loads(places[-1]))
    station, sounder, mode, simulated, _ = json.loads(source)
    return History(
        station, sounder, mode, simulated, transmitter, receiver, np.array(times_s), files, series
    )
