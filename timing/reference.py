"""Coarse UTC, from up to three witnesses that check each other: host, gpsd and the radio's GPS."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from timing.gps import GpsReport
from timing.host import HostClock

ROLLOVER_S = 1024 * 7 * 86400
_DAY_S = 86400
# A receiver that has yet to hear the almanac runs ahead of UTC by up to GPS time's lead.
_GPS_LEAD_S = 18
# 2026-01-01. No receiver in use can rightly say an earlier date.
_EARLIEST_S = 1_767_225_600
_REFRESH_S = 0.25
_RADIO_VALID_S = 60.0
#: How long products remember a step or a leap second.
_MEMORY_S = 10.0
_STEP_S = 1e-3

_GPS_WARNINGS = {
    "unreachable": "gpsd is unreachable",
    "no_device": "gpsd has no GPS receiver",
    "stale": "the GPS reports are stale",
    "no_fix": "the GPS has no fix",
}


@dataclass(frozen=True)
class Coarse:
    """UTC is the monotonic clock plus `offset_s`."""

    offset_s: Fraction
    #: None where nothing vouches for it.
    uncertainty_s: float | None
    witness: str
    warnings: tuple[str, ...] = ()
    #: False while the GPS is known to have no fix: its pulses may go on, but they drift.
    pulses_valid: bool = True

    def instant_of(self, monotonic_s: float | Fraction) -> Fraction:
        return self.offset_s + Fraction(monotonic_s)


@dataclass(frozen=True)
class _Witness:
    name: str
    offset_s: Fraction
    uncertainty_s: float
    knows_utc: bool = True

    def agrees(self, other: "_Witness") -> bool:
        # With a little slack, since the disputes that matter here are over whole seconds.
        return (
            abs(self.offset_s - other.offset_s) <= self.uncertainty_s + other.uncertainty_s + 0.05
        )


class Reference:
    def __init__(
        self,
        host: HostClock,
        gps: Callable[[], GpsReport] | None = None,
        host_uncertainty_s: float | None = None,
    ) -> None:
        self.host = host
        self._gps, self._vouched_s = gps, host_uncertainty_s
        self._lock = threading.Lock()
        self._latest: tuple[float, Coarse] | None = None
        self._radio: tuple[float, Fraction] | None = None
        self._host_offset_s = host.offset_s()
        self._leap_seconds: int | None = None
        self._leap_announced = False
        self._events: dict[str, float] = {}

    def hear_radio(self, offset_s: Fraction) -> None:
        """What the GPS inside the radio makes of UTC, less the monotonic clock."""
        with self._lock:
            self._radio, self._latest = (self.host.monotonic_s(), offset_s), None

    def coarse(self) -> Coarse:
        with self._lock:
            now_s = self.host.monotonic_s()
            if self._latest is None or now_s - self._latest[0] > _REFRESH_S:
                self._latest = now_s, self._judge(now_s)
            return self._latest[1]

    def now_s(self) -> Fraction:
        return self.coarse().instant_of(self.host.monotonic_s())

    def _judge(self, now_s: float) -> Coarse:
        discipline, report = self.host.discipline(), self._gps() if self._gps else None
        bound_s = self._vouched_s or discipline.uncertainty_s
        host = _Witness("the host clock", self.host.offset_s(), bound_s or math.inf)
        warnings = self._recent_events(now_s, host.offset_s, discipline.leap_announced, report)

        receivers = []
        if report and report.state in _GPS_WARNINGS:
            warnings.append(_GPS_WARNINGS[report.state])
        elif report and report.offset_s is not None and report.uncertainty_s is not None:
            knows_utc = bool(report.leap_seconds)
            receivers.append(_Witness("gpsd", report.offset_s, report.uncertainty_s, knows_utc))
        if self._radio and now_s - self._radio[0] < _RADIO_VALID_S:
            receivers.append(_Witness("the radio's GPS", self._radio[1], 0.05))
        receivers = [w for r in receivers if (w := _vetted(r, host, now_s, warnings))]

        witnesses = [*receivers, host] if bound_s else receivers
        if not witnesses:
            warnings.append("the host clock is not synchronised")
            witnesses = [host]
        # The majority wins; between two, a GPS beats the host.
        leader = max(witnesses, key=lambda w: sum(w.agrees(other) for other in witnesses))
        best = min(filter(leader.agrees, witnesses), key=lambda w: w.uncertainty_s)
        for loser in (w for w in witnesses if not leader.agrees(w)):
            seconds = round(loser.offset_s - best.offset_s)
            amount = f"{seconds:+d} s" if seconds else "under a second"
            warnings.append(f"{loser.name} differs from {best.name} by {amount}")
        return Coarse(
            best.offset_s,
            best.uncertainty_s if math.isfinite(best.uncertainty_s) else None,
            best.name,
            tuple(warnings),
            report is None or report.state != "no_fix",
        )

    def _recent_events(
        self, now_s: float, host_offset_s: Fraction, announced: bool, report: GpsReport | None
    ) -> list[str]:
        step_s, self._host_offset_s = host_offset_s - self._host_offset_s, host_offset_s
        leap_seconds = (report and report.leap_seconds) or self._leap_seconds
        at_midnight = (now_s + host_offset_s + 2) % _DAY_S < 60
        leapt = self._leap_announced and at_midnight and abs(abs(step_s) - 1) < _STEP_S
        if leapt or (at_midnight and self._leap_seconds not in (None, leap_seconds)):
            self._events["a leap second has just passed"] = now_s
            # Its reading dates from before the leap.
            self._radio = None
        elif abs(step_s) > _STEP_S:
            self._events["the host clock was stepped"] = now_s
        self._leap_seconds, self._leap_announced = leap_seconds, announced
        return [event for event, at_s in self._events.items() if now_s - at_s < _MEMORY_S]


def _vetted(gps: _Witness, host: _Witness, now_s: float, warnings: list[str]) -> _Witness | None:
    """Mend or reject a GPS time that shows one of the known faults of receivers."""
    rollovers = round((host.offset_s - gps.offset_s) / ROLLOVER_S)
    if rollovers and abs(gps.offset_s + rollovers * ROLLOVER_S - host.offset_s) < _DAY_S:
        warnings.append(f"the date from {gps.name} was corrected for week rollover")
        offset_s = gps.offset_s + rollovers * ROLLOVER_S
        gps = _Witness(gps.name, offset_s, gps.uncertainty_s, gps.knows_utc)
    ahead_s, synchronised = gps.offset_s - host.offset_s, math.isfinite(host.uncertainty_s)
    too_early = gps.offset_s + Fraction(now_s) < _EARLIEST_S
    if abs(ahead_s) > _DAY_S and (synchronised or too_early):
        warnings.append(f"the date from {gps.name} is wrong, so its time is not used")
        return None
    if not gps.knows_utc and 0.5 < ahead_s < _GPS_LEAD_S + 1:
        if not synchronised:
            warnings.append(f"{gps.name} may not know the UTC offset yet")
        elif not gps.agrees(host):
            warnings.append(f"{gps.name} does not know the UTC offset yet, so its time is not used")
            return None
    return gps
