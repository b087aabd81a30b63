"""Looking back over an archive: how good the forecasts would have been, and the MOFs themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from propagation.forecast.scores import LEAD_TOLERANCE, Trial, replay, rms
from receiver.advice.index import History
from receiver.advice.modes import LEADS_S, instant, mode_json
from receiver.advice.paths import Request, listing
from receiver.advice.study import Study
from receiver.errors import InputError

METHODS = ("forecast", "classic", "persistence", "model")


def select(study: Study, request: Request, since_s: float, until_s: float) -> list[History]:
    histories = study.query(since_s, until_s)
    if matching := [history for history in histories if request.matches(history)]:
        return matching
    if histories:
        raise InputError(f"there are no such soundings. There are: {listing(histories)}")
    raise study.nothing_found("there are no soundings in that period")


def trials(study: Study, histories: Sequence[History]) -> list[tuple[History, str, list[Trial]]]:
    """For each mode, one for each lead."""
    return [
        (history, series, [replay(forecaster, lead_s) for lead_s in LEADS_S[1:]])
        for history in histories
        for series in history.series
        if (forecaster := study.forecaster(history, series))
    ]


def scores_json(
    study: Study, histories: Sequence[History], replayed: Sequence[tuple[History, str, list[Trial]]]
) -> dict[str, Any]:
    scores = [
        {
            **_identity(history, series),
            "lead_s": lead_s,
            "cases": len(trial.target_s),
            "reading_lead_s": round(float(np.median(trial.reading_lead_s))),
            "rms_error": {
                method: round(rms(trial.errors(method)), 4)
                if method in trial.predicted_hz
                else None
                for method in METHODS
            },
            "coverage": round(float(trial.covered.mean()), 3),
        }
        for history, series, leads in replayed
        for lead_s, trial in zip(LEADS_S[1:], leads, strict=True)
        if len(trial.target_s)
    ]
    end_s = max(history.time_s[-1] for history in histories)
    notes = study.notes(end_s)
    if any(score["reading_lead_s"] > (1 + LEAD_TOLERANCE) * score["lead_s"] for score in scores):
        notes.append(
            "Where the soundings' cadence does not divide a lead, the forecast was made that long "
            "before, from an older reading."
        )
    if not scores:
        notes.append("No mode has two readings 15 minutes to an hour apart, so nothing is scored.")
    return {
        **_period(histories),
        "indices": study.indices.at(end_s),
        "notes": notes,
        "scores": scores,
    }


def history_json(study: Study, histories: Sequence[History]) -> dict[str, Any]:
    """Holds no NaN, so it needs no search for them, which would take longer than the query."""
    series = []
    for history in histories:
        # Writing a time is slow, and the modes share theirs.
        seconds = history.time_s.round().astype("datetime64[s]")
        times = np.datetime_as_string(seconds, timezone="UTC").astype(object)
        series += [
            {
                **_identity(history, name),
                "time": times[np.searchsorted(history.time_s, readings.time_s)].tolist(),
                "mof_hz": readings.mof_hz.round().astype(int).tolist(),
                "is_lower_bound": readings.is_bound.tolist(),
            }
            for name, readings in history.series.items()
        ]
    return {**_period(histories), "notes": study.faults, "series": series}


def _identity(history: History, series: str) -> dict[str, Any]:
    names = {"station": history.station, "sounder": history.sounder}
    return {**names, "simulated": int(history.simulated), **mode_json(series)}


def _period(histories: Sequence[History]) -> dict[str, Any]:
    return {
        "since": instant(min(history.time_s[0] for history in histories)),
        "until": instant(max(history.time_s[-1] for history in histories)),
        "soundings": sum(len(history.time_s) for history in histories),
    }
