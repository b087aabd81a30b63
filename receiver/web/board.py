"""The newest of everything that the feed has carried. Every collection here has a fixed limit."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from receiver.archive.naming import relative_path
from receiver.network.frames import Frame, FrameError
from receiver.web import shapes
from receiver.web.pictures import Picture, spectrum_of, sweep_of
from receiver.web.readings import Point, point_of, reading_of, stored_reading
from receiver.web.recent import Recent
from receiver.web.shapes import Record, keep

MAX_STATIONS, MAX_PATHS = 1000, 2000
# Of up to 0.7 MB each. Finished ones that do not fit come from the archive when they are asked for.
MAX_LIVE, MAX_FINISHED = 64, 64
# The day's history is in the archive; these bridge the time until it is, or a full disk.
_RECENT_POINTS = 24
_MAX_DETECTIONS = 8
# A live picture without a new column for this long has lost its end.
_ABANDONED_S = 60.0

#: Station and sounder; for a sweep also its start.
PathKey: TypeAlias = tuple[str, str]
SweepKey: TypeAlias = tuple[str, str, float]


@dataclass
class Station:
    status: Record = field(default_factory=lambda: keep({}, shapes.STATUS))
    #: By the board's clock: the last status, and the last one in which the stream had moved on.
    heard_s: float | None = None
    advanced_s: float = 0.0
    #: The stream's time at its first status of this run.
    since_s: float | None = None
    occupancy: Record | None = None
    detections: deque[Record] = field(default_factory=lambda: deque(maxlen=_MAX_DETECTIONS))


@dataclass
class Path:
    points: dict[float, Point] = field(default_factory=dict)
    missed: Record | None = None
    advice: Record | None = None

    @property
    def latest(self) -> Point | None:
        return next(reversed(self.points.values()), None)

    def add(self, point: Point) -> None:
        known = self.points.get(point.time_s, point)
        best = known if point.limits is None else point
        self.points[point.time_s] = best._replace(id=point.id or known.id)
        self.points = dict(sorted(self.points.items())[-_RECENT_POINTS:])


@dataclass
class Sounding:
    picture: Picture
    reading: Record | None = None


class Board:
    """Writers take `lock` by themselves; readers hold it while they look."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.lock = threading.RLock()
        self.stations: Recent[str, Station] = Recent(MAX_STATIONS)
        self.paths: Recent[PathKey, Path] = Recent(MAX_PATHS)
        self.finished: Recent[SweepKey, Sounding] = Recent(MAX_FINISHED)
        self.hub: Station | None = None
        self.frames = self.refused_frames = self.lost_frames = 0
        self._live: dict[SweepKey, tuple[Picture, float]] = {}

    def take(self, frame: Frame) -> None:
        """Raises ValueError if the frame is not what its kind promises."""
        with self.lock:
            self.frames += 1
            match frame.kind:
                case "status":
                    self._take_status(self._station(frame.header["station"]), frame)
                case "hub":
                    self.hub = self.hub or Station()
                    self._take_status(self.hub, frame)
                case "column":
                    self._take_column(frame)
                case "ionogram":
                    self._take_ionogram(frame)
                case "scaled":
                    self._take_reading(_key(sweep_of(frame.header)), reading_of(frame.header))
                case "missed":
                    self._path_of(frame).missed = keep(frame.header, shapes.MISSED)
                case "advice":
                    self._path_of(frame).advice = keep(frame.header, shapes.ADVICE)
                case "occupancy":
                    self._station(frame.header["station"]).occupancy = spectrum_of(frame)
                case "detection":
                    found = keep(frame.header, shapes.DETECTION)
                    self._station(frame.header["station"]).detections.appendleft(found)

    def take_point(self, path: PathKey, point: Point) -> None:
        """An ionogram that is in the archive."""
        with self.lock:
            self._path(*path).add(point)

    def live(self) -> dict[PathKey, Picture]:
        """Where two sweeps of a path are on the air, the one that began first."""
        oldest_s = self.clock() - _ABANDONED_S
        self._live = {key: item for key, item in self._live.items() if item[1] > oldest_s}
        return {key[:2]: self._live[key][0] for key in sorted(self._live, reverse=True)}

    def _station(self, name: str) -> Station:
        return self.stations.put(name, self.stations.get(name) or Station())

    def _path(self, station: str, sounder: str) -> Path:
        self._station(station)
        return self.paths.put((station, sounder), self.paths.get((station, sounder)) or Path())

    def _path_of(self, frame: Frame) -> Path:
        if not (sounder := shapes.text(frame.header.get("sounder"))):
            raise FrameError(f"a frame of the kind {frame.kind} names its sounder")
        return self._path(frame.header["station"], sounder)

    def _take_status(self, station: Station, frame: Frame) -> None:
        status, before = keep(frame.header, shapes.STATUS), station.status
        station.status, station.heard_s = status, self.clock()
        if status["stream_time"] != before["stream_time"]:
            station.advanced_s = self.clock()
        if station.since_s is None or (status["uptime_s"] or 0) < (before["uptime_s"] or 0):
            station.since_s = status["stream_time"]
        for sweep in status["upcoming"]:
            if sweep["sounder"]:
                self._path(frame.header["station"], sweep["sounder"])

    def _take_column(self, frame: Frame) -> None:
        key = _key(sweep := sweep_of(frame.header))
        # On a poor clock, a sweep may be begun again with another chirp time.
        if key in self._live and self._live[key][0].sweep["chirp_time"] == sweep["chirp_time"]:
            picture = self._live[key][0]
        else:
            self._path_of(frame)
            self.live()
            if len(self._live) >= MAX_LIVE:
                return
            if "delay_s" not in frame.arrays or frame.arrays["delay_s"].ndim != 1:
                raise FrameError("a column lists its delays")
            picture = Picture(sweep, frame.arrays["delay_s"])
        picture.add(frame)
        self._live[key] = picture, self.clock()

    def _take_ionogram(self, frame: Frame) -> None:
        picture = Picture.of(ionogram := frame.ionogram())
        key = _key(picture.sweep)
        identifier = relative_path(ionogram).as_posix()
        self._live.pop(key, None)
        self.finished.put(key, Sounding(picture))
        self._path(*key[:2]).add(Point(key[2], identifier, bool(picture.sweep["simulated"])))
        if reading := stored_reading(frame.header):
            self._take_reading(key, reading)

    def _take_reading(self, key: SweepKey, reading: Record) -> None:
        self._path(*key[:2]).add(point_of(key[2], None, reading))
        if key in self.finished:
            self.finished[key].reading = reading


def _key(sweep: Record) -> SweepKey:
    return sweep["station"], sweep["sounder"], sweep["start_time"]
