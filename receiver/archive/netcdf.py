"""The ionogram file: netCDF-4."""

import io
import os
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray

from receiver.durable import replacing
from receiver.errors import InputError
from receiver.ionogram import FORMAT_VERSION, Attributes, Ionogram, Variable

MAX_FILE_VALUES = 200_000_000
_UNITS = {"hz": "Hz", "s": "s", "m": "m", "db": "dB", "deg": "degree"}
# netCDF's own bookkeeping, and dimensions that have no variable.
_HIDDEN_PREFIX = "_"
_BARE_DIMENSION = b"This is a netCDF dimension but not"
# What netCDF puts in floats that were masked or never written, if the file names no other value.
_DEFAULT_FILL = 15 * 2.0**119


def write_netcdf(path: Path, ionogram: Ionogram) -> None:
    # Built in memory: HDF5 does not recover well from a disk that fills under it.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for variable in ionogram.variables.values():
            for dimension, size in zip(variable.dimensions, variable.values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
        for name, variable in ionogram.variables.items():
            packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            stored = file.create_variable(
                name,
                variable.dimensions,
                data=variable.values,
                **(packing if variable.values.size > 4096 else {}),
            )
            if units := _UNITS.get(name.rpartition("_")[2] if "_per_" not in name else ""):
                # xarray would turn a variable in "seconds" into timedeltas; "s" it leaves alone.
                stored.attrs["units"] = units
        file.attrs.update(ionogram.attributes)
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def read_netcdf(path: Path) -> Ionogram:
    """Takes any file with `frequency_hz`, `delay_s`, `snr_db` and a `mode`, whoever wrote it."""
    try:
        with h5py.File(path, "r") as file:
            attributes = read_attributes(file)
            datasets = {
                name: item
                for name, item in file.items()
                if isinstance(item, h5py.Dataset)
                and item.dtype.kind in "fiu"
                and not bytes(item.attrs.get("NAME", b"")).startswith(_BARE_DIMENSION)
            }
            if sum(item.size or 0 for item in datasets.values()) > MAX_FILE_VALUES:
                raise InputError(f"{path} holds more than {MAX_FILE_VALUES:,} values")
            variables = {name: _variable(name, item) for name, item in datasets.items()}
    except FileNotFoundError as error:
        raise InputError(f"{path}: there is no such file") from error
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        why = "it is netCDF-3; convert it with `nccopy -4`" if _is_netcdf3(path) else error
        raise InputError(f"{path} is not a readable netCDF-4 file: {why}") from error
    version = attributes.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, which needs a later release")
    ionogram = Ionogram(attributes, _frequency_first(variables))
    if fault := ionogram.fault():
        raise InputError(f"{path} is not an ionogram: {fault}")
    return ionogram


def read_attributes(file: h5py.File) -> Attributes:
    attributes: Attributes = {}
    for name, value in file.attrs.items():
        if name.startswith(_HIDDEN_PREFIX):
            continue
        if isinstance(value, h5py.Empty):
            value = ""
        elif isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if isinstance(value, bytes):
            value = value.decode("utf-8", "replace")
        attributes[name] = value if isinstance(value, str | int | float) else str(value)
    return attributes


def _is_netcdf3(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(3) == b"CDF"


def _frequency_first(variables: dict[str, Variable]) -> dict[str, Variable]:
    """By the names of the dimensions, since the shape of a square picture cannot tell."""
    axes = [variables[name].dimensions for name in ("delay_s", "frequency_hz") if name in variables]
    if len(axes) < 2 or axes[0] == axes[1]:
        return variables
    turned = axes[0] + axes[1]
    return {
        name: Variable(turned[::-1], np.ascontiguousarray(variable.values.T))
        if variable.dimensions == turned
        else variable
        for name, variable in variables.items()
    }


def _values(dataset: h5py.Dataset) -> NDArray[Any]:
    """As netCDF's conventions have them: NaN where they are marked as missing, and unpacked."""
    values, attributes = np.asarray(dataset[()]), dataset.attrs
    marks = [
        m for key in ("_FillValue", "missing_value") for m in np.ravel(attributes.get(key, []))
    ]
    # HDF5's own default is zero, which is a value like any other. So is every byte.
    if dataset.fillvalue and values.itemsize > 1:
        marks.append(dataset.fillvalue)
    marks = [mark for mark in marks if isinstance(mark, np.number)]
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):
            marks = [values.dtype.type(mark) for mark in marks]
        marks += [_DEFAULT_FILL] if values.itemsize > 2 else []
    missing = np.zeros(values.shape, bool)
    for mark in marks:
        missing |= values == mark
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
        offset = float(np.ravel(attributes.get("add_offset", 0))[0])
        values = np.asarray(values.astype(float) * scale + offset)
    return np.where(missing, np.nan, values) if missing.any() else values


def _variable(name: str, dataset: h5py.Dataset) -> Variable:
    values = _values(dataset)
    if dataset.is_scale:
        return Variable((name,), values)
    dimensions = tuple(
        axis[0].name.rpartition("/")[2] if len(axis) else f"{name}_{number}"
        for number, axis in enumerate(dataset.dims)
    )
    return Variable(dimensions, values)
