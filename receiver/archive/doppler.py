"""Doppler reports on disk: doppler/DATE/STATION_SOUNDER_START.nc, in netCDF-4."""

from pathlib import Path

import h5py
import numpy as np

from receiver.archive.naming import DOPPLER_FOLDER, safe_name
from receiver.archive.netcdf import MAX_FILE_VALUES, read_attributes, write_netcdf
from receiver.errors import InputError
from receiver.ionogram import Ionogram, Variable
from receiver.phase.stored import DopplerReport
from timing.instants import parse_instant, to_datetime

_AXES = ("doppler_hz", "delay_s", "time_s", "embedding", "radius")


def store_doppler(root: Path, report: DopplerReport) -> Path:
    attributes = report.attributes
    start = to_datetime(parse_instant(str(attributes["start_time"])))
    parts = [safe_name(str(attributes[key])) for key in ("station", "sounder")]
    parts += [f"{start:%Y%m%dT%H%M%S}.{start.microsecond // 1000:03d}Z"]
    parts += ["simulated"] if attributes.get("simulated") else []
    path = root / DOPPLER_FOLDER / f"{start:%Y-%m-%d}" / ("_".join(parts) + ".nc")
    write_netcdf(path, Ionogram(attributes, report.variables))
    return path


def read_doppler(path: Path) -> DopplerReport | None:
    """None if the file is netCDF of some other kind."""
    try:
        with h5py.File(path, "r") as file:
            if "scattering_db" not in file:
                return None
            names = [n for n in file if n in (*_AXES, "scattering_db") or n.startswith("ray_")]
            if sum(file[name].size for name in names) > MAX_FILE_VALUES:
                raise ValueError("it is too large")
            variables = {name: _variable(name, file[name]) for name in names}
            if variables["scattering_db"].dimensions != _AXES[:2]:
                raise ValueError("scattering_db is not shaped (doppler_hz, delay_s)")
            return DopplerReport(read_attributes(file), variables)
    except FileNotFoundError as error:
        raise InputError(f"{path}: there is no such file") from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is not a readable netCDF-4 file: {error}") from error


def _variable(name: str, dataset: h5py.Dataset) -> Variable:
    axes = [name] if dataset.is_scale else [axis[0].name.strip("/") for axis in dataset.dims]
    return Variable(tuple(axes), np.asarray(dataset))
