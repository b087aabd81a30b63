"""Read lfm_ionogram-*.h5."""

import math
from fractions import Fraction
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Real
from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from receiver.archive.netcdf import MAX_FILE_VALUES, read_attributes
from receiver.chirpsounder2 import split_chirp_time
from receiver.errors import InputError
from receiver.ionogram import FORMAT_VERSION, Attributes, Ionogram, Variable
from timing.instants import exact, format_instant

FILE_PATTERN = "lfm_ionogram-*.h5"
#: Their reference is the median cell and ours the mean. Noise power is distributed exponentially.
MEDIAN_OVER_MEAN = math.log(2)
# Echoes over 48 dB overflow their float16, and are stored as infinity.
_SATURATED = float(np.finfo(np.float16).max)


def is_lfm_file(path: Path) -> bool:
    """By its contents. A file that cannot be opened is left to the netCDF reader to explain."""
    try:
        with h5py.File(path, "r") as file:
            return "freqs" in file and "ranges" in file and "snr_db" not in file
    except (OSError, RuntimeError):
        return False


def read_lfm(path: Path) -> Ionogram:
    try:
        with h5py.File(path, "r") as file:
            ionogram = _ionogram(file)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path} is not a chirpsounder2 LFM ionogram: {error}") from error
    if fault := ionogram.fault():
        raise InputError(f"{path} is not a chirpsounder2 LFM ionogram: {fault}")
    return ionogram


def _ionogram(file: h5py.File) -> Ionogram:
    if _text(file, "type") == "digisonde":
        raise ValueError("it is a Digisonde sounding")
    frequency_hz, path_m = (_array(file, name, 1).astype(float) for name in ("freqs", "ranges"))
    attributes = read_attributes(file)
    # Without our attributes it is their own, and not an export of ours.
    if "format_version" not in attributes:
        attributes |= _attributes(file)
        path_m = _group_path_m(file, path_m)
        if len(path_m) > 1 and path_m[1] > path_m[0]:
            # `freqs` is where each spectrum begins, and a spectrum spans one over the delay step.
            window_hz = SPEED_OF_LIGHT_M_PER_S / float(path_m[1] - path_m[0])
            frequency_hz += window_hz / 2
            attributes["window_s"] = window_hz / float(attributes["rate_hz_per_s"])
    variables = {
        "frequency_hz": Variable(("frequency_hz",), frequency_hz),
        "delay_s": Variable(("delay_s",), path_m / SPEED_OF_LIGHT_M_PER_S),
        "snr_db": Variable(("frequency_hz", "delay_s"), _snr_db(file)),
    }
    return Ionogram(attributes, variables)


def _attributes(file: h5py.File) -> Attributes:
    rate_hz_per_s = float(_array(file, "rate", 0))
    if not 0 < rate_hz_per_s < math.inf:
        raise ValueError("its rate is not above zero")
    number = int(_array(file, "id", 0)) if "id" in file else 0
    return {
        "format_version": FORMAT_VERSION,
        "station": _text(file, "station_name") or "unknown",
        "sounder": _text(file, "txname") or f"id-{number}",
        "mode": "oblique",
        "chirp_time": format_instant(_times(file)[0]),
        "rate_hz_per_s": rate_hz_per_s,
        "time_source": "chirpsounder2",
        "time_uncertainty_s": math.nan,
        "simulated": 0,
    }


def _times(file: h5py.File) -> tuple[Fraction, Fraction]:
    return split_chirp_time(exact(float(_array(file, "t0", 0))))


def _group_path_m(file: h5py.File, ranges_m: Real) -> Real:
    """Absolute, from the transmitter's chirp time."""
    # Until 2022-04-10 `ranges` was half the path. That same day brought these two changes.
    if "S" in file and file["S"].dtype != np.float16 and "station_name" not in file:
        ranges_m = 2 * ranges_m
    chirp_time_s, delay_s = _times(file)
    if not ("range_offset_applied" in file and _array(file, "range_offset_applied", 0)):
        return ranges_m + float(delay_s) * SPEED_OF_LIGHT_M_PER_S
    # Some files that say so count from the start of their gate instead. Their plotter's test:
    start_m = float(_array(file, "range_gate_start_m", 0)) if "range_gate_start_m" in file else 0.0
    if ranges_m.size and np.median(ranges_m) < 0.75 * start_m:
        ranges_m = ranges_m + start_m
    return ranges_m - float(chirp_time_s % 1) * SPEED_OF_LIGHT_M_PER_S


def _snr_db(file: h5py.File) -> Real:
    with np.errstate(all="ignore"):
        if "SNR" in file:
            # The excess over the median, and NaN under their threshold.
            excess = _array(file, "SNR", 2).astype(np.float32)
            over_median = np.where(np.isposinf(excess), _SATURATED, excess) + 1
        else:
            power = _array(file, "S", 2).astype(np.float64)
            over_median = power / np.median(power, axis=1, keepdims=True)
        snr_db = 10 * np.log10(np.maximum(over_median * MEDIAN_OVER_MEAN, 1e-10))
    return np.where(np.isfinite(snr_db), snr_db, np.nan).astype(np.float32)


def _array(file: h5py.File, name: str, dimensions: int) -> NDArray[Any]:
    item = file.get(name)
    if (
        not isinstance(item, h5py.Dataset)
        or item.ndim != dimensions
        or item.dtype.kind not in "fiub"
    ):
        raise ValueError(f"it has no numeric {name} of {dimensions} dimensions")
    if (item.size or 0) > MAX_FILE_VALUES:
        raise ValueError(f"{name} holds more than {MAX_FILE_VALUES:,} values")
    return np.asarray(item[()])


def _text(file: h5py.File, name: str) -> str:
    item = file.get(name)
    value = item[()] if isinstance(item, h5py.Dataset) and item.shape == () else None
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else ""
