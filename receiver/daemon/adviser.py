"""Publish advice after each sweep, worked out in another process from the archive."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from receiver.advice.channels import read_bands
from receiver.advice.indices import Indices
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
_CLOSE_TIMEOUT_S = 10.0


def check_advice(settings: Settings) -> None:
    """Raises InputError for what would otherwise fail only after the first sweep."""
    if (advice := settings.advice) is None:
        return
    read_bands(advice.channels, advice.width_hz)
    Indices(advice)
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
        self._station, self._publisher = settings.station.name, publisher
        self._worker: Worker[tuple[Request, float], dict[str, Any]] | None = None
        self._sounded: dict[str, Request] = {}
        self._unsounded: list[Request] = []
        if settings.advice:
            self._worker = Worker("advice", partial(_advise, settings))
            self._sounded = {s.name: Request(s.name, self._station) for s in settings.sounder}
            self._unsounded = [Request.of(path, self._station) for path in settings.advice.path]
        # One job for each path at most, so a slow worker skips sweeps instead of falling behind.
        self._due: dict[Request, float] = {}
        self._advised_s: dict[Request, float] = {}

    def deliver(self, sweeps: Iterable[Ionogram | Missed]) -> None:
        """Takes ionograms once they are in the archive. Also call this with nothing, to publish."""
        if self._worker is None:
            return
        for sweep in sweeps:
            own = self._sounded.get(str(sweep.attributes["sounder"]))
            end_s = _end_s(sweep)
            for request in [own, *self._unsounded] if own else self._unsounded:
                since_s = end_s - self._advised_s.get(request, -float("inf"))
                # A sweep that comes again has been scaled late, and is worth new advice.
                if abs(since_s) >= _MIN_INTERVAL_S or since_s == 0:
                    self._due[request] = self._advised_s[request] = end_s
        for _, answer in self._worker.outcomes():
            if answer is not None:
                self._publisher.publish(
                    Frame({"kind": "advice", **answer, "station": self._station})
                )
        if self._due and not self._worker.pending:
            self._submit(self._worker, next(iter(self._due)))

    def status(self) -> dict[str, Any]:
        return {"advice": self._worker.status()} if self._worker else {}

    def close(self) -> None:
        if self._worker:
            for request in list(self._due):
                self._submit(self._worker, request)
            self._worker.close(_CLOSE_TIMEOUT_S)
            self.deliver([])

    def _submit(self, worker: "Worker[tuple[Request, float], Any]", request: Request) -> None:
        worker.submit((request, self._due.pop(request)), 0)


def _end_s(sweep: Ionogram | Missed) -> float:
    """By the stream's clock, so that a replayed recording is advised on as it was then."""
    attributes = sweep.attributes
    if isinstance(sweep, Missed):
        return float(parse_instant(str(attributes["start_time"])))
    sweeping_s = float(sweep.frequency_hz[-1]) / float(attributes["rate_hz_per_s"])
    return float(parse_instant(str(attributes["chirp_time"]))) + sweeping_s


def _advise(settings: Settings, job: tuple[Request, float]) -> dict[str, Any]:
    # Imported here, so that the daemon's own process never loads the forecaster's readers.
    from receiver.advice.choices import advise
    from receiver.advice.situation import Situation
    from receiver.advice.study import open_study

    assert settings.advice
    # The lists are read each time, so that they can be edited while the daemon runs.
    bands = read_bands(settings.advice.channels, settings.advice.width_hz)
    with open_study([settings.archive.path], settings.advice, settings) as study:
        return advise(Situation(study, *job), bands)
