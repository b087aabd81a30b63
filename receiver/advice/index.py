"""The MOFs of an archive, without opening any file that has been read before.

Each query compares the size and time of the files in its period with the index, so that it is right
whoever has added, replaced or removed them.
"""

import json
import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from propagation.forecast.forecaster import Readings
from propagation.forecast.model import DAY_S
from propagation.geometry import Position
from propagation.layers import Real
from receiver.advice.cache import Cache
from receiver.advice.listing import Entries, Listing, Stamp
from receiver.advice.summaries import READING, summarise
from receiver.errors import InputError

_DATE = re.compile(rb"\d{4}-\d\d-\d\d")
_NOT_IONOGRAMS = (b"occupancy", b"doppler")
# Ours, and chirpsounder2's.
_IONOGRAM = re.compile(rb"[^.].*\.nc|lfm_ionogram-.*\.h5", re.DOTALL)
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
    #: Someone else's ionosonde, of which there are readings but no files.
    is_external: bool = False


class _Part(NamedTuple):
    """Files of one folder that share their source and places."""

    time_s: Real
    files: list[tuple[bytes, bytes]]
    places: str
    reading_time_s: Real
    readings: NDArray[Any]


class Index:
    """Of one archive folder, or of single files, which are not remembered."""

    def __init__(self, paths: Sequence[Path]) -> None:
        for path in paths:
            if not path.exists():
                raise InputError(f"{path}: there is no such file or folder")
            if path.is_dir() and len(paths) > 1:
                raise InputError(f"{path} is a folder: name one archive, or any number of files")
        self.root = paths[0] if paths and paths[0].is_dir() else None
        self.cache = Cache(self.root)
        self._named = sorted({os.path.split(os.fsencode(path.absolute())) for path in paths})
        self._base = os.fsencode(self.root or "")
        #: Why files of the last query were left out.
        self.faults: list[str] = []

    def query(self, since_s: float = -np.inf, until_s: float = np.inf) -> list[History]:
        self.faults = []
        groups: dict[str, list[_Part]] = defaultdict(list)
        folders = self._folders()
        for folder, day_s in folders.items():
            if day_s is not None and not since_s - 2 * DAY_S <= day_s <= until_s + DAY_S:
                continue
            listing = self._current(folder)
            time_s, counts = listing.files["time_s"], listing.files["count"]
            wanted = (since_s <= time_s) & (time_s <= until_s)
            for number, kind in enumerate(listing.kinds):
                if len(kind) == 1:
                    self.faults += kind
                elif (chosen := wanted & (listing.files["kind"] == number)).any():
                    files = [(folder, name) for name in compress(listing.names, chosen.tolist())]
                    each_s = time_s[chosen].repeat(counts[chosen])
                    readings = listing.readings[chosen.repeat(counts)]
                    groups[kind[0]].append(_Part(time_s[chosen], files, kind[1], each_s, readings))
        gone = (
            row for row in self.cache.read("SELECT folder FROM folders") if row[0] not in folders
        )
        self.cache.write("DELETE FROM folders WHERE folder = ?", gone)
        return [_history(source, parts) for source, parts in sorted(groups.items())]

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
        except (FileNotFoundError, PermissionError):
            # `_stamps` reports a folder that may not be read.
            return []

    def _stamps(self, folder: bytes) -> set[Stamp]:
        """Name, size and time of each ionogram. Most of a long query's time goes here."""
        stamps = set()
        try:
            # Spares the kernel from walking the whole path for each file.
            descriptor = os.open(self.path((folder, b"")), os.O_RDONLY)
        except FileNotFoundError:
            return set()
        except OSError as error:
            self.faults.append(f"cannot list {self.path((folder, b''))}: {error.strerror}")
            return set()
        try:
            named = [name for parent, name in self._named if parent == folder]
            listed = filter(_IONOGRAM.fullmatch, map(os.fsencode, os.listdir(descriptor)))  # noqa: PTH208
            for name in listed if self.root else named:
                try:
                    status = os.stat(name, dir_fd=descriptor)
                except FileNotFoundError:
                    continue
                stamps.add((name, status.st_size, status.st_mtime_ns))
        finally:
            os.close(descriptor)
        return stamps

    def _current(self, folder: bytes) -> Listing:
        """Brought up to date."""
        rows = self.cache.read(
            "SELECT names, files, kinds, readings FROM folders WHERE folder = ?", folder
        )
        listing = Listing.from_row(*rows[0]) if rows else Listing.of({})
        stamps = self._stamps(folder)
        if stamps == set(listing.stamps()):
            return listing
        entries = {stamp: entry for stamp, entry in listing.entries() if stamp in stamps}
        new = sorted(stamps - entries.keys())
        # Even a hidden bar takes a semaphore, which the daemon's worker would leave behind.
        if len(new) > 5 and sys.stderr.isatty():
            new = tqdm(new, f"indexing {folder.decode(errors='replace')}", leave=False)
        for count, stamp in enumerate(new, 1):
            path = self.path((folder, stamp[0]))
            try:
                entries[stamp] = summarise(path)
            except InputError as error:
                # Mending a file's permissions changes neither its size nor its time.
                if os.access(path, os.R_OK):
                    entries[stamp] = str(error)
                else:
                    self.faults.append(str(error))
            if count % _BATCH == 0:
                self._keep(folder, entries)
        return self._keep(folder, entries)

    def _keep(self, folder: bytes, entries: Entries) -> Listing:
        listing = Listing.of(entries)
        row = folder, *listing.row()
        self.cache.write("INSERT OR REPLACE INTO folders VALUES (?, ?, ?, ?, ?)", [row])
        return listing


def is_named(name: str, wanted: str | None) -> bool:
    return wanted is None or name.casefold() == wanted.strip().casefold()


def _day_s(name: bytes) -> float | None:
    try:
        if _DATE.fullmatch(name):
            return datetime.fromisoformat(name.decode()).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None
    return None


def _history(source: str, parts: list[_Part]) -> History:
    time_s = np.concatenate([part.time_s for part in parts])
    files = [file for part in parts for file in part.files]
    files = [files[i] for i in np.argsort(time_s, kind="stable").tolist()]
    each_s = np.concatenate([part.reading_time_s for part in parts])
    order = np.argsort(each_s, kind="stable")
    table = np.frombuffer(b"".join(part.readings.tobytes() for part in parts), READING)[order]
    mof_hz, error_hz = (table[key].astype(float) for key in ("mof_hz", "error_hz"))
    readings = Readings(each_s[order], mof_hz, error_hz, table["is_bound"])
    places = max(parts, key=lambda part: part.time_s.max()).places
    # Eight bytes compare far faster as a number than as text.
    codes = table["series"].view("u8")
    series = {n.tobytes().rstrip(b"\0").decode(): readings[codes == n] for n in np.unique(codes)}
    series = dict(sorted(series.items()))
    transmitter, receiver = (place and (place[0], place[1]) for place in json.loads(places))
    station, sounder, mode, simulated, _ = json.loads(source)
    return History(
        station, sounder, mode, simulated, transmitter, receiver, np.sort(time_s), files, series
    )
