"""Open the ionograms that a user names."""

import os
from collections.abc import Iterable
from pathlib import Path

from receiver.archive.naming import DOPPLER_FOLDER, is_occupancy
from receiver.archive.netcdf import read_netcdf
from receiver.chirpsounder2.reading import FILE_PATTERN, is_lfm_file, read_lfm
from receiver.errors import InputError
from receiver.ionogram import Ionogram


def read_ionogram(path: str | os.PathLike[str]) -> Ionogram:
    """Ours or chirpsounder2's. Raises InputError, with the cause, if it is not an ionogram."""
    file = Path(path)
    return read_lfm(file) if file.suffix != ".nc" and is_lfm_file(file) else read_netcdf(file)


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
    ours = [path for path in folder.rglob("*.nc") if not (is_occupancy(path) or _is_doppler(path))]
    return sorted([*ours, *folder.rglob(FILE_PATTERN)])


def _is_doppler(path: Path) -> bool:
    """An archive may itself be called "doppler", but its ionograms' names hold a frequency."""
    return path.absolute().match(f"{DOPPLER_FOLDER}/????-??-??/*") and not path.match("*Z_*kHz*")
