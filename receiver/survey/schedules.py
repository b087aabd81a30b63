"""From detections to sounders that can be received: for one sweep, or by a learnt schedule."""

import json
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from receiver.settings.sounder import FOUND_PRIORITY, Sounder
from receiver.stream import Band
from receiver.survey.finder import Detection
from receiver.survey.known import Transmitter, at_rate, same_rate
from timing.instants import exact
from timing.repeats import find_repeats

# Where the true chirp time is unknown, the ray that was detected is put at zero.
_RELATIVE_DELAYS_S = (-0.004, 0.008)
# The band in which a sounder has been heard is widened by this, as the MOF moves.
_MARGIN = 0.25


@dataclass(frozen=True)
class Learnt:
    sounder: Sounder
    sweeps: int
    last_heard_s: Fraction


def sounder_for(
    detection: Detection, known: list[Transmitter], band_hz: Band, period_s: float | None = None
) -> tuple[Sounder, Fraction]:
    """How to receive a detected sweep, and its chirp time: the true one, if the sender is known."""
    rate, chirp_time_s = detection.rate_hz_per_s, detection.chirp_time_s
    keys: dict[str, Any] = {"name": f"unknown-{rate / 1e3:.0f}", "delay_is_relative": True}
    lag_s = 0.0
    if match := detection.sender(known):
        sender, sent_s = match
        chirp_time_s = at_rate(chirp_time_s, rate, sender.rate_hz_per_s, detection.high_hz)
        rate, keys["name"], period_s = (
            sender.rate_hz_per_s,
            sender.name,
            period_s or sender.period_s,
        )
        window_s = _RELATIVE_DELAYS_S[1] - _RELATIVE_DELAYS_S[0]
        if not sender.includes_delay and (detection.time_uncertainty_s or 0) <= window_s:
            lag_s, chirp_time_s = round(float(chirp_time_s - sent_s), 3), sent_s
            keys |= sender.model_dump(include={"latitude_deg", "longitude_deg"})
            keys["delay_is_relative"] = False
    elif period_s:
        names = (
            t.name
            for t in known
            if same_rate(t.rate_hz_per_s, rate) and t.period_s == period_s and not t.chirp_times_s
        )
        keys["name"] = next(names, f"{keys['name']}-every-{period_s:g}s")
    period_s = period_s or 86400.0
    sounder = Sounder(
        **keys,
        rate_hz_per_s=rate,
        period_s=period_s,
        chirp_time_s=round(float(chirp_time_s % exact(period_s)), 7),
        start_hz=band_hz[0],
        stop_hz=min(band_hz[1], band_hz[0] + 90 * period_s * rate),
        min_delay_s=round(lag_s + _RELATIVE_DELAYS_S[0], 6),
        max_delay_s=round(lag_s + _RELATIVE_DELAYS_S[1], 6),
        priority=FOUND_PRIORITY,
    )
    return sounder, chirp_time_s


def learn(detections: Sequence[Detection], known: list[Transmitter]) -> list[Learnt]:
    learnt = []
    for group in _by_rate(detections):
        rate = statistics.median_low(d.rate_hz_per_s for d in group)
        # Compared where they were heard, so that an error in one sweep's rate does not matter.
        times_s = [float(at_rate(d.chirp_time_s, d.rate_hz_per_s, rate, d.high_hz)) for d in group]
        for repeat in find_repeats(times_s):
            members = [group[number] for number in repeat.members]
            low_hz, high_hz = min(d.low_hz for d in members), max(d.high_hz for d in members)
            band_hz = (
                math.floor(low_hz * (1 - _MARGIN) / 1e5) * 1e5,
                math.ceil(high_hz * (1 + _MARGIN) / 1e5) * 1e5,
            )
            last_s = max(d.chirp_time_s for d in members)
            period_s, phase_s = exact(repeat.period_s), exact(round(repeat.chirp_time_s, 5))
            instant_s = phase_s + period_s * round((last_s - phase_s) / period_s)
            stated_s = [d.time_uncertainty_s for d in members if d.time_uncertainty_s is not None]
            uncertainty_s = statistics.median_high(stated_s) if stated_s else None
            typical = Detection(rate, instant_s, 0.0, low_hz, high_hz, 0, uncertainty_s)
            sounder, _ = sounder_for(typical, known, band_hz, repeat.period_s)
            learnt.append(Learnt(sounder, len(members), last_s))
    return learnt


def _by_rate(detections: Iterable[Detection]) -> list[list[Detection]]:
    groups: list[list[Detection]] = []
    for detection in sorted(detections, key=lambda d: d.rate_hz_per_s):
        if not groups or not same_rate(groups[-1][0].rate_hz_per_s, detection.rate_hz_per_s):
            groups.append([])
        groups[-1].append(detection)
    return groups


def as_toml(learnt: Learnt) -> str:
    """A [[sounder]] entry, ready to paste."""
    sounder = learnt.sounder
    lines = ["[[sounder]]", f"# Heard {learnt.sweeps} times."]
    if sounder.delay_is_relative:
        lines.append(
            "# chirp_time_s includes the path's delay. If you learn the true value (often the"
        )
        lines.append("# whole second before), put it in and remove the three lines about delay.")
    for key, value in sounder.model_dump(exclude_defaults=True, exclude={"priority"}).items():
        lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"
