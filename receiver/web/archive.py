"""The page's questions to the archive, asked one at a time by a thread of their own."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from typing import Any, TypeVar

from receiver.errors import InputError
from receiver.network.client import Client, Entry
from receiver.network.requests import LinkError
from receiver.web.board import MAX_PATHS, Board, PathKey, Sounding
from receiver.web.pictures import Picture
from receiver.web.readings import Point, point_of, stored_reading
from receiver.web.recent import Recent
from receiver.web.shapes import instant, text
from receiver.web.site import Upstream

log = logging.getLogger(__name__)

Result = TypeVar("Result")

#: One every ten seconds. Of a day with more, the newest are shown.
MAX_DAY_POINTS = 8640
_CACHED_DAYS, _CACHED_SOUNDINGS = 16, 16
_MAX_WAITING = 32
_TIMEOUT_S = 5.0
# Each header costs the station a file to open, so a day is read in slices of this long.
_SLICE_S = 0.5
_LATEST_EVERY_S, _RETRY_S = 60.0, 3.0
# Values that were late are added to a file soon after it is stored.
_UNSCALED_NEWEST = 3


class Archive:
    """`day`, `days` and `sounding` are for `submit`. They raise LinkError or InputError."""

    def __init__(self, upstream: Upstream, board: Board) -> None:
        self._board = board
        self._client = Client(
            upstream.endpoint,
            key_file=upstream.key_file,
            server_key=upstream.server_key,
            timeout_s=_TIMEOUT_S,
        )
        self._days: Recent[tuple[PathKey, date], dict[str, Point]] = Recent(_CACHED_DAYS)
        self._soundings: Recent[str, Sounding] = Recent(_CACHED_SOUNDINGS)
        self._jobs: queue.Queue[tuple[Callable[[], Any], Future[Any]]] = queue.Queue(_MAX_WAITING)
        self._closed = False
        threading.Thread(target=self._run, name="archive", daemon=True).start()

    def submit(self, job: Callable[[], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            self._jobs.put_nowait((job, future))
        except queue.Full:
            future.set_exception(LinkError("the archive has too many questions waiting"))
        return future

    def close(self) -> None:
        """Does not wait for an answer that is on its way."""
        self._closed = True

    def day(self, path: PathKey, day: date) -> tuple[list[Point], bool]:
        """Every sounding of a UTC date, and whether all their values have been read yet."""
        since = datetime(day.year, day.month, day.day, tzinfo=UTC)
        listing = self._client.entries(
            since, since + timedelta(days=1), station=path[0], sounder=path[1], newest_first=True
        )
        entries = list(islice(listing, MAX_DAY_POINTS))
        known = self._days.get((path, day), {})
        known = self._days.put((path, day), {e.id: known[e.id] for e in entries if e.id in known})
        deadline_s, points = time.monotonic() + _SLICE_S, []
        for place, entry in enumerate(entries):
            point = known.get(entry.id)
            wanted = point is None or (point.limits is None and place < _UNSCALED_NEWEST)
            if wanted and time.monotonic() < deadline_s and (point := self._read(entry)):
                known[entry.id] = point
            if point := point or _point_of(entry):
                points.append(point)
        if points:
            self._board.take_point(path, points[0])
        return points[::-1], len(known) == len(points)

    def days(self, path: PathKey) -> list[str]:
        return sorted(self._client.days(station=path[0], sounder=path[1]))

    def sounding(self, id: str) -> Sounding:
        sounding = self._soundings.get(id)
        if sounding is None or sounding.reading is None:
            ionogram = self._client.fetch(id)
            sounding = Sounding(Picture.of(ionogram), stored_reading(ionogram.attributes))
        return self._soundings.put(id, sounding)

    def _read(self, entry: Entry) -> Point | None:
        try:
            header = self._client.header(entry.id)
        except InputError as error:
            log.warning("%s", error)
            header = {}
        return _point_of(replace(entry, header=header))

    def _run(self) -> None:
        due_s = 0.0
        with self._client:
            while not self._closed:
                # Until a frame has come there is nobody to ask.
                if self._board.frames and time.monotonic() >= due_s:
                    rest_s = _LATEST_EVERY_S if self._catch_up() else _RETRY_S
                    due_s = time.monotonic() + rest_s
                try:
                    job, future = self._jobs.get(timeout=0.2)
                except queue.Empty:
                    continue
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(job())
                    except Exception as error:  # noqa: BLE001 (raised again where it was asked)
                        future.set_exception(error)

    def _catch_up(self) -> bool:
        """What came before the page started, or while its link was down."""
        try:
            for entry in self._client.latest()[-MAX_PATHS:]:
                station, sounder = text(entry.station), text(entry.sounder)
                if station and sounder and (point := _point_of(entry)):
                    self._board.take_point((station, sounder), point)
        except (LinkError, InputError) as error:
            log.warning("cannot read the archive yet: %s", error)
            return False
        return True


def _point_of(entry: Entry) -> Point | None:
    if (time_s := instant(entry.start_time)) is None:
        return None
    return point_of(time_s, text(entry.id), stored_reading(entry.header or {}))
