"""Ionograms and their values in other programs' formats. Each is an entry in `FORMATS`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from receiver.chirpsounder2.writing import write_lfm_files
from receiver.export.sao import write_sao
from receiver.export.series import write_csv
from receiver.ionogram import Ionogram

#: Each file and its contents, read as they are asked for.
Sources = Iterable[tuple[Path, Ionogram]]
#: Told of a file that a format cannot hold, and why. The others are still written.
Refuse = Callable[[Path, str], None]


@dataclass(frozen=True)
class Format:
    description: str
    #: An output with this suffix needs no --format. None for a format that fills a folder.
    suffix: str | None
    #: Returns what it wrote.
    write: Callable[[Sources, Path, Refuse], list[Path]]


FORMATS = {
    "csv": Format("a time series with one row for each ionogram", ".csv", write_csv),
    "sao": Format("SAO-XML 5, with one record for each ionogram", ".xml", write_sao),
    "chirpsounder2": Format("a folder of lfm_ionogram-*.h5", None, write_lfm_files),
}
