"""Occupancy reports on disk: occupancy/DATE/STATION_occupancy_START.nc, in netCDF-4."""

from pathlib import Path

import h5py
import numpy as np

from receiver.archive.naming import OCCUPANCY_FOLDER, safe_name
from receiver.archive.netcdf import read_attributes, write_netcdf
from receiver.errors import InputError
from receiver.ionogram import Ionogram, Variable
from receiver.survey.findings import OccupancyReport
from timing.instants import parse_instant, to_datetime

_NAMES = ("frequency_hz", "noise_db", "level_db", "busy_fraction", "frames")
_MAX_CHANNELS = 1_000_000


def store_occupancy(root: Path, report: OccupancyReport) -> Path:
    start = to_datetime(parse_instant(str(report.attributes["start_time"])))
    station = safe_name(str(report.attributes["station"]))
    name = f"{station}_occupancy_{start:%Y%m%dT%H%M%S}.{start.microsecond // 1000:03d}Z.nc"
    path = root / OCCUPANCY_FOLDER / f"{start:%Y-%m-%d}" / name
    write_netcdf(path, Ionogram(report.attributes, report.variables))
    return path


def occupancy_files(path: Path) -> list[Path]:
    """A report, or those under an archive or any folder of it, in order of time."""
    if not path.is_dir():
        return [path]
    folder = path / OCCUPANCY_FOLDER if (path / OCCUPANCY_FOLDER).is_dir() else path
    return sorted(folder.rglob("*_occupancy_*.nc"), key=lambda file: file.name.rpartition("_")[2])


def read_occupancy(path: Path) -> OccupancyReport:
    try:
        with h5py.File(path, "r") as file:
            if (
                len({file[name].shape for name in _NAMES}) > 1
                or file["frames"].size > _MAX_CHANNELS
            ):
                raise ValueError("its variables have the wrong size")
            variables = {
                name: Variable(("frequency_hz",), np.asarray(file[name])) for name in _NAMES
            }
            report = OccupancyReport(read_attributes(file), variables)
            parse_instant(str(report.attributes["start_time"]))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is not a readable occupancy report: {error}") from error
    return report
