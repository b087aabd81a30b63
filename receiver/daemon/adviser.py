"""Publish advice after each sweep, worked out in another process from the archive."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

from receiver.advice.channels import read_bands
from receiver.advice.indices import Indices
from receiver.advice.ionosondes import Ionosondes
from receiver.advice.iri import MISSING, is_installed
from receiver.advice.paths import Request
from receiver.daemon.worker import Worker
from receiver.errors import InputError
from receiver.ionogram import Ionogram, Missed
from receiver.network.frames import Frame
from receiver.network.publisher import Publisher
from receiver.settings import Settings
from timing.instants import parse_instant

_MIN_INTERVAL_S = 60.0
_LATE_S = 600.0
# The first job loads PyIRI and traces its profiles, which takes a small computer this long.
_CLOSE_TIMEOUT_S = 30.0
# Enough for the end of a recording, and few enough that stopping stays quick.
_JOBS_AT_CLOSE = 4

_Job: TypeAlias = tuple[Settings, Request, float]


def check_advice(settings: Settings) -> None:
    """Raises InputError for what would otherwise fail only after the first sweep."""
    if (advice := settings.advice) is None:
        return
    read_bands(advice.channels, advice.width_hz)
    Indices(advice)
    if faults := Ionosondes(advice.giro).faults:
        raise InputError(f"[advice] giro: {faults[0]}")
    sounders = {sounder.name.casefold() for sounder in settings.sounder}
    for path in advice.path:
        if path.name.casefold() in sounders:
            raise InputError(f"[[advice.path]] {path.name!r}: a sounder has the same name")
    for name in advice.azimuth_deg:
        if name.casefold() not in sounders:
            raise InputError(f"[advice] azimuth_deg: there is no sounder {name!r}")
    if advice.path and not is_installed():
        raise InputError(f"[[advice.path]]: {MISSING}")


class Adviser:
    """Does nothing unless the settings have [advice]."""

    def __init__(self, settings: Settings, publisher: Publisher) -> None:
        check_advice(settings)
        self._settings, self._publisher = settings, publisher
        self._worker: Worker[_Job, dict[str, Any]] | None = None
        if settings.advice:
            self._worker = Worker("advice", _advise)
        # Each path waits once at most, so a slow worker skips sweeps instead of falling behind.
        self._due: dict[Request, float] = {}
        self._advised_s: dict[Request, float] = {}

    def configure(self, settings: Settings) -> None:
        """After a reload, or when GPS has found the station."""
        self._settings = settings

    def deliver(self, sweeps: Iterable[Ionogram | Missed]) -> None:
        """Takes ionograms once they are in the archive. Also call this with nothing, to publish."""
        if self._worker is None:
            return
        for sweep in sweeps:
            end_s = _end_s(sweep)
            for request in self._concerned(str(sweep.attributes["sounder"])):
                last_s = self._advised_s.get(request, -math.inf)
                # A sweep that was scaled late is worth new advice, which must not go back in time.
                if end_s >= last_s + _MIN_INTERVAL_S or last_s - _LATE_S <= end_s <= last_s:
                    self._due[request] = self._advised_s[request] = max(end_s, last_s)
                elif end_s < last_s:
                    # The clock has been set back.
                    self._due[request] = self._advised_s[request] = end_s
        for _, answer in self._worker.outcomes():
            if answer is not None:
                station = self._settings.station.name
                self._publisher.publish(Frame({"kind": "advice", **answer, "station": station}))
        if not self._worker.pending:
            self._submit(1)

    def status(self) -> dict[str, Any]:
        return {"advice": self._worker.status()} if self._worker else {}

    def close(self) -> None:
        if self._worker:
            self._submit(_JOBS_AT_CLOSE)
            self._due.clear()
            self._worker.close(_CLOSE_TIMEOUT_S)
            self.deliver([])

    def _concerned(self, sounder: str) -> list[Request]:
        """Sweeps that the search found have no advice of their own, but may help other paths."""
        settings, station = self._settings, self._settings.station.name
        paths = (
            [Request.of(path, station) for path in settings.advice.path] if settings.advice else []
        )
        listed = any(entry.name == sounder for entry in settings.sounder)
        return [Request(sounder, station), *paths] if listed else paths

    def _submit(self, count: int) -> None:
        assert self._worker
        for request in list(self._due)[:count]:
            self._worker.submit((self._settings, request, self._due.pop(request)), 0)


def _end_s(sweep: Ionogram | Missed) -> float:
    """By the stream's clock, so that a replayed recording is advised on as it was then."""
    attributes = sweep.attributes
    if isinstance(sweep, Missed):
        return float(parse_instant(str(attributes["start_time"])))
    sweeping_s = float(sweep.frequency_hz[-1]) / float(attributes["rate_hz_per_s"])
    return float(parse_instant(str(attributes["chirp_time"]))) + sweeping_s


def _advise(job: _Job) -> dict[str, Any]:
    # Imported here, so that the daemon's own process never loads the forecaster's readers.
    from receiver.advice.choices import advise
    from receiver.advice.situation import Situation
    from receiver.advice.study import open_study

    settings, request, now_s = job
    assert settings.advice
    # The lists are read each time, so that they can be edited while the daemon runs.
    bands = read_bands(settings.advice.channels, settings.advice.width_hz)
    with open_study([settings.archive.path], settings.advice, settings) as study:
        return advise(Situation(study, request, now_s), bands)
