"""What is old and what is wrong. The page, /healthz and /metrics all go by this."""

import time

from receiver.web.board import Board, Path, Station
from receiver.web.shapes import Record

SILENT_AFTER_S = 10.0
# For a path whose schedule is unknown.
_STALE_AFTER_S = 3600.0
_PROCESSING_S = 15.0
_STATES = {
    "starting": "the station is starting",
    "no_samples": "the radio delivers no samples",
    "stopped": "the station has stopped",
}


def silent_s(board: Board, station: Station) -> float | None:
    return None if station.heard_s is None else board.clock() - station.heard_s


def in_contact(board: Board, station: Station) -> bool:
    return station.heard_s is not None and board.clock() - station.heard_s < SILENT_AFTER_S


def now_s(board: Board, station: Station) -> float:
    """By the samples, since a recording has a time of its own. It runs on when they stop."""
    if (stream_s := station.status["stream_time"]) is None:
        return time.time()
    return float(stream_s + board.clock() - station.advanced_s)


def patience_s(station: Station, sounder: str) -> float | None:
    """From the start of one ionogram until the next two are overdue. None if none is scheduled."""
    waits = [
        2 * sweep["period_s"] + (sweep["stop_hz"] or 0) / sweep["rate_hz_per_s"] + _PROCESSING_S
        for sweep in station.status["upcoming"]
        if sweep["sounder"] == sounder and sweep["period_s"] and sweep["rate_hz_per_s"]
    ]
    return min(waits, default=None)


def is_stale(board: Board, station: Station, sounder: str, path: Path) -> bool:
    limit_s = patience_s(station, sounder) or _STALE_AFTER_S
    return path.latest is not None and now_s(board, station) - path.latest.time_s > limit_s


def faults(board: Board, name: str) -> list[str]:
    """Why this station needs attention now."""
    station = board.stations[name]
    found = _own_faults(board, station)
    if in_contact(board, station) and _is_barren(board, name):
        found.append("no ionogram has come for two periods of the schedule")
    return found


def warnings(status: Record) -> list[str]:
    """What makes the data worse without stopping it."""
    gps = status["gps"]["state"]
    found = [
        status["time_warnings"],
        # The host's clock means nothing to a recording or the simulator.
        status["clock"]["warnings"] if status["radio"]["name"] else None,
        f"GPS: {status['gps']['error'] or gps}" if gps not in (None, "fix", "time_only") else None,
        *(f"{part}: {e}" for part in ("scaling", "uplink") if (e := status[part]["error"])),
        *status["problems"],
    ]
    return list(dict.fromkeys(filter(None, found)))


def feed_faults(board: Board) -> list[str]:
    """Of whatever the page is connected to. A hub is not to blame for its stations."""
    if board.hub:
        return _own_faults(board, board.hub)
    heard = {name: s.heard_s for name, s in board.stations.items() if s.heard_s is not None}
    return faults(board, max(heard, key=heard.__getitem__)) if heard else ["no status has come yet"]


def _own_faults(board: Board, station: Station) -> list[str]:
    status = station.status
    if station.heard_s is None:
        return ["no status has come yet"]
    found = [_STATES[status["state"]]] if status["state"] in _STATES else []
    if not in_contact(board, station):
        return [*found, f"no status for {silent_s(board, station):.0f} s"]
    errors = {part: status[part]["error"] for part in ("archive", "disk")}
    errors["radio"] = status["radio"]["fault"]
    return found + [f"{part}: {error}" for part, error in errors.items() if error]


def _is_barren(board: Board, name: str) -> bool:
    station, overdue = board.stations[name], []
    for sounder in {sweep["sounder"] for sweep in station.status["upcoming"]}:
        path, limit_s = board.paths.get((name, sounder)), patience_s(station, sounder)
        if path and limit_s and station.since_s is not None:
            last_s = max(path.latest.time_s if path.latest else 0, station.since_s)
            overdue.append(now_s(board, station) - last_s > limit_s)
    return bool(overdue) and all(overdue)
