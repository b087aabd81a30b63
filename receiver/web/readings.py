"""Scaled values, as the page draws and lists them."""

import math
from typing import NamedTuple

import numpy as np

from receiver.ionogram import Ionogram
from receiver.scaling.stored import stored_values
from receiver.web.shapes import SCALED, Record, keep

_MAX_TRACE_POINTS = 400
_VERTICAL = {"foF2": "fof2_hz", "foE": "foe_hz", "MUF3000": "muf3000_hz"}
_BACKSCATTER_M = (1000e3, 2000e3, 3000e3)


class Limit(NamedTuple):
    """The top frequency of a mode. The names are those of the forecast."""

    name: str
    frequency_hz: float
    is_lower_bound: bool


class Point(NamedTuple):
    """One sounding, in the history of its path."""

    time_s: float
    #: In the archive.
    id: str | None
    simulated: bool = False
    #: None if it was not scaled.
    limits: tuple[Limit, ...] | None = None
    lof_hz: float | None = None


def reading_of(values: Record) -> Record:
    reading: Record = keep(values, SCALED)
    for mode in reading["modes"]:
        mode["name"] = (mode["name"] or "unknown")[:16]
        points = sorted(
            point
            for trace in mode.pop("traces")
            for point in zip(trace["frequency_hz"], trace["delay_s"], strict=False)
            if None not in point
        )
        # Thinned from the top, so that the nose is always among them.
        stride = math.ceil(len(points) / _MAX_TRACE_POINTS) or 1
        mode["points"] = np.array(points[::-stride])
    reading["limits"] = _limits(reading)
    return reading


def stored_reading(attributes: Record) -> Record | None:
    values = stored_values(Ionogram(attributes, {}))
    return reading_of(values) if values else None


def point_of(time_s: float, id: str | None, reading: Record | None) -> Point:
    if reading is None:
        return Point(time_s, id)
    return Point(time_s, id, bool(reading["simulated"]), reading["limits"], reading["lof_hz"])


def _limits(reading: Record) -> tuple[Limit, ...]:
    if reading["mode"] == "vertical":
        found = [_limit(name, reading, key) for name, key in _VERTICAL.items()]
    elif reading["mode"] == "backscatter":
        curve = reading["muf_by_distance"]
        found = [
            Limit(f"MUF{distance_m / 1e3:.0f}", muf_hz, False)
            for distance_m, muf_hz in zip(curve["distance_m"], curve["muf_hz"], strict=False)
            if distance_m in _BACKSCATTER_M and muf_hz
        ]
    else:
        named = [mode for mode in reading["modes"] if mode["name"] != "unknown"]
        found = [_limit(mode["name"], mode, "mof_hz") for mode in named]
        found.insert(0, _limit("MOF", reading, "mof_hz"))
    return tuple(limit for limit in found if limit)


def _limit(name: str, values: Record, key: str) -> Limit | None:
    frequency_hz = values[key] or values["quality"][key]["at_least"]
    return Limit(name, frequency_hz, values[key] is None) if frequency_hz else None
