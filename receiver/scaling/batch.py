"""Work through many ionogram files, so that a bad one costs only itself."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from receiver.archive.reading import ionogram_files, read_ionogram
from receiver.errors import InputError
from receiver.ionogram import Ionogram


class Batch:
    def __init__(self, paths: Iterable[Path]) -> None:
        self.files = ionogram_files(paths)
        self._faults: list[str] = []

    def __iter__(self) -> Iterator[tuple[Path, Ionogram]]:
        for file in self.files:
            try:
                ionogram = read_ionogram(file)
            except InputError as error:
                self._faults.append(str(error))
            else:
                yield file, ionogram

    def refuse(self, file: Path, reason: str) -> None:
        self._faults.append(f"{file}: {reason}")

    def raise_faults(self) -> None:
        if self._faults:
            raise InputError("\n".join(self._faults))
