"""The path that is asked about, and how each series of readings meets the ionosphere."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from propagation.forecast.circuits import MAX_HOP_M, Circuit, LayerName, Link, destination
from propagation.geometry import Position
from receiver.advice.index import History, is_named
from receiver.advice.summaries import BACKSCATTER_SERIES
from receiver.errors import InputError
from receiver.settings import Settings
from receiver.settings.advice import Advice, UnsoundedPath


@dataclass(frozen=True)
class Request:
    """A sounder's path, or with `transmitter` one that nobody sounds."""

    name: str | None = None
    station: str | None = None
    transmitter: Position | None = None
    receiver: Position | None = None

    @classmethod
    def of(cls, path: UnsoundedPath, station: str | None) -> "Request":
        latitude, longitude = path.receiver_latitude_deg, path.receiver_longitude_deg
        receiver = None if latitude is None or longitude is None else (latitude, longitude)
        return cls(path.name, station, (path.latitude_deg, path.longitude_deg), receiver)

    def matches(self, history: History) -> bool:
        return is_named(history.station, self.station) and (
            self.transmitter is not None or is_named(history.sounder, self.name)
        )

    def among(self, histories: Sequence[History], settings: Settings | None) -> list[History]:
        """Those that match. Someone else's ionosonde must be named, unless there is no station."""
        matching = [history for history in histories if self.matches(history)]
        own = [history for history in matching if not history.is_external]
        is_named_by = self.station or (None if self.transmitter else self.name)
        return own if own or (settings and not is_named_by) else matching


@dataclass(frozen=True)
class Subject:
    station: str
    name: str
    simulated: bool
    link: Link | None
    #: The path's own soundings.
    history: History | None
    is_sounded: bool
    #: Where the occupancy was measured.
    station_position: Position | None

    def as_json(self) -> dict[str, Any]:
        values = {"distance_m": round(self.link.distance_m) if self.link else None}
        for role in ("transmitter", "receiver"):
            latitude, longitude = getattr(self.link, role, (None, None))
            values |= {f"{role}_latitude_deg": latitude, f"{role}_longitude_deg": longitude}
        return values


def resolve(request: Request, histories: Sequence[History], settings: Settings | None) -> Subject:
    matching = request.among(histories, settings)
    newest = max(matching, key=lambda history: history.time_s[-1], default=None)
    station = newest.station if newest else settings.station.name if settings else ""
    home = (newest.receiver if newest else None) or (settings and settings.station.position) or None
    simulated = bool(newest and newest.simulated)
    if request.transmitter:
        if not request.receiver and len({history.station for history in matching}) > 1:
            raise InputError("there are several stations: give --receiver or --station")
        if request.receiver and newest and newest.is_external:
            station, home = "", None
        if (receiver := request.receiver or home) is None:
            raise InputError("the station's position is unknown: give the path's receiver too")
        link = Link(request.transmitter, receiver)
        return Subject(station, request.name or "path", simulated, link, None, False, home)

    if len({(history.station, history.sounder) for history in matching}) > 1:
        raise InputError(f"choose a path with --sounder or --station: {listing(matching)}")
    name = newest.sounder if newest else request.name
    entries = [e for e in (settings.sounder if settings else []) if is_named(e.name, name)]
    if newest is None and len({entry.name for entry in entries}) != 1:
        raise InputError(
            f"there are no soundings{f' of {name!r}' if name else ''} up to that time"
            + (f". There are: {listing(histories)}" if histories else "")
        )
    mode = newest.mode if newest else entries[0].mode
    transmitter = newest.transmitter if newest else entries[0].position
    # What a sounder at the station serves is the path straight up.
    transmitter = transmitter if mode == "oblique" else home
    path = Link(transmitter, home) if transmitter and home else None
    name = newest.sounder if newest else entries[0].name
    return Subject(station, name, simulated, path, newest, True, home)


def listing(histories: Sequence[History]) -> str:
    names = {
        repr(h.sounder) + (f" at {h.station!r}" if h.station and not h.is_external else "")
        for h in histories
    }
    return ", ".join(sorted(names))


def circuit_of(history: History, series: str, settings: Advice) -> Circuit | None:
    """None for what no model describes, such as sporadic E, or where positions are missing."""
    if history.receiver is None:
        return None
    if history.mode == "vertical":
        hop_m = 1e3 * float(series.removeprefix("MUF")) if series.startswith("MUF") else 0.0
        return Circuit((history.receiver,), hop_m, extraordinary=False)
    if history.mode == "backscatter":
        distance_m, point = BACKSCATTER_SERIES[series], history.receiver
        for name, azimuth_deg in settings.azimuth_deg.items():
            if is_named(history.sounder, name):
                point = destination(history.receiver, azimuth_deg, distance_m / 2)
        return Circuit((point,), distance_m)
    if history.transmitter is None or not (mode := re.fullmatch(r"([1-9]\d?)([EF])", series)):
        return None
    layer: LayerName = "E" if mode[2] == "E" else "F"
    circuit = Link(history.transmitter, history.receiver).circuit(int(mode[1]), layer)
    return circuit if circuit.hop_m <= 1.25 * MAX_HOP_M[layer] else None
