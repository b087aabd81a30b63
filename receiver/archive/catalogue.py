"""What an archive holds, from the names of its files.

The folder is the only record, so files may be added, restored or deleted by hand. Memory holds a
summary of each day and the full listing of a few.
"""

import hashlib
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from receiver.archive.naming import (
    DAY_PATTERN,
    DOPPLER_FOLDER,
    OCCUPANCY_FOLDER,
    ProductName,
    parse_name,
)

# The coarsest file systems stamp to 2 s, so a folder changed this lately may change unseen.
_STAMP_NS = 3 * 10**9
_KEPT_LISTINGS = 4


class File(NamedTuple):
    name: ProductName
    size_bytes: int
    #: When the station wrote it. A hub gives its copy the same time, which so marks the version.
    written_ns: int
    #: When it came into this archive.
    stored_ns: int

    @property
    def age_from_ns(self) -> int:
        return age_from_ns(self.name, self.written_ns)


def age_from_ns(name: ProductName, written_ns: int) -> int:
    """The later of two times, so that neither a replay nor an unset clock makes new files old."""
    return max(name.time_ms * 10**6, written_ns)


@dataclass
class Tally:
    """One station's files in one folder."""

    oldest_ns: int
    size_bytes: int = 0
    #: Equal in two archives that hold the same versions of the same ionograms.
    digest: int = 0


@dataclass
class Folder:
    """One day of ionograms and samples, or of occupancy."""

    #: The folder's own time stamp, or None if it was too fresh to rely on.
    stamp_ns: int | None
    stored_ns: int = 0
    tallies: dict[str, Tally] = field(default_factory=dict)
    #: For each station and sounder: how many ionograms, and the last.
    counts: dict[tuple[str, str], int] = field(default_factory=dict)
    latest: dict[tuple[str, str], File] = field(default_factory=dict)

    def add(self, file: File) -> None:
        """In order of time."""
        name = file.name
        tally = self.tallies.setdefault(name.station, Tally(file.age_from_ns))
        tally.oldest_ns = min(tally.oldest_ns, file.age_from_ns)
        tally.size_bytes += file.size_bytes
        if name.is_ionogram:
            mark = hashlib.sha256(f"{name.path} {file.written_ns}".encode()).digest()
            tally.digest ^= int.from_bytes(mark[:16])
            path = name.station, name.sounder
            self.counts[path] = self.counts.get(path, 0) + 1
            self.latest[path] = file
            self.stored_ns = max(self.stored_ns, file.stored_ns)


class Catalogue:
    """Safe to share between threads. Symbolic links are not followed."""

    def __init__(self, root: Path) -> None:
        self.root = root
        #: Every file stored before this time is in the catalogue.
        self.complete_ns = 0
        self._folders: dict[str, Folder] = {}
        self._listings: dict[str, list[File]] = {}
        self._lock = threading.Lock()
        self._rested_s = 0.0

    def refresh(self, force: bool = False) -> dict[str, Folder]:
        """The folders by their paths from the root. Reads only those that have changed."""
        with self._lock:
            if force or time.monotonic() >= self._rested_s:
                began_ns, cpu_s = time.time_ns(), time.thread_time()
                self._folders = {
                    path: self._summary(path, stamp_ns, began_ns)
                    for path, stamp_ns in sorted(self._stamps())
                }
                self.complete_ns = began_ns - _STAMP_NS
                # A busy hub's folder changes all the time: spend at most a fifth of a core on it.
                self._rested_s = time.monotonic() + min(4 * (time.thread_time() - cpu_s), 10)
            return self._folders

    def files(self, folder: str) -> list[File]:
        """In order of time."""
        with self._lock:
            return self._listings[folder] if folder in self._listings else self._list(folder)

    def _stamps(self) -> Iterator[tuple[str, int]]:
        for prefix in ("", f"{OCCUPANCY_FOLDER}/", f"{DOPPLER_FOLDER}/"):
            if prefix and (self.root / prefix).is_symlink():
                continue
            for entry in _entries(self.root / prefix):
                if re.fullmatch(DAY_PATTERN, entry.name) and entry.is_dir(follow_symlinks=False):
                    with suppress(FileNotFoundError):
                        yield prefix + entry.name, entry.stat().st_mtime_ns

    def _summary(self, path: str, stamp_ns: int, now_ns: int) -> Folder:
        if (known := self._folders.get(path)) and known.stamp_ns == stamp_ns:
            return known
        folder = Folder(stamp_ns if abs(now_ns - stamp_ns) > _STAMP_NS else None)
        for file in self._list(path):
            folder.add(file)
        return folder

    def _list(self, folder: str) -> list[File]:
        files = []
        for entry in _entries(self.root / folder):
            name = parse_name(f"{folder}/{entry.name}")
            if name and entry.is_file(follow_symlinks=False):
                with suppress(FileNotFoundError):
                    stat = entry.stat()
                    files.append(File(name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
        files.sort()
        self._listings.pop(folder, None)
        self._listings[folder] = files
        if len(self._listings) > _KEPT_LISTINGS:
            del self._listings[next(iter(self._listings))]
        return files


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        return list(os.scandir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []
