"""The hub's side of delivery: say which ionograms are wanted, and store those that come."""

import os
import time
from contextlib import suppress
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, TypeAdapter

from receiver.archive.catalogue import Catalogue
from receiver.archive.naming import ProductName, checked_name, safe_name
from receiver.archive.retention import Retention
from receiver.archive.store import store
from receiver.errors import InputError
from receiver.ionogram import FORMAT_VERSION, Ionogram
from receiver.network.catch_up import ionogram_name
from receiver.network.frames import decode
from receiver.network.uplink import MAX_OFFER
from receiver.settings.base import Section

# How long a live ionogram waits for its archived version, and the memory for those waiting.
_HOLD_S = 60.0
_MAX_HELD_BYTES = 128 * 2**20

Nanoseconds = Annotated[int, Field(ge=-(2**63), lt=2**63)]


class Compare(Section):
    request: Literal["compare"]
    days: dict[str, str] = Field(max_length=MAX_OFFER)


class Offer(Section):
    request: Literal["offer"]
    ionograms: dict[str, Nanoseconds] = Field(max_length=MAX_OFFER)


class Store(Section):
    request: Literal["store"]
    id: str
    written_ns: Nanoseconds


_FIELDS = {name for model in (Compare, Offer, Store) for name in model.model_fields}
_REQUEST: TypeAdapter[Compare | Offer | Store] = TypeAdapter(
    Annotated[Compare | Offer | Store, Field(discriminator="request")]
)


class _Held(NamedTuple):
    ionogram: Ionogram
    size_bytes: int
    due_s: float


class Intake:
    """`station` has been vouched for by the gate. Nothing else is trusted."""

    def __init__(self, catalogue: Catalogue, retention: Retention) -> None:
        self._catalogue, self._retention = catalogue, retention
        self._held: dict[str, _Held] = {}
        self._held_bytes = 0
        self.stored = 0
        #: Why the last file could not be written.
        self.error: str | None = None

    def answer(self, station: str, fields: dict[str, Any], parts: list[bytes]) -> dict[str, Any]:
        # Later releases may add fields.
        request = _REQUEST.validate_python({k: v for k, v in fields.items() if k in _FIELDS})
        if isinstance(request, Compare):
            return {"differ": self._differing(safe_name(station), request.days)}
        if isinstance(request, Offer):
            offered = request.ionograms.items()
            return {"wanted": [path for path, ns in offered if self._wants(station, path, ns)]}
        ionogram, name = _unpack(station, parts)
        if name.path != request.id:
            raise InputError(f"the contents belong to {name.path}")
        if not self._retention.would_remove(name, request.written_ns):
            self._store(ionogram)
            os.utime(self._catalogue.root / name.path, ns=(request.written_ns,) * 2)
        self._release(name.path)
        return {}

    def hold(self, station: str, parts: list[bytes]) -> None:
        """A live ionogram: the only copy there will be, if the station's disk has failed."""
        ionogram, name = _unpack(station, parts)
        if name.path not in self._held:
            size_bytes = sum(map(len, parts))
            self._held[name.path] = _Held(ionogram, size_bytes, time.monotonic() + _HOLD_S)
            self._held_bytes += size_bytes

    def settle(self, everything: bool = False) -> None:
        """Write the live ionograms whose archived versions have not come."""
        while self._held:
            path, held = next(iter(self._held.items()))
            if (
                not everything
                and self._held_bytes < _MAX_HELD_BYTES
                and time.monotonic() < held.due_s
            ):
                return
            self._release(path)
            if not (self._catalogue.root / path).exists():
                self._store(held.ionogram)

    def _release(self, path: str) -> None:
        if held := self._held.pop(path, None):
            self._held_bytes -= held.size_bytes

    def _differing(self, safe: str, digests: dict[str, str]) -> list[str]:
        folders = self._catalogue.refresh() if digests else {}
        ours = {day: folder.tallies.get(safe) for day, folder in folders.items()}
        return [
            day
            for day, digest in digests.items()
            if not (tally := ours.get(day)) or f"{tally.digest:x}" != digest
        ]

    def _wants(self, station: str, identifier: str, written_ns: int) -> bool:
        name = ionogram_name(identifier)
        if name.station != safe_name(station):
            raise InputError(f"{name.path} belongs to another station")
        with suppress(FileNotFoundError):
            if (self._catalogue.root / name.path).stat().st_mtime_ns == written_ns:
                return False
        return not self._retention.would_remove(name, written_ns)

    def _store(self, ionogram: Ionogram) -> None:
        try:
            store(self._catalogue.root, ionogram)
        except OSError as error:
            if error.errno is None:
                # HDF5 refusing the contents, not the disk: sending them again would not help.
                raise InputError(f"cannot be stored: {error}") from error
            self.error = error.strerror
            raise
        self.stored, self.error = self.stored + 1, None


def _unpack(station: str, parts: list[bytes]) -> tuple[Ionogram, ProductName]:
    frame = decode(parts)
    if (frame.kind, frame.header["station"]) != ("ionogram", station):
        raise InputError(f"expected an ionogram of {station}")
    if frame.header.get("format_version") != FORMAT_VERSION:
        raise InputError(f"this hub stores format version {FORMAT_VERSION} only")
    ionogram = frame.ionogram()
    return ionogram, checked_name(ionogram)
