"""Keep an archive within its age and size, and watch the disk under it."""

import logging
import math
import shutil
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

from receiver.archive.catalogue import Catalogue, File, Folder, Tally, age_from_ns
from receiver.archive.naming import ProductName, safe_name
from receiver.settings.outputs import Archive

log = logging.getLogger(__name__)

# Less than a few ionograms need.
_FULL_BELOW_BYTES = 10**7


class Retention:
    """Removes only files named as the daemon names them: those of `station`, or on a hub of all."""

    def __init__(self, catalogue: Catalogue, limits: Archive, station: str | None) -> None:
        self._catalogue = catalogue
        self._max_age_s, self._max_bytes = limits.max_age_s, limits.max_size_bytes or math.inf
        self._station = station and safe_name(station)
        self._removed = 0
        self._fault: str | None = None
        # The newest product that has had to make room.
        self._crowded_out_ms = -math.inf

    def would_remove(self, name: ProductName, written_ns: int) -> bool:
        """So that a hub does not fetch again what it has removed."""
        expired = age_from_ns(name, written_ns) < self._cutoff_ns()
        return expired or name.time_ms <= self._crowded_out_ms

    def enforce(self) -> dict[str, Any]:
        """Returns what `status` says about the disk."""
        self._fault, removed = None, self._removed
        folders, cutoff_ns = self._catalogue.refresh(), self._cutoff_ns()
        for path, folder in folders.items():
            if any(tally.oldest_ns < cutoff_ns for tally in self._tallies(folder)):
                for file in self._files(path):
                    if file.age_from_ns < cutoff_ns:
                        self._remove(file)
        if self._removed > removed:
            folders = self._catalogue.refresh(force=True)
        size_bytes = sum(t.size_bytes for folder in folders.values() for t in self._tallies(folder))
        if size_bytes > self._max_bytes:
            size_bytes = self._make_room(list(folders), size_bytes)
            self._catalogue.refresh(force=True)
        if self._removed > removed:
            log.info("retention removed %d files", self._removed - removed)
        usage = shutil.disk_usage(self._catalogue.root)
        return {
            "free_bytes": usage.free,
            "total_bytes": usage.total,
            "archive_bytes": size_bytes,
            "removed_files": self._removed,
            "error": "the disk is full" if usage.free < _FULL_BELOW_BYTES else self._fault,
        }

    def _make_room(self, folders: list[str], size_bytes: int) -> int:
        days = defaultdict(list)
        for path in folders:
            days[path.rpartition("/")[2]].append(path)
        last_stem = None
        for day in sorted(days):
            for file in sorted(file for path in days[day] for file in self._files(path)):
                # The files of one sweep go together: half of a SigMF pair is of no use.
                stem = file.name.path.rpartition(".")[0]
                if size_bytes <= self._max_bytes and stem != last_stem:
                    return size_bytes
                last_stem = stem
                if self._remove(file):
                    size_bytes -= file.size_bytes
                    self._crowded_out_ms = max(self._crowded_out_ms, file.name.time_ms)
                else:
                    # Going on would take newer files in place of one that cannot be removed.
                    return size_bytes
        return size_bytes

    def _cutoff_ns(self) -> float:
        return time.time_ns() - (self._max_age_s or math.inf) * 1e9

    def _tallies(self, folder: Folder) -> list[Tally]:
        return [t for station, t in folder.tallies.items() if self._station in (None, station)]

    def _files(self, folder: str) -> list[File]:
        return [f for f in self._catalogue.files(folder) if self._station in (None, f.name.station)]

    def _remove(self, file: File) -> bool:
        path = self._catalogue.root / file.name.path
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            self._fault = f"cannot remove {file.name.path}: {error.strerror}"
            return False
        self._removed += 1
        # Succeeds only when the day's last file has gone.
        with suppress(OSError):
            path.parent.rmdir()
        return True
