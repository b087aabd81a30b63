"""Other people's ionosondes, from the GIRO exports that the user has saved."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from propagation.forecast.forecaster import Readings
from receiver.advice.giro import UNKNOWN, Export, Row, is_export, read_exports
from receiver.advice.index import History
from receiver.errors import InputError

# An archive holds thousands of these, and none is worth opening.
_NOT_TEXT = (".nc", ".h5", ".png", ".sqlite")
_REMEMBERED_FILES = 64


class Ionosondes:
    """Of files, and of the exports that lie directly in folders."""

    def __init__(self, paths: Sequence[Path] = (), min_confidence: int = 0) -> None:
        #: Why files were left out.
        self.faults: list[str] = []
        self.notes: list[str] = []
        by_code: dict[str, list[Export]] = defaultdict(list)
        for path in paths:
            for file in self._files(path):
                try:
                    exports, notes = remembered_exports(file)
                except InputError as error:
                    self.faults.append(str(error))
                    continue
                self.notes += notes
                for export in filter(lambda export: export.rows, exports):
                    by_code[export.code].append(export)
        self.histories: list[History] = []
        for code in sorted(by_code):
            self._add(by_code[code], min_confidence)

    def query(self, since_s: float = -np.inf, until_s: float = np.inf) -> list[History]:
        found = []
        for history in self.histories:
            time_s = history.time_s[(since_s <= history.time_s) & (history.time_s <= until_s)]
            series = {
                name: some
                for name, r in history.series.items()
                if len(some := r[(since_s <= r.time_s) & (r.time_s <= until_s)])
            }
            if time_s.size:
                found.append(replace(history, time_s=time_s, series=series))
        return found

    def _files(self, path: Path) -> list[Path]:
        if not path.is_dir():
            return [path]
        if not (files := exports_in(path)):
            self.notes.append(f"There is no GIRO export in {path}.")
        return files

    def _add(self, exports: list[Export], min_confidence: int) -> None:
        newest = max(exports, key=lambda export: max(row.time_s for row in export.rows))
        code, place = newest.code, newest.position
        rows = [
            row
            for export in exports
            for row in export.rows
            if row.readings and (row.confidence >= min_confidence or row.confidence == UNKNOWN)
        ]
        if not rows:
            self.notes.append(
                f"{code} has no foF2 or MUF with a confidence score of {min_confidence} or more."
            )
            return
        if any(row.confidence == UNKNOWN for row in rows):
            self.notes.append(f"Readings of {code} that have no confidence score are used.")
        # Exports overlap, and a sounding may have been scaled twice: the surer reading stays.
        rows.sort(key=lambda row: (row.time_s, row.confidence))
        time_s = np.unique([row.time_s for row in rows])
        history = History(code, code, "vertical", False, place, place, time_s, (), _series(rows))
        self.histories.append(replace(history, is_external=True))


def exports_in(folder: Path) -> list[Path]:
    try:
        files = sorted(file for file in folder.iterdir() if file.suffix not in _NOT_TEXT)
    except OSError:
        # It is reported as a folder without exports.
        return []
    return [f for f in files if not f.name.startswith(".") and f.is_file() and is_export(f)]


def _series(rows: list[Row]) -> dict[str, Readings]:
    by_name: dict[str, dict[float, tuple[float, float, bool]]] = defaultdict(dict)
    for row in rows:
        for name, reading in row.readings.items():
            by_name[name][row.time_s] = reading
    series = {}
    for name, by_time in sorted(by_name.items()):
        hz, uncertainty_hz, is_bound = np.array(list(by_time.values()), float).T
        series[name] = Readings(np.array(list(by_time)), hz, uncertainty_hz, is_bound > 0)
    return series


def remembered_exports(path: Path) -> tuple[list[Export], list[str]]:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return _read_once(path, status.st_ino, status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=_REMEMBERED_FILES)
def _read_once(path: Path, *_stamp: int) -> tuple[list[Export], list[str]]:
    """The daemon asks after every sweep, and most files will not have changed."""
    return read_exports(path)
