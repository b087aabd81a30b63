"""Open the ionograms that a user names."""

import os
from collections.abc import Iterable
from pathlib import Path

from receiver.archive.naming import OCCUPANCY_FOLDER
from receiver.archive.netcdf import read_netcdf
from receiver.errors import InputError
from receiver.ionogram import Ionogram


def read_ionogram(path: str | os.PathLike[str]) -> Ionogram:
    """Raises InputError, with the cause, if the file is not an ionogram."""
    return read_netcdf(Path(path))


def ionogram_files(paths: Iterable[Path]) -> list[Path]:
    """The files themselves, and the ionograms under the folders."""
    files: list[Path] = []
    for path in paths:
        found = _ionograms_under(path) if path.is_dir() else [path]
        if not found:
            raise InputError(f"there are no ionograms under {path}")
        files += found
    return files


def _ionograms_under(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*.nc") if not _is_occupancy(path))


def _is_occupancy(path: Path) -> bool:
    return path.absolute().match(f"{OCCUPANCY_FOLDER}/????-??-??/*_{OCCUPANCY_FOLDER}_*")
