"""Advice for a path: the permitted channels in order, each with its reason."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from propagation.advice.conditions import Arrival
from propagation.advice.modelled import modelled_arrivals
from propagation.advice.ranking import Band, Choice, Course, Interference, Verdict, rank
from propagation.geometry import ground_distance_m
from receiver.advice.measurements import Sounded, read_interference, read_sounded
from receiver.advice.modes import instant
from receiver.advice.situation import Situation

# Further off, a receiver hears other stations than ours does.
_SAME_INTERFERENCE_M = 300e3
# How far a trace that fits no mode, and so has no forecast, is trusted.
_UNFORECAST_SHARE = 0.9


def advise(situation: Situation, bands: Sequence[Band], ahead_s: float = 0.0) -> dict[str, Any]:
    """The object of docs/advice-format.md."""
    advice, history = situation.study.advice, situation.subject.history
    sounded = None
    if situation.basis == "sounding" and history and history.mode == "oblique":
        sounded = _newest(situation)
    elif situation.basis == "sounding":
        situation.from_afar()
    choices = []
    if situation.futures:
        courses = {f.series: f.course(ahead_s, advice.hold_s) for f in situation.futures}
        arrivals = sounded.arrivals if sounded else _modelled(situation, ahead_s)
        for arrival in arrivals:
            top_hz = max(float(a.frequency_hz[-1]) for a in arrivals if a.mode == arrival.mode)
            courses.setdefault(
                arrival.mode, Course(top_hz, top_hz, top_hz, _UNFORECAST_SHARE * top_hz)
            )
        choices = rank(
            bands,
            [replace(a, snr_db=a.snr_db + advice.power_offset_db) for a in arrivals],
            courses,
            _interference(situation, sounded),
            sounded.swept_hz if sounded else (0.0, np.inf),
            advice.required_sir_db if sounded else None,
        )
    else:
        situation.notes.append("There is nothing to base advice on.")
    if advice.channels is None:
        situation.notes.append("No channel list is given. Transmit only where you are licensed to.")
    answer = situation.as_json()
    required_db = advice.required_sir_db
    return {
        **answer,
        "valid_from": instant(situation.now_s + ahead_s),
        "valid_until": instant(situation.now_s + ahead_s + advice.hold_s),
        "choices": [
            {
                "rank": place,
                **_as_json(choice, bool(sounded), required_db),
                "age_s": answer["age_s"],
            }
            for place, choice in enumerate(choices, 1)
        ],
    }


def _newest(situation: Situation) -> Sounded:
    history = situation.subject.history
    assert history
    # A restart cuts a sweep into two files with one time.
    files = [history.files[int(i)] for i in np.flatnonzero(history.time_s == situation.sounding_s)]
    parts = [read_sounded(situation.study.index.path(file)) for file in files]
    sounded = max(parts, key=lambda part: sum(len(a.frequency_hz) for a in part.arrivals))
    if not sounded.is_calibrated:
        situation.notes.append("The sounding does not state its noise bandwidth: 1 Hz is assumed.")
    return sounded


def _modelled(situation: Situation, ahead_s: float) -> list[Arrival]:
    model, link = situation.study.model, situation.subject.link
    assert model and link
    time_s = situation.now_s + ahead_s
    profile = model.profile(link.point(0.5), time_s, float(model.ig_index(np.array([time_s]))[0]))
    situation.notes.append("The rays are modelled, so sporadic E and true strengths are unknown.")
    return modelled_arrivals(link, profile)


def _interference(situation: Situation, sounded: Sounded | None) -> Interference | None:
    subject, study, notes = situation.subject, situation.study, situation.notes
    home, link = subject.station_position, subject.link
    if link and home and ground_distance_m(home, link.receiver) > _SAME_INTERFERENCE_M:
        notes.append("The receiver is far from the station, so interference is not judged.")
        return None
    period_s = situation.now_s - study.advice.stale_s, situation.now_s
    noise = sounded.noise if sounded else None
    found = study.index.root and read_interference(
        study.index.root, subject.station, subject.simulated, period_s, noise, notes
    )
    if not found:
        notes.append("There is no recent occupancy report, so interference is not judged.")
    return found or None


def _as_json(choice: Choice, measured: bool, required_db: float | None) -> dict[str, Any]:
    sir_db = choice.sir_db if measured else math.nan
    numbers = {
        "dominance_db": (choice.dominance_db, 1),
        "sir_db": (sir_db, 1),
        "margin_db": (math.nan if required_db is None else sir_db - required_db, 1),
        "mof_margin_hz": (choice.mof_margin_hz, -3),
        "delay_spread_s": (choice.delay_spread_s, 7),
        "busy_fraction": (choice.busy_fraction, 2),
    }
    return {
        "name": choice.band.name,
        "frequency_hz": round(choice.frequency_hz, 3),
        "width_hz": choice.band.width_hz,
        "verdict": choice.verdict.name.lower(),
        "reason": _reason(choice, required_db if measured else None),
        "mode": choice.mode.removesuffix("s") or None,
        "rays": choice.rays,
        **{key: round(v, n) if math.isfinite(v) else None for key, (v, n) in numbers.items()},
    }


def _reason(choice: Choice, required_db: float | None) -> str:
    mode = "an unnamed mode" if choice.mode == "unknown" else choice.mode
    match choice.verdict:
        case Verdict.GOOD if math.isinf(choice.dominance_db):
            return f"A single ray, by {mode}."
        case Verdict.GOOD:
            return f"One ray, by {mode}, stands {choice.dominance_db:.0f} dB over the rest."
        case Verdict.MULTIPATH if choice.rays == 1:
            return f"A single ray now, by {mode}, but another may join it."
        case Verdict.MULTIPATH:
            return f"{choice.rays} rays, and none stands 10 dB over the rest."
        case Verdict.WEAK if required_db is not None:
            return f"{required_db - choice.sir_db:.1f} dB short of the required ratio."
        case Verdict.WEAK:
            return "Far weaker than the best channel."
        case Verdict.BUSY:
            return f"Others use it {choice.busy_fraction:.0%} of the time."
        case Verdict.NEAR_MOF:
            likely = "is expected to" if choice.mof_margin_hz < 0 else "may"
            return f"The MOF of {mode} {likely} fall below it."
        case Verdict.UNKNOWN:
            return "Outside the frequencies that were sounded."
    return "No ray arrives."
