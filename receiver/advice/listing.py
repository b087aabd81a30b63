"""What the index knows of one folder, in columns: a year is then 365 rows, not 100,000."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from receiver.advice.summaries import READING, Summary

#: A file's name, size and time of modification.
Stamp: TypeAlias = tuple[bytes, int, int]
#: Text says why the file cannot serve.
Entries: TypeAlias = Mapping[Stamp, Summary | str]

_FILE = np.dtype(
    [("size", "<i8"), ("modified_ns", "<i8"), ("time_s", "<f8"), ("kind", "<i4"), ("count", "<i4")]
)


@dataclass(frozen=True)
class Listing:
    names: list[bytes]
    #: Of _FILE. `kind` is a place in `kinds`, and `count` is the number of its readings.
    files: NDArray[Any]
    #: Each a Summary's source and places, or a fault alone.
    kinds: list[list[str]]
    readings: NDArray[Any]

    @classmethod
    def of(cls, entries: Entries) -> Self:
        kinds: dict[tuple[str, ...], int] = {}
        names, files, readings = [], [], []
        for (name, size, modified_ns), entry in sorted(entries.items()):
            kind = (entry,) if isinstance(entry, str) else (entry.source, entry.places)
            time_s, blob = (
                (np.nan, b"") if isinstance(entry, str) else (entry.time_s, entry.readings)
            )
            number = kinds.setdefault(kind, len(kinds))
            names.append(name)
            files.append((size, modified_ns, time_s, number, len(blob) // READING.itemsize))
            readings.append(blob)
        table = np.frombuffer(b"".join(readings), READING)
        return cls(names, np.array(files, _FILE), list(map(list, kinds)), table)

    @classmethod
    def from_row(cls, names: bytes, files: bytes, kinds: str, readings: bytes) -> Self:
        tables = np.frombuffer(files, _FILE), np.frombuffer(readings, READING)
        return cls(names.split(b"/") if names else [], tables[0], json.loads(kinds), tables[1])

    def row(self) -> tuple[bytes, bytes, str, bytes]:
        names = b"/".join(self.names)
        return names, self.files.tobytes(), json.dumps(self.kinds), self.readings.tobytes()

    def stamps(self) -> list[Stamp]:
        """In order."""
        sizes, times_ns = self.files["size"].tolist(), self.files["modified_ns"].tolist()
        return list(zip(self.names, sizes, times_ns, strict=True))

    def entries(self) -> Iterator[tuple[Stamp, Summary | str]]:
        end = 0
        for stamp, (_, _, time_s, kind, count) in zip(
            self.stamps(), self.files.tolist(), strict=True
        ):
            end += count
            match self.kinds[kind]:
                case [source, places]:
                    blob = self.readings[end - count : end].tobytes()
                    yield stamp, Summary(time_s, source, places, blob)
                case [fault]:
                    yield stamp, fault
