"""Read the archive of a station or a hub, and follow it without gaps."""

import logging
import math
import os
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any, Self

from receiver.archive.naming import checked_name
from receiver.errors import InputError
from receiver.ionogram import Ionogram
from receiver.network.endpoints import CATCH_UP_SUFFIX, IPC
from receiver.network.frames import Frame, FrameError, decode, topic
from receiver.network.keys import credentials
from receiver.network.requests import LinkError, Message, Requester
from receiver.network.subscriber import Subscriber
from timing.instants import parse_instant

log = logging.getLogger(__name__)

_CHECK_EVERY_S = 2.0
_POLL_S = 0.1
_REMEMBERED_IDS = 100_000
# An ionogram of 10 MB takes this long at 400 kbit/s. A broken connection is noticed sooner.
_TRANSFER_S = 200.0


@dataclass(frozen=True)
class Entry:
    """An archived ionogram, without its arrays."""

    #: Stays the same for ever, at the station and at its hub.
    id: str
    station: str
    sounder: str
    #: When the sweep left `start_hz`, to the millisecond.
    start_time: str
    size_bytes: int
    #: The file's attributes, if they were asked for and the file is readable.
    header: dict[str, Any] | None = field(default=None, repr=False, compare=False)


class Client:
    """`endpoint` is the one that publishes frames. For use from one thread at a time.

    Times are ISO 8601 text or datetimes, in UTC unless they say otherwise. Methods raise LinkError
    if there is no answer, after which they may be called again, and InputError for a bad request.
    """

    def __init__(
        self,
        endpoint: str,
        *,
        key_file: str | os.PathLike[str] | None = None,
        server_key: str | None = None,
        timeout_s: float = 15.0,
    ) -> None:
        self._endpoint, self._timeout_s = endpoint, timeout_s
        self._subscribe = partial(Subscriber, endpoint, key_file=key_file, server_key=server_key)
        self._requester = Requester(self._locate, credentials(key_file, server_key))

    def latest(self, *, station: str | None = None, sounder: str | None = None) -> list[Entry]:
        """The last ionogram of each path, with its header."""
        query = {"request": "latest", "station": station, "sounder": sounder, "headers": True}
        return [entry for entries, _ in self._pages(query) for entry in entries]

    def entries(
        self,
        since: str | datetime | None = None,
        until: str | datetime | None = None,
        *,
        station: str | None = None,
        sounder: str | None = None,
        headers: bool = False,
        newest_first: bool = False,
    ) -> Iterator[Entry]:
        """Sweeps that started from `since` to before `until`. Pages are fetched as you go."""
        query = {"request": "list", "since": _text(since), "until": _text(until)}
        choice = {"station": station, "sounder": sounder}
        form = {"headers": headers, "newest_first": newest_first}
        for entries, _ in self._pages({**query, **choice, **form}):
            yield from entries

    def days(self, *, station: str | None = None, sounder: str | None = None) -> dict[str, int]:
        """How many ionograms there are for each UTC date, such as "2026-03-20"."""
        return self._object({"request": "days", "station": station, "sounder": sounder}, "days")

    def header(self, id: str) -> dict[str, Any]:
        return self._object({"request": "header", "id": id}, "header")

    def fetch(self, id: str) -> Ionogram:
        return self._frame(id).ionogram()

    def follow(
        self,
        since: str | datetime | None = None,
        *,
        station: str | None = None,
        sounder: str | None = None,
    ) -> Iterator[Ionogram]:
        """Everything from `since`, or else the latest of each path; then each new one, for ever.

        Each comes once. What a broken link or a restart kept from the feed comes from the archive.
        """
        for frame in follow_frames(self, since, station, sounder):
            if frame:
                yield frame.ionogram()

    def close(self) -> None:
        self._requester.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, query: dict[str, Any], extra_s: float = 0.0) -> Message:
        return self._requester.ask(query, (), self._timeout_s + extra_s)

    def _object(self, query: dict[str, Any], key: str) -> dict[str, Any]:
        if isinstance(value := self._ask(query)[0].get(key), dict):
            return value
        raise LinkError(f"{self._endpoint}: the reply has no {key}")

    def _frame(self, id: str) -> Frame:
        # A quick question first, so that the long wait is only ever for a server that is there.
        self.header(id)
        return decode(self._ask({"request": "ionogram", "id": id}, _TRANSFER_S)[1])

    def _pages(self, query: dict[str, Any]) -> Iterator[tuple[list[Entry], str]]:
        after = None
        while True:
            page, _ = self._ask({**query, "after": after})
            try:
                entries = [_entry(fields) for fields in page["ionograms"]]
                after, complete_until = page["next"], str(page["complete_until"])
            except (KeyError, TypeError, ValueError, OverflowError) as error:
                raise LinkError(f"{self._endpoint}: malformed page: {error!r:.200}") from error
            yield entries, complete_until
            if after is None:
                return

    def _locate(self) -> str:
        if self._endpoint.startswith(IPC):
            return self._endpoint + CATCH_UP_SUFFIX
        deadline_s = time.monotonic() + self._timeout_s
        with self._subscribe(["status/", "hub/"]) as subscriber:
            while (left_s := deadline_s - time.monotonic()) > 0:
                with suppress(FrameError):
                    frame = subscriber.receive(left_s)
                    port = frame.header.get("catch_up_port") if frame else None
                    # Only a port is taken from the network, never a host.
                    if type(port) is int and 0 < port < 65536:
                        return f"{self._endpoint.rpartition(':')[0]}:{port}"
        raise LinkError(
            f"{self._endpoint}: no station or hub answered in {self._timeout_s:g} s; "
            "check the endpoint and the keys"
        )


def follow_frames(
    client: Client, since: str | datetime | None, station: str | None, sounder: str | None
) -> Iterator[Frame | None]:
    """What `Client.follow` gives, as frames, with None now and then while nothing comes."""
    start = _text(since)
    first_ms = parse_instant(start) * 1000 // 1 if start else -math.inf
    query = {"request": "list" if start else "latest", "since": start}
    query |= {"station": station, "sounder": sounder}
    seen: OrderedDict[str, None] = OrderedDict()
    # Without `since`, each path begins at the ionogram that was its latest.
    begins: dict[tuple[str, str], str] = {}

    def unseen(frame: Frame) -> bool:
        name = checked_name(frame.ionogram())
        if name.path in seen or name.time_ms < first_ms:
            return False
        seen[name.path] = None
        if len(seen) > _REMEMBERED_IDS:
            seen.popitem(last=False)
        return sounder in (None, frame.header["sounder"])

    def from_archive() -> Iterator[Frame]:
        marks = []
        for entries, complete_until in client._pages(query):
            marks.append(complete_until)
            for entry in entries:
                if query["request"] == "latest":
                    begins[entry.station, entry.sounder] = entry.start_time
                if entry.start_time < begins.get((entry.station, entry.sounder), ""):
                    continue
                try:
                    if entry.id not in seen and unseen(frame := client._frame(entry.id)):
                        yield frame
                except (InputError, ValueError) as error:
                    log.warning("skipped %r: %s", entry.id, error)
                    seen[entry.id] = None
        # By arrival, not by sweep: a hub may be handed last week's ionograms today.
        query.update(request="list", stored_since=marks[0])

    check_s, fault = 0.0, None
    with client._subscribe([topic("ionogram", station)]) as live:
        while True:
            if time.monotonic() >= check_s:
                try:
                    yield from from_archive()
                    fault = None
                except LinkError as error:
                    if fault is None:
                        log.warning("cannot catch up yet: %s", error)
                    fault = error
                check_s = time.monotonic() + _CHECK_EVERY_S
            try:
                frame = live.receive(_POLL_S)
                yield frame if frame and unseen(frame) else None
            except ValueError as error:
                log.warning("ignored a frame: %s", error)


def _entry(fields: dict[str, Any]) -> Entry:
    identifier, station, sounder, start_time = (
        str(fields[key]) for key in ("id", "station", "sounder", "start_time")
    )
    header = dict(fields["header"]) if "header" in fields else None
    return Entry(identifier, station, sounder, start_time, int(fields["size_bytes"]), header)


def _text(instant: str | datetime | None) -> str | None:
    if instant is None:
        return None
    text = instant.isoformat() if isinstance(instant, datetime) else instant
    try:
        parse_instant(text)
    except ValueError as error:
        raise InputError(str(error)) from error
    return text
