"""The board as the page's scripts want it. Times are Unix seconds."""

from receiver.web import health
from receiver.web.board import Board, Sounding
from receiver.web.readings import Point
from receiver.web.shapes import Record


def overview(board: Board, wanted: str | None) -> Record:
    """The list of stations, and one of them in full: `wanted`, or else the first in contact."""
    names = sorted(board.stations)
    name = wanted if wanted in board.stations else None
    if name is None and names:
        name = max(names, key=lambda n: health.in_contact(board, board.stations[n]))
    return {
        "stations": [{"name": n, "healthy": not health.faults(board, n)} for n in names],
        "hub_faults": health.feed_faults(board) if board.hub else [],
        "station": None if name is None else _station(board, name),
    }


def point_view(point: Point) -> Record:
    return {**point._asdict(), "limits": point.limits and [x._asdict() for x in point.limits]}


def sounding_view(sounding: Sounding) -> Record:
    reading = sounding.reading
    if reading:
        modes = [{**mode, "points": mode["points"].tolist()} for mode in reading["modes"]]
        reading = {**reading, "modes": modes, "limits": [x._asdict() for x in reading["limits"]]}
    return {**sounding.picture.view(), "reading": reading}


def _station(board: Board, name: str) -> Record:
    station, live = board.stations[name], board.live()
    paths = sorted((key[1], path) for key, path in board.paths.items() if key[0] == name)
    return {
        "name": name,
        "now_s": health.now_s(board, station),
        "in_contact": health.in_contact(board, station),
        "faults": health.faults(board, name),
        "warnings": health.warnings(station.status),
        "status": station.status,
        "occupancy_time": station.occupancy and station.occupancy["start_time"],
        "detections": list(station.detections),
        "paths": [
            {
                "name": sounder,
                "live": live[name, sounder].sweep if (name, sounder) in live else None,
                "latest": path.latest and point_view(path.latest),
                "stale": health.is_stale(board, station, sounder, path),
                "missed": path.missed,
                "advice": path.advice,
            }
            for sounder, path in paths
        ],
    }
