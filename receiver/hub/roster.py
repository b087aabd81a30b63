"""Who may speak as which station, and what each has sent."""

import logging
import time
from dataclasses import dataclass
from typing import Any

from receiver.errors import InputError
from receiver.settings.hub import MAX_STATIONS, Member

log = logging.getLogger(__name__)

_SILENT_AFTER_S = 10.0
_COMPLAIN_EVERY_S = 10.0


@dataclass
class _Record:
    heard_s: float | None = None
    frames: int = 0


class Roster:
    """With no members there are no keys, and each station is who it says it is."""

    def __init__(self, members: list[Member]) -> None:
        self._names = {member.key: member.name for member in members}
        self._records = {member.name: _Record() for member in members}
        self._refused = 0
        self._complain_s = 0.0

    def admit(self, key: str | None, station: object, frames: int) -> str:
        """The station's name. Raises InputError unless `key` may speak for it."""
        if self._names and station != (owner := self._names.get(key or "", "no station")):
            raise InputError(f"the key of {owner!r} cannot speak for {station!r:.80}")
        if not isinstance(station, str) or not 0 < len(station) <= 64:
            raise InputError("a station's name has 1 to 64 characters")
        if station not in self._records and len(self._records) >= MAX_STATIONS:
            raise InputError(f"a hub takes at most {MAX_STATIONS} stations")
        record = self._records.setdefault(station, _Record())
        if record.heard_s is None:
            log.info("%r has connected", station)
        record.heard_s = time.monotonic()
        record.frames += frames
        return station

    def refuse(self, why: object) -> None:
        self._refused += 1
        if time.monotonic() >= self._complain_s:
            self._complain_s = time.monotonic() + _COMPLAIN_EVERY_S
            log.warning("refused a message (%d so far): %.300r", self._refused, str(why))

    def status(self) -> dict[str, Any]:
        now_s = time.monotonic()
        stations = []
        for name, record in self._records.items():
            silent_s = None if record.heard_s is None else now_s - record.heard_s
            connected = silent_s is not None and silent_s < _SILENT_AFTER_S
            stations.append(
                {
                    "name": name,
                    "connected": connected,
                    "silent_s": silent_s,
                    "frames": record.frames,
                }
            )
        return {"stations": stations, "refused_messages": self._refused}
