"""The page's addresses. Those under /page/ serve its own scripts, and change along with them."""

import asyncio
import time
from collections.abc import Callable
from datetime import date
from importlib import resources
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from receiver.errors import InputError
from receiver.network.frames import strict_json
from receiver.network.requests import LinkError
from receiver.web import health, views
from receiver.web.archive import Archive
from receiver.web.board import Board, PathKey
from receiver.web.metrics import BoardCollector
from receiver.web.readings import Point
from receiver.web.table import history_csv
from timing.instants import to_datetime

Result = TypeVar("Result")

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES[".svg"] = "image/svg+xml"
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_DAY_S = 86400
_ARCHIVE_PATIENCE_S = 30.0
_CSV_PATIENCE_S = 120.0


class Routes:
    def __init__(self, board: Board, archive: Archive) -> None:
        self._board, self._archive = board, archive
        self._registry = CollectorRegistry()
        self._registry.register(BoardCollector(board))
        # Read once, so that no request ever names a file on the disk.
        self._files = {
            file.name: file.read_bytes()
            for file in resources.files("receiver.web").joinpath("static").iterdir()
            if PurePath(file.name).suffix in _TYPES
        }

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._file),
            web.get("/healthz", self._healthz),
            web.get("/metrics", self._metrics),
            web.get("/history.csv", self._csv),
            web.get("/page/overview", self._overview),
            web.get("/page/live", self._live),
            web.get("/page/sounding", self._sounding),
            web.get("/page/history", self._history),
            web.get("/page/days", self._days),
            web.get("/page/occupancy", self._occupancy),
            web.get("/page/{file}", self._file),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info.get("file", "index.html")) not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _healthz(self, request: web.Request) -> web.Response:
        with self._board.lock:
            if (name := request.query.get("station")) is None:
                faults = health.feed_faults(self._board)
            elif name in self._board.stations:
                faults = health.faults(self._board, name)
            else:
                faults = ["nothing has come from this station"]
        return _json({"healthy": not faults, "faults": faults}, 503 if faults else 200)

    async def _metrics(self, _: web.Request) -> web.Response:
        body = generate_latest(self._registry)
        return web.Response(body=body, headers={"Content-Type": _METRICS_TYPE})

    async def _overview(self, request: web.Request) -> web.Response:
        with self._board.lock:
            return _json(views.overview(self._board, request.query.get("station")))

    async def _live(self, request: web.Request) -> web.Response:
        """The sweep under way. Of the one that began at `time`, only the columns from `first`."""
        first, time_s = _parameter(request, "first", int), _parameter(request, "time", float)
        with self._board.lock:
            if (picture := self._board.live().get(_path(request))) is None:
                return _json(None)
            return _json(picture.view(max(first, 0) * (picture.sweep["start_time"] == time_s)))

    async def _sounding(self, request: web.Request) -> web.Response:
        key = *_path(request), _parameter(request, "time", float)
        with self._board.lock:
            sounding = self._board.finished.get(key)
        identifier = _parameter(request, "id", str)
        sounding = sounding or await self._ask(lambda: self._archive.sounding(identifier))
        return _json(views.sounding_view(sounding))

    async def _occupancy(self, request: web.Request) -> web.Response:
        with self._board.lock:
            station = self._board.stations.get(_parameter(request, "station", str))
            spectrum = (station and station.occupancy) or {}
        return _json(
            {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in spectrum.items()}
        )

    async def _days(self, request: web.Request) -> web.Response:
        path = _path(request)
        return _json(await self._ask(lambda: self._archive.days(path)))

    async def _history(self, request: web.Request) -> web.Response:
        """Without the archive, what the feed has carried lately."""
        path, span_s = _path(request), self._span_s(request)
        try:
            (points, complete), error = await self._archived(path, span_s), None
        except (web.HTTPServiceUnavailable, web.HTTPNotFound) as refusal:
            points, complete, error = [], True, refusal.text
        listed = [views.point_view(point) for point in self._with_recent(path, span_s, points)]
        return _json({"points": listed, "complete": complete, "error": error})

    async def _csv(self, request: web.Request) -> web.Response:
        path, span_s = _path(request), self._span_s(request)
        deadline_s = time.monotonic() + _CSV_PATIENCE_S
        while not (found := await self._archived(path, span_s))[1]:
            if time.monotonic() > deadline_s:
                raise web.HTTPServiceUnavailable(text="The archive is still being read. Ask again.")
        # With a mark, so that spreadsheets take names for UTF-8.
        body = history_csv(path, self._with_recent(path, span_s, found[0])).encode("utf-8-sig")
        headers = {"Content-Disposition": 'attachment; filename="history.csv"'}
        return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)

    def _span_s(self, request: web.Request) -> tuple[float, float]:
        """The UTC `date`, or else the last 24 hours."""
        if "date" in request.query:
            start_s = (_parameter(request, "date", _date) - date(1970, 1, 1)).days * _DAY_S
            return start_s, start_s + _DAY_S - 5e-4
        with self._board.lock:
            if (station := self._board.stations.get(_path(request)[0])) is None:
                raise web.HTTPNotFound(text="Nothing has come from this station.")
            # A replay may run faster than this clock.
            end_s = health.now_s(self._board, station) + 60
        return end_s - _DAY_S, end_s

    async def _archived(
        self, path: PathKey, span_s: tuple[float, float]
    ) -> tuple[list[Point], bool]:
        dates = sorted({to_datetime(time_s).date() for time_s in span_s}, reverse=True)
        days = await self._ask(lambda: [self._archive.day(path, day) for day in dates])
        return [point for points, _ in days for point in points], all(done for _, done in days)

    def _with_recent(
        self, path: PathKey, span_s: tuple[float, float], points: list[Point]
    ) -> list[Point]:
        with self._board.lock:
            known = self._board.paths.get(path)
            recent = list(known.points.values()) if known else []
        # Of two for one sweep, the later in this order stays: a scaled one, and the archive's.
        ordered = sorted([*recent, *points], key=lambda p: (p.time_s, p.limits is not None))
        return list({p.time_s: p for p in ordered if span_s[0] <= p.time_s <= span_s[1]}.values())

    async def _ask(self, job: Callable[[], Result]) -> Result:
        try:
            async with asyncio.timeout(_ARCHIVE_PATIENCE_S):
                return await asyncio.wrap_future(self._archive.submit(job))
        except (LinkError, TimeoutError) as error:
            raise web.HTTPServiceUnavailable(text="The archive does not answer.") from error
        except (InputError, ValueError) as error:
            raise web.HTTPNotFound(text="The archive has no readable file for this.") from error


def _json(value: Any, status: int = 200) -> web.Response:
    response = web.json_response(text=strict_json(value), status=status)
    response.enable_compression()
    return response


def _parameter(request: web.Request, name: str, kind: Callable[[str], Result]) -> Result:
    try:
        return kind(request.query[name])
    except (KeyError, ValueError) as error:
        raise web.HTTPBadRequest(text=f"The parameter {name} is missing or malformed.") from error


def _path(request: web.Request) -> PathKey:
    return _parameter(request, "station", str), _parameter(request, "sounder", str)


def _date(text: str) -> date:
    if not 1970 <= (day := date.fromisoformat(text)).year < 9999:
        raise ValueError(text)
    return day
