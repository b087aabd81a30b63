"""What is known about one path at one moment, and the forecast that follows from it."""

from typing import Any

import numpy as np

from propagation.forecast.blend import REVIEW_S
from propagation.forecast.circuits import Link
from propagation.forecast.extrapolation import SunspotFit, by_ratio, fit_sunspots
from propagation.forecast.forecaster import MAX_AGE_S, PATTERN_DAYS, Forecaster
from propagation.forecast.model import DAY_S, Model
from receiver.advice import modes
from receiver.advice.index import History
from receiver.advice.iri import MISSING
from receiver.advice.modes import ModeFuture, instant
from receiver.advice.paths import Request, circuit_of, resolve
from receiver.advice.study import Study
from receiver.errors import InputError

_STORM_KP = 5.0
_MAX_SOURCES = 6
_FAR_M = 2000e3
# About where another place differs as much as this one does from itself an hour or two before.
_NEIGHBOUR_M = 1000e3


class Situation:
    def __init__(self, study: Study, request: Request, now_s: float) -> None:
        self.study, self.now_s = study, now_s
        # The filters need some days to judge their own errors; the rest gives the daily pattern.
        self._since_s = now_s - REVIEW_S
        self.histories = study.query(now_s - (PATTERN_DAYS + 1) * DAY_S, now_s)
        self.notes = study.notes(now_s)
        if not request.among(self.histories, study.settings):
            self.histories += study.latest(request, now_s)
        if not (self.histories or study.settings or request.transmitter or request.name):
            raise study.nothing_found("there are no soundings up to that time")
        self.subject = resolve(request, self.histories, study.settings)
        if not self.subject.is_sounded and study.model is None:
            raise InputError(MISSING)
        self.futures: list[ModeFuture] = []
        self.status, self.basis = "missing", "none"
        #: Of the newest sounding behind the answer.
        self.sounding_s: float | None = None
        self._sources: list[dict[str, Any]] = []
        self._fit: SunspotFit | None = None
        self._assess()

    def as_json(self) -> dict[str, Any]:
        indices = self.study.indices.at(self.now_s)
        number = float(self._fit.number[0]) if self._fit else np.nan
        fitted = round(number, 1) if np.isfinite(number) else None
        notes = [*self.notes, *self._notes_on_ionosondes()]
        if (indices["kp"] or 0) >= _STORM_KP:
            notes.append(f"Kp is {indices['kp']:.1f}: a geomagnetic storm is under way.")
        return {
            "station": self.subject.station,
            "sounder": self.subject.name,
            "time": instant(self.now_s),
            "status": self.status,
            "basis": self.basis,
            "sounding_time": None if self.sounding_s is None else instant(self.sounding_s),
            "age_s": None if self.sounding_s is None else round(self.now_s - self.sounding_s),
            "simulated": int(self.subject.simulated),
            "path": self.subject.as_json(),
            "sources": self._sources,
            "indices": {**indices, "effective_sunspot_number": fitted},
            "notes": notes,
            "forecast": [future.as_json(self.now_s) for future in self.futures],
        }

    def from_afar(self) -> None:
        """Go by whatever sounders there are, or failing that by the model."""
        model, link = self.study.model, self.subject.link
        if model is None or link is None:
            self.basis, self.futures = "none", []
        elif sources := self._candidates(link):
            self._extrapolate(model, link, sources)
        else:
            self.basis = "model"
            self.futures = [
                modes.modelled(n, model, c, self.now_s) for n, c in link.modes().items()
            ]
            self.notes.append(
                "No sounder has read an F-layer MOF in three hours, so this is the long-term "
                "model alone, which is often 20% out."
            )

    def _assess(self) -> None:
        history, stale_s = self.subject.history, self.study.advice.stale_s
        if history is None:
            if self.subject.is_sounded:
                self.notes.append("There is no recent sounding of this path.")
            self.from_afar()
            return
        self.sounding_s = float(history.time_s[-1])
        heard_s = max((float(r.time_s[-1]) for r in history.series.values()), default=-np.inf)
        age = duration(self.now_s - self.sounding_s)
        if self.now_s - self.sounding_s > MAX_AGE_S:
            self.notes.append(f"Soundings are missing: the newest is {age} old.")
        elif self.now_s - self.sounding_s > stale_s:
            self.status = "stale"
            self.notes.append(f"The newest sounding is stale: it is {age} old.")
        elif heard_s < self.sounding_s:
            self.status = "no_signal"
            self.notes.append(
                "The newest sounding shows no signal: the path may be closed, or the sounder off."
            )
        else:
            self.status = "fresh"
        if self.now_s - heard_s <= stale_s or (
            self.now_s - heard_s <= MAX_AGE_S and not self._has_fresh_neighbour()
        ):
            self._from_own(history, heard_s)
        else:
            self.from_afar()

    def _has_fresh_neighbour(self) -> bool:
        """Whether another sounder is fresh, and near enough to tell more than old readings do."""
        link, own = self.subject.link, self.subject.history
        # Overhead there is nothing to gain: the advice takes in the neighbours anyway.
        if link is None or (own and own.mode != "oblique"):
            return False
        wanted = next(iter(link.modes().values()))
        return any(
            self.now_s - history.series[series].time_s[-1] <= self.study.advice.stale_s
            and (circuit := circuit_of(history, series, self.study.advice))
            and wanted.separation_m(circuit) <= _NEIGHBOUR_M
            for history, series in self._usable()
        )

    def _notes_on_ionosondes(self) -> list[str]:
        """The credit that GIRO's licence asks for, and why an export may have been of no use."""
        external = [history for history in self.histories if history.is_external]
        used = {source["station"] for source in self._sources}
        used |= {self.subject.station} if self.basis == "sounding" else set()
        notes = []
        if codes := sorted(used & {history.station for history in external}):
            notes.append(f"Readings of {', '.join(codes)} are from GIRO, under CC BY-NC-SA 4.0.")
        if self.basis == "sounding":
            return notes
        if self.subject.simulated and external:
            return ["GIRO's readings are not used, since the station's are simulated."]
        for history in self.study.ionosondes.histories:
            before_s = history.time_s[history.time_s <= self.now_s]
            if not before_s.size:
                notes.append(f"The export of {history.station} begins after this time.")
            elif (age_s := self.now_s - before_s[-1]) > MAX_AGE_S:
                notes.append(
                    f"The newest reading of {history.station} is {duration(age_s)} old, so it is "
                    "not used. Save a newer export."
                )
        return notes

    def _from_own(self, history: History, heard_s: float) -> None:
        study = self.study
        self.basis, self.sounding_s = "sounding", heard_s
        if self.subject.link is None:
            self.notes.append("A position is missing, so there is no modelled trend.")
        layered = []
        for series, readings in history.series.items():
            # A mode that has only faded for a sweep or two is still of interest.
            if readings.time_s[-1] >= max(heard_s - study.advice.stale_s, self.now_s - MAX_AGE_S):
                forecaster = study.forecaster(history, series, self._since_s)
                circuit = circuit_of(history, series, study.advice)
                self.futures.append(
                    modes.sounded(series, readings, forecaster, study.model, circuit, self.now_s)
                )
                if forecaster and forecaster.circuit and forecaster.circuit.layer == "F":
                    layered.append(forecaster)
        if study.model and layered:
            self._fit_sunspots(study.model, layered)

    def _usable(self) -> list[tuple[History, str]]:
        """Recent series that say something about the F layer at a known place."""
        found = []
        for history in self.histories if self.study.model and self.subject.link else []:
            for series, readings in history.series.items():
                circuit = circuit_of(history, series, self.study.advice)
                recent = ~readings.is_bound & (readings.time_s >= self.now_s - MAX_AGE_S)
                alike = history.simulated == self.subject.simulated
                if circuit and circuit.layer == "F" and recent.any() and alike:
                    found.append((history, series))
        return found

    def _candidates(self, link: Link) -> list[tuple[History, str, Forecaster]]:
        """The nearest few, since a far one would have no weight."""
        wanted = next(iter(link.modes().values()))

        def remoteness_m(candidate: tuple[History, str]) -> float:
            circuit = circuit_of(*candidate, self.study.advice)
            assert circuit
            return wanted.separation_m(circuit) + abs(wanted.hop_m - circuit.hop_m) / 2

        return [
            (history, series, forecaster)
            for history, series in sorted(self._usable(), key=remoteness_m)[:_MAX_SOURCES]
            if (forecaster := self.study.forecaster(history, series, self._since_s))
        ]

    def _extrapolate(
        self, model: Model, link: Link, candidates: list[tuple[History, str, Forecaster]]
    ) -> None:
        advice, origin_s = self.study.advice, np.array([self.now_s])
        sources = [forecaster for _, _, forecaster in candidates]
        fit = self._fit_sunspots(model, sources)
        # The regular E layer keeps to the model better than a distant reading could tell.
        self.futures = [
            modes.extrapolated(name, model, circuit, self.now_s, sources, fit, advice.extrapolation)
            if circuit.layer == "F"
            else modes.modelled(name, model, circuit, self.now_s)
            for name, circuit in link.modes().items()
        ]
        wanted = next(iter(link.modes().values()))
        weights = by_ratio(model, sources, wanted, origin_s, 0.0)[1][:, 0]
        self._sources = [
            {
                "station": history.station,
                "sounder": history.sounder,
                "mode": series,
                "separation_m": round(wanted.separation_m(source.circuit or wanted)),
                "age_s": round(float(source.age_s(origin_s)[0])),
                "weight": round(float(weight), 3),
            }
            for (history, series, source), weight in zip(candidates, weights, strict=True)
        ]
        if (nearest_m := min(source["separation_m"] for source in self._sources)) > _FAR_M:
            self.notes.append(
                f"The nearest sounded point is {nearest_m / 1e3:,.0f} km away, so this is little "
                "better than the model alone."
            )
        age_s = self._sources[int(np.argmax(weights))]["age_s"]
        self.basis, self.sounding_s = "extrapolation", self.now_s - age_s
        if not self.subject.is_sounded:
            self.status = "fresh" if age_s <= advice.stale_s else "stale"
            if self.status == "stale":
                self.notes.append(f"The nearest sounding is stale: it is {duration(age_s)} old.")

    def _fit_sunspots(self, model: Model, sources: list[Forecaster]) -> SunspotFit:
        limit = self.study.advice.refit_error
        self._fit = fit_sunspots(model, sources, np.array([self.now_s]), limit)
        return self._fit


def duration(seconds: float) -> str:
    for unit, scale in (("days", DAY_S), ("h", 3600), ("min", 60)):
        if seconds >= 2 * scale:
            return f"{seconds / scale:.0f} {unit}"
    return f"{seconds:.0f} s"
