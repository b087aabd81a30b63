"""The little that forecasts need of an ionogram file: whose it is, when, and its MOFs."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.ionogram import Attributes, Ionogram
from receiver.scaling.stored import Values, stored_values, value_or_bound
from timing.instants import parse_instant

#: The years for which the model knows the Earth's field, with a margin.
YEARS_S = (parse_instant("1950-01-01T00:00"), parse_instant("2100-01-01T00:00"))
READING = np.dtype([("series", "S8"), ("mof_hz", "<f4"), ("error_hz", "<f4"), ("is_bound", "?")])
VERTICAL_SERIES = {"foF2": "fof2_hz", "MUF3000": "muf3000_hz"}
BACKSCATTER_SERIES = {"MUF1000": 1000e3, "MUF2000": 2000e3, "MUF3000": 3000e3}

_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)[-_T ]?(\d\d)[-:]?(\d\d)(?:[-:]?(\d\d))?(?!\d)"
)
_UNIX_IN_NAME = re.compile(r"(?<!\d)[12]\d{9}(?!\d)")


class Summary(NamedTuple):
    time_s: float
    #: JSON: station, sounder, mode, whether simulated, and whether the transmitter is placed.
    source: str
    #: JSON: the positions of the transmitter and the receiver.
    places: str
    #: An array of READING.
    readings: bytes


def summarise(path: Path) -> Summary:
    """Raises InputError, with the cause, for a file that cannot serve."""
    # Imported here, since a query of an index that is up to date needs neither HDF5 nor the scaler.
    import h5py

    from receiver.archive.netcdf import read_attributes
    from receiver.archive.reading import read_ionogram
    from receiver.scaling.reading import position_of

    try:
        with h5py.File(path, "r") as file:
            attributes = read_attributes(file)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is not a readable netCDF-4 file: {error}") from error
    if path.suffix != ".nc":
        attributes = read_ionogram(path).attributes
    time_s, prefix = _when(attributes, path)
    values = stored_values(Ionogram(attributes, {})) or scaled(path)[1]
    places = [position_of(attributes, role) for role in ("transmitter", "receiver")]
    names = str(attributes.get("station", "")), str(attributes.get("sounder", prefix or "unnamed"))
    try:
        source = [*names, str(values["mode"]), attributes.get("simulated") == 1, bool(places[0])]
        readings = np.array(_readings(values), READING)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: its scaled values are damaged ({error!r})") from error
    return Summary(time_s, json.dumps(source), json.dumps(places), readings.tobytes())


def scaled(path: Path) -> tuple[Ionogram, Values]:
    """With its stored values if there are any; otherwise it is scaled now."""
    from receiver.archive.reading import read_ionogram

    ionogram = read_ionogram(path)
    if values := stored_values(ionogram):
        return ionogram, values
    from receiver.scaling.reading import scale

    try:
        return ionogram, scale(ionogram)
    except Exception as error:
        # One picture that defeats the scaler must not stop every later forecast.
        raise InputError(f"{path} could not be scaled: {error}") from error


def series_of(mode: Values) -> str:
    """Sporadic E comes and goes by itself, so it is a series apart from regular E."""
    return str(mode["name"]) + "s" * bool(mode["sporadic"])


def _when(attributes: Attributes, path: Path) -> tuple[float, str]:
    """The time, and what stands before a time in the file's name."""
    dated = _DATE_IN_NAME.search(path.stem)
    found = dated or _UNIX_IN_NAME.search(path.stem)
    prefix = path.stem[: found.start()].strip("-_ ") if found else ""
    stated = attributes.get("start_time") or attributes.get("chirp_time")
    if stated is None and dated:
        stated = "{}-{}-{}T{}:{}:{}".format(*dated.groups("00"))
    elif stated is None and found:
        return float(found[0]), prefix
    with suppress(ValueError):
        if YEARS_S[0] <= (time_s := parse_instant(str(stated))) <= YEARS_S[1]:
            return float(time_s), prefix
    raise InputError(f"{path} has no readable time, in start_time, chirp_time or its name")


def _readings(values: Values) -> list[tuple[str, float, float, bool]]:
    if values["mode"] == "backscatter":
        table = values.get("muf_by_distance") or {"distance_m": []}
        return [
            (name, table["muf_hz"][i], table["muf_uncertainty_hz"][i] or 0.0, False)
            for i, distance_m in enumerate(table["distance_m"])
            for name, wanted_m in BACKSCATTER_SERIES.items()
            if distance_m == wanted_m and (table["muf_hz"][i] or 0) > 0
        ]
    if values["mode"] == "vertical":
        wanted = [(name, values, key) for name, key in VERTICAL_SERIES.items()]
    else:
        named = [mode for mode in values["modes"] if mode["name"] != "unknown"]
        wanted = [(series_of(mode), mode, "mof_hz") for mode in named]
        wanted = wanted or [("unknown", values, "mof_hz")]
    readings = []
    for name, holder, key in wanted:
        quality = holder["quality"].get(key, {})
        number = value_or_bound(holder, key)
        if number and 1e5 < number < 1e10 and quality.get("at_most") is None:
            readings.append((name, number, quality.get("uncertainty") or 0.0, not holder.get(key)))
    return readings
