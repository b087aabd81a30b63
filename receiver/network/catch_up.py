"""Answer subscribers' questions about the archive, a bounded page at a time."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from typing import Annotated, Any, Literal
from urllib.parse import unquote

import h5py
import zmq
from pydantic import Field, TypeAdapter

from receiver.archive.catalogue import Catalogue, File, Folder
from receiver.archive.naming import ProductName, parse_name, safe_name
from receiver.archive.netcdf import read_attributes, read_netcdf
from receiver.errors import InputError
from receiver.network.endpoints import CATCH_UP_SUFFIX
from receiver.network.frames import MAX_HEADER_BYTES, encode, frame_of, strict_json
from receiver.network.requests import Message, pack, respond
from receiver.network.sockets import Door, Socket
from receiver.settings.base import Section
from receiver.settings.outputs import Publish
from timing.instants import NS_PER_S, format_instant, parse_instant

MAX_PAGE_ENTRIES = 500
# Each header means opening a file, while other subscribers wait.
MAX_PAGE_HEADERS = 50
_DAY_MS = 86_400_000


class Selection(Section):
    station: str | None = None
    sounder: str | None = None

    def covers(self, station: str, sounder: str) -> bool:
        return (self.station is None or safe_name(self.station) == station) and (
            self.sounder is None or safe_name(self.sounder) == sounder
        )


class Listing(Selection):
    request: Literal["list", "latest"]
    since: str | None = None
    until: str | None = None
    stored_since: str | None = None
    newest_first: bool = False
    headers: bool = False
    #: The `next` of the page before.
    after: str | None = None
    limit: Annotated[int, Field(gt=0)] = MAX_PAGE_ENTRIES


class Days(Selection):
    request: Literal["days"]


class Single(Section):
    request: Literal["header", "ionogram"]
    id: str


_REQUEST: TypeAdapter[Listing | Days | Single] = TypeAdapter(
    Annotated[Listing | Days | Single, Field(discriminator="request")]
)


def open_catch_up(door: Door, publish: Publish) -> tuple[Socket, int | None]:
    """The socket and its port. It listens on the same address as the feed."""
    tcp = publish.bind.startswith("tcp://")
    host = publish.bind.rpartition(":")[0]
    endpoint = f"{host}:{publish.catch_up_port or '*'}" if tcp else publish.bind + CATCH_UP_SUFFIX
    # Short queues: a peer that asks without listening must not pile up ionograms here.
    socket = door.listen(
        zmq.REP, endpoint, "[publish] catch_up_port", maxmsgsize=4096, sndhwm=4, rcvhwm=4
    )
    bound = socket.getsockopt_string(zmq.LAST_ENDPOINT)
    return socket, int(bound.rpartition(":")[2]) if tcp else None


def ionogram_name(identifier: str) -> ProductName:
    name = parse_name(identifier)
    if name is None or not name.is_ionogram:
        raise InputError(f"{identifier!r:.200} is not the id of an ionogram")
    return name


class CatchUp:
    def __init__(self, catalogue: Catalogue, socket: Socket) -> None:
        self._catalogue, self._socket = catalogue, socket

    def serve(self, timeout_s: float) -> None:
        """Answer one request, if one comes."""
        self._socket.rcvtimeo = int(timeout_s * 1000)
        try:
            parts = self._socket.recv_multipart()
        except zmq.Again:
            return
        reply = pack(*respond(self._answer, parts))
        # Makes the socket notice that earlier replies have left. Without it about one quick reply
        # in 5,000 finds the short queue full, and is dropped.
        self._socket.getsockopt(zmq.EVENTS)
        self._socket.send_multipart(reply)

    def _answer(self, fields: dict[str, Any], _: list[bytes]) -> Message:
        request = _REQUEST.validate_python(fields)
        if isinstance(request, Listing):
            return self._page(request), ()
        if isinstance(request, Days):
            counts = {
                day: sum(n for path, n in folder.counts.items() if request.covers(*path))
                for day, folder in self._catalogue.refresh().items()
            }
            return {"days": {day: count for day, count in counts.items() if count}}, ()
        name = ionogram_name(request.id)
        path = self._catalogue.root / name.path
        if not path.is_file() or path.is_symlink() or path.parent.is_symlink():
            raise InputError(f"{name.path} is not in the archive")
        if request.request == "header":
            return {"header": self._header(name)}, ()
        try:
            return {}, encode(frame_of(read_netcdf(path)))
        except InputError as error:
            # Where the archive lies is no business of the peer's.
            raise InputError(str(error).replace(str(path), name.path)) from error

    def _page(self, request: Listing) -> dict[str, Any]:
        self._catalogue.refresh()
        # Read before the listing, which another thread may renew at any time.
        complete_ns = self._catalogue.complete_ns
        files = self._select(request, self._catalogue.refresh())
        limit = min(request.limit, MAX_PAGE_HEADERS if request.headers else MAX_PAGE_ENTRIES)
        entries, size_bytes = [], 0
        for file in islice(files, limit):
            entries.append(self._entry(file, request.headers))
            size_bytes += len(strict_json(entries[-1]))
            if size_bytes > MAX_HEADER_BYTES // 4:
                break
        return {
            "ionograms": entries,
            "next": entries[-1]["id"] if next(files, None) else None,
            "complete_until": format_instant(Fraction(complete_ns, NS_PER_S)),
        }

    def _select(self, request: Listing, folders: dict[str, Folder]) -> Iterator[File]:
        # Names hold the time rounded down to the millisecond.
        first_ms = parse_instant(request.since) * 1000 // 1 if request.since else -math.inf
        end_ms = parse_instant(request.until) * 1000 // 1 if request.until else math.inf
        stored_ns = parse_instant(request.stored_since) * NS_PER_S if request.stored_since else 0
        after = ionogram_name(request.after) if request.after else None
        order = -1 if request.newest_first else 1
        if after and request.newest_first:
            end_ms = min(end_ms, after.time_ms + 1)
        elif after:
            first_ms = max(first_ms, after.time_ms)
        latest: dict[tuple[str, str], File] = {}
        days = []
        for day, folder in folders.items():
            wanted = {path: file for path, file in folder.latest.items() if request.covers(*path)}
            latest |= wanted
            if wanted and folder.stored_ns >= stored_ns:
                midnight_ms = next(iter(wanted.values())).name.time_ms // _DAY_MS * _DAY_MS
                days += [day] if first_ms - _DAY_MS < midnight_ms < end_ms else []
        listings = (
            [sorted(latest.values())]
            if request.request == "latest"
            else map(self._catalogue.files, days[::order])
        )
        for listing in listings:
            for file in listing[::order]:
                name = file.name
                if (
                    name.is_ionogram
                    and (name.station, name.sounder) in latest
                    and first_ms <= name.time_ms < end_ms
                    and file.stored_ns >= stored_ns
                    and (not after or (name < after if request.newest_first else name > after))
                ):
                    yield file

    def _entry(self, file: File, with_header: bool) -> dict[str, Any]:
        name = file.name
        entry: dict[str, Any] = {
            "id": name.path,
            "station": unquote(name.station),
            "sounder": unquote(name.sounder),
            "start_time": format_instant(Fraction(name.time_ms, 1000)),
            "size_bytes": file.size_bytes,
        }
        # A long name is cut short in the file's name, so must come from within.
        if with_header or "~" in name.path:
            try:
                header = self._header(name)
            except InputError as error:
                return entry | {"error": str(error)}
            entry |= {key: str(header[key]) for key in ("station", "sounder") if key in header}
            entry |= {"header": header} if with_header else {}
        return entry

    def _header(self, name: ProductName) -> dict[str, Any]:
        try:
            with h5py.File(self._catalogue.root / name.path, "r") as file:
                return read_attributes(file)
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{name.path} is not a readable netCDF-4 file") from error
