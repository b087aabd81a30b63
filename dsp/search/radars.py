"""Recognise radars, which repeat a short sweep over one band, and say which sightings are theirs.

One sweep of a radar is the same as a piece of a sounder's. What tells them apart is that the radar
goes back and starts again, at even intervals, before it has gone further than one interval allows.
"""

import math
from bisect import bisect
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np
from scipy.special import binom

from dsp.search.spurs import Tuning, is_spur
from dsp.tracks import SAME_SWEEP_S, Sighting

#: No radar's sweep is wider, and none repeats more slowly.
WIDEST_HZ, LONGEST_PERIOD_S = 1e6, 10.5
#: Sightings are kept for comparison this long, and a radar that is silent for longer has stopped.
MEMORY_S = 35.0
#: A slow radar sweeps for at least this share of its period.
LEAST_ON_AIR = 0.2
# Sounders do not repeat faster than this, so whatever does is a radar, wherever it is heard.
_BRISK_S = 1.5
_SHORTEST_PERIOD_S = 0.05
# A radar's sweeps keep time to this, as its rays come and go.
_JITTER_S = 0.003
# The odds against chance that even intervals must have, as a natural logarithm.
_EVIDENCE = 3.0
# The end of a sweep is clear at this SNR. Noise may lengthen it by this energy's worth.
_SHARP_SNR, _END_ENERGY = 100.0, 30.0
# The share by which a radar's rate may be out.
_RATE_ERROR = 0.003
# Parts of one radar that are found separately may be this far apart.
_PARTED_HZ = 8e3
_STATIONS_HZ = 15e3
# A sweep this strong may overload the radio for so long, with products this much weaker.
_OVERLOADING_HZ, _OVERLOAD_S, _PRODUCTS_WEAKER = 1e7, 5.0, 3000.0
# A comb that was heard once counts for this long. A period is sure from this many sweeps.
_UNSURE_S, _ENOUGH_SWEEPS = 4.5, 10
# Gating a radar gives it side bands: this much weaker or more, and within this distance.
_SIDE_BAND_WEAKER, _SIDE_BAND_HZ = 30.0, 120e3
_MAX_COMPARED, _MAX_MISSED, _MAX_RADARS = 24, 40, 200
# A sweep that stops this near an edge of the band may only have left it: a share, and at most.
_EDGE_SHARE, _EDGE_HZ = 0.08, 20e3

Band = tuple[float, float]


@dataclass(eq=False)
class Repeater:
    rate_hz_per_s: float
    period_s: float
    low_hz: float
    high_hz: float
    #: Power over the noise density.
    strength_hz: float
    first_s: float
    last_s: float
    #: It was recognised by its comb, and its sweeps are too short to be told apart.
    fast: bool = False
    #: How many sweeps the period was found from.
    sweeps: int = 0

    @property
    def frequency_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2

    def as_sighting(self) -> Sighting:
        rate, error = self.rate_hz_per_s, _RATE_ERROR * abs(self.rate_hz_per_s)
        return Sighting(rate, 0.0, self.frequency_hz, 0.0, 0.0, error, self.strength_hz)

    def is_heard_at(self, time_s: float) -> bool:
        memory_s = MEMORY_S if self.is_sure else _UNSURE_S
        return self.first_s - memory_s < time_s < self.last_s + memory_s

    @property
    def is_sure(self) -> bool:
        """A strong sweep and its spurs can make a comb, but not twice in one place."""
        return self.last_s > self.first_s


@dataclass
class _Sweep:
    """Sightings of one chirp time."""

    strongest: Sighting
    passes_s: float
    low_hz: float
    high_hz: float


def is_confined(heard_hz: Band, band_hz: Band, margin_hz: float) -> bool:
    """Whether a sweep began and ended within the band, rather than entering or leaving it."""
    margin_hz += min(_EDGE_SHARE * (band_hz[1] - band_hz[0]), _EDGE_HZ)
    return band_hz[0] + margin_hz < heard_hz[0] and heard_hz[1] < band_hz[1] - margin_hz


class RadarWatch:
    def __init__(self, slack_s: float) -> None:
        """The ends of a sweep are known to `slack_s`."""
        self._slack_s = slack_s
        self.radars: list[Repeater] = []
        self._history: deque[Sighting] = deque(maxlen=2000)
        self._overloading: deque[Sighting] = deque(maxlen=2000)
        self._band_hz: Band = (0.0, math.inf)

    def hear(self, sightings: Sequence[Sighting], band_hz: Band) -> bool:
        """Returns whether a radar may now claim sightings that were given earlier."""
        self._band_hz = band_hz
        self._history.extend(sightings)
        self._overloading.extend(s for s in sightings if s.strength_hz > _OVERLOADING_HZ)
        changed = False
        for sighting in sorted(sightings, key=lambda sighting: -sighting.strength_hz):
            while self._history[0].time_s < sighting.time_s - MEMORY_S:
                self._history.popleft()
            if radar := self.claimant(sighting):
                if not radar.fast:
                    radar.last_s = max(radar.last_s, sighting.time_s)
                changed |= not self._is_narrow(radar, sighting)
            learning = radar is None or not (radar.fast or radar.sweeps >= _ENOUGH_SWEEPS)
            if radar and not radar.fast:
                learning |= sighting.strength_hz > _SIDE_BAND_WEAKER * radar.strength_hz
            if learning and (heard := self._recognise(sighting)):
                self.add(heard)
                changed = True
        return changed

    def add(self, heard: Repeater) -> None:
        for radar in self.radars:
            overlaps = max(heard.low_hz - radar.high_hz, radar.low_hz - heard.high_hz) < _PARTED_HZ
            if overlaps and _same_rate(radar.as_sighting(), heard.as_sighting()):
                radar.first_s = min(radar.first_s, heard.first_s)
                radar.last_s = max(radar.last_s, heard.last_s)
                # Side bands and mixing products are weaker, and fit shorter periods by chance.
                ratio = heard.strength_hz / max(radar.strength_hz, 1)
                better = (heard.fast, heard.sweeps) > (radar.fast, radar.sweeps)
                if ratio > _SIDE_BAND_WEAKER or (better and ratio > 1 / _SIDE_BAND_WEAKER):
                    radar.period_s, radar.sweeps = heard.period_s, heard.sweeps
                elif heard.fast and radar.fast:
                    radar.period_s = min(radar.period_s, heard.period_s, key=lambda s: round(s, 3))
                radar.low_hz = min(radar.low_hz, heard.low_hz)
                radar.high_hz = max(radar.high_hz, heard.high_hz)
                radar.strength_hz = max(radar.strength_hz, heard.strength_hz)
                radar.fast |= heard.fast
                return
        self.radars = [*self.radars, heard][-_MAX_RADARS:]

    def is_genuine(self, radar: Repeater, tuning: Tuning) -> bool:
        """Whether it is sure, and more than a stronger signal's spur."""
        tolerance_hz = abs(radar.rate_hz_per_s) * radar.period_s
        ends = (replace(radar.as_sighting(), time_s=s) for s in (radar.first_s, radar.last_s))
        if not radar.is_sure or all(self.may_be_product(end, radar.fast) for end in ends):
            return False
        return not any(
            abs(math.remainder(radar.period_s, other.period_s)) < 0.01 * radar.period_s
            and is_spur(radar.as_sighting(), other.as_sighting(), tuning, tolerance_hz)
            for other in self.radars
        )

    def may_be_product(self, sighting: Sighting, of_sounders: bool = False) -> bool:
        """Whether a far stronger radar was on the air, whose mixing products have this rate."""
        causes = [r.as_sighting() for r in self.radars if r.is_heard_at(sighting.time_s)]
        if of_sounders:
            causes += [
                s for s in self._overloading if abs(s.time_s - sighting.time_s) < _OVERLOAD_S
            ]
        return any(
            cause.strength_hz > _PRODUCTS_WEAKER * sighting.strength_hz
            and math.isclose(abs(sighting.rate_hz_per_s / cause.rate_hz_per_s), order, rel_tol=0.01)
            for cause in causes
            for order in (1, 2, 3)
        )

    def claimant(self, sighting: Sighting) -> Repeater | None:
        """The radar that this is a sighting of, if any.

        A sounder that crosses a narrow radar's band loses only what lies within it. Where the radar
        fills most of what the radio hears, only sweeps that repeat are its own.
        """
        # The ends of a faint sweep are vague.
        vague_s = _END_ENERGY / max(sighting.strength_hz, 1)
        heard_hz = replace(sighting, duration_s=max(sighting.duration_s - 2 * vague_s, 0)).band_hz
        for radar in self.radars:
            if not radar.is_heard_at(sighting.time_s):
                continue
            if self._is_side_band(sighting, radar):
                return radar
            low_hz, high_hz = self._zone_hz(radar, sighting)
            if not (low_hz <= heard_hz[0] and heard_hz[1] <= high_hz):
                continue
            narrow = self._is_narrow(radar, sighting)
            alike = _same_rate(radar.as_sighting(), sighting)
            if radar.fast:
                its_own = narrow or (alike and sighting.duration_s < 2 * radar.period_s)
            else:
                its_own = alike and (narrow or self._repeats(sighting, radar))
            if its_own:
                return radar
        return None

    def _is_side_band(self, sighting: Sighting, radar: Repeater) -> bool:
        reach_hz = _SIDE_BAND_HZ + (radar.high_hz - radar.low_hz) / 2
        low_hz, high_hz = sighting.band_hz
        return (
            0 < sighting.duration_s < radar.period_s + self._slack_s
            and sighting.strength_hz < radar.strength_hz / _SIDE_BAND_WEAKER
            and abs(sighting.frequency_hz - radar.frequency_hz) < reach_hz
            and high_hz - low_hz < (self._band_hz[1] - self._band_hz[0]) / 2
            and _same_rate(radar.as_sighting(), sighting)
        )

    def _zone_hz(self, radar: Repeater, sighting: Sighting) -> Band:
        width_hz = radar.high_hz - radar.low_hz
        # Stations may hide either end of the sweep, but it is no wider than a period allows.
        hidden_hz = min(
            abs(radar.rate_hz_per_s) * radar.period_s - width_hz, width_hz / 2 + _STATIONS_HZ
        )
        margin_hz = abs(sighting.rate_hz_per_s) * self._slack_s + max(hidden_hz, 0) + width_hz / 10
        return radar.low_hz - margin_hz, radar.high_hz + margin_hz

    def _is_narrow(self, radar: Repeater, sighting: Sighting) -> bool:
        """Whether it leaves a sounder most of the band, even with the other radars beside it."""
        (low_hz, high_hz), heard = self._band_hz, sighting.time_s
        rivals = [r for r in self.radars if r.fast or _same_rate(r.as_sighting(), sighting)]
        zones_hz = [
            self._zone_hz(r, sighting) for r in rivals if r is radar or r.is_heard_at(heard)
        ]
        taken_hz = sum(max(min(high, high_hz) - max(low, low_hz), 0) for low, high in zones_hz)
        return taken_hz < (high_hz - low_hz) / 2

    def _repeats(self, sighting: Sighting, radar: Repeater) -> bool:
        low_hz, high_hz = self._zone_hz(radar, sighting)
        for other in reversed(self._history):
            if low_hz <= other.frequency_hz <= high_hz and _same_rate(other, sighting):
                periods = (other.time_at(sighting.frequency_hz) - sighting.time_s) / radar.period_s
                if round(periods) and abs(periods - round(periods)) * radar.period_s < _JITTER_S:
                    return True
        return False

    def _recognise(self, sighting: Sighting) -> Repeater | None:
        rate = abs(sighting.rate_hz_per_s)
        sweeps = _sweeps((s for s in self._history if _same_rate(s, sighting)), sighting)
        own = min(sweeps, key=lambda sweep: abs(sweep.passes_s - sighting.time_s))
        if own.high_hz - own.low_hz > WIDEST_HZ:
            return None
        reach_hz = rate * 2 * self._slack_s
        near = [
            sweep
            for sweep in sweeps
            if sweep.low_hz - reach_hz <= own.high_hz and own.low_hz <= sweep.high_hz + reach_hz
            if sweep.strongest.strength_hz >= own.strongest.strength_hz / _SIDE_BAND_WEAKER
        ]
        near = sorted(near, key=lambda sweep: abs(sweep.passes_s - own.passes_s))[:_MAX_COMPARED]
        for period_s, members in self._trains(own, near):
            low_hz = median(sorted(sweep.low_hz for sweep in members)[: len(members) // 3 + 1])
            high_hz = median(sorted(sweep.high_hz for sweep in members)[-len(members) // 3 :])
            if self._is_radar(rate, period_s, (low_hz, high_hz), len(members)):
                heard = [sweep.strongest for sweep in members]
                times_s = [s.time_s for s in heard]
                return Repeater(
                    min(heard, key=lambda s: s.rate_error_hz_per_s).rate_hz_per_s,
                    period_s,
                    max(low_hz, self._band_hz[0]),
                    min(high_hz, self._band_hz[1]),
                    median(s.strength_hz for s in heard),
                    min(times_s),
                    max(times_s),
                    sweeps=len(members),
                )
        return None

    def _trains(self, own: _Sweep, near: list[_Sweep]) -> Iterable[tuple[float, list[_Sweep]]]:
        """Periods that `own` may repeat with, the likeliest first, and the sweeps that fit each."""
        if len(near) < 2:
            return
        rate = abs(own.strongest.rate_hz_per_s)
        apart_s = np.array([sweep.passes_s - own.passes_s for sweep in near])
        # Sweeps may have been missed, or have fallen between looks.
        missed = np.tile(np.arange(1, _MAX_MISSED + 1), min(len(near) - 1, 8))
        periods_s = abs(apart_s[1:9]).repeat(_MAX_MISSED) / missed
        possible = (periods_s > _SHORTEST_PERIOD_S) & (periods_s < LONGEST_PERIOD_S)
        periods_s, missed = periods_s[possible, None], missed[possible]
        turns = np.rint(apart_s / periods_s)
        fit = abs(apart_s - turns * periods_s) < _JITTER_S
        # A sweep that went further than a period allows is a sounder's.
        fit &= [s.high_hz - s.low_hz for s in near] <= rate * (periods_s + self._slack_s)
        evidence = (fit.sum(axis=1) - 2) * np.log(periods_s[:, 0] / (2 * _JITTER_S))
        evidence -= np.log(missed * (len(near) - 1))
        evidence -= np.log(binom(len(near) - 2, np.maximum(fit.sum(axis=1) - 2, 0)))
        if len(evidence) and evidence.max() > _EVIDENCE and fit[best := evidence.argmax(), 0]:
            members, count = fit[best], turns[best, fit[best]]
            # A sounder may pass half-way between a radar's sweeps, or a third of the way.
            if len(count) < 4 or np.gcd.reduce(np.diff(count[1:]).astype(int)) == 1:
                period_s = float(apart_s[members] @ count / (count @ count))
                yield period_s, [sweep for sweep, its in zip(near, members, strict=True) if its]
        # Two are enough if they cover the same band back to back, or if the second clearly began
        # just as the first ended.
        for other, period_s in zip(near[1:], abs(apart_s[1:]).tolist(), strict=True):
            shared_hz = min(own.high_hz, other.high_hz) - max(own.low_hz, other.low_hz)
            covered = shared_hz > rate * max(0.8 * period_s - self._slack_s, period_s / 2)
            span_hz = max(own.high_hz, other.high_hz) - min(own.low_hz, other.low_hz)
            sharp = all(
                s.strongest.duration_s and s.strongest.snr > _SHARP_SNR for s in (own, other)
            )
            if covered or (sharp and span_hz > rate * (period_s - self._slack_s)):
                yield period_s, [own, other]

    def _is_radar(self, rate: float, period_s: float, heard_hz: Band, sweeps: int) -> bool:
        span_hz, most_hz = heard_hz[1] - heard_hz[0], rate * period_s
        slack_hz = rate * self._slack_s
        if span_hz > min(most_hz + slack_hz, WIDEST_HZ) or period_s > LONGEST_PERIOD_S:
            return False
        confined = is_confined(heard_hz, self._band_hz, slack_hz)
        if sweeps < 3:
            return confined
        if period_s < _BRISK_S:
            return most_hz <= WIDEST_HZ or confined
        # Slower ones could be sounders on nearby seconds, of which the radio hears a part.
        crosses = span_hz + 2 * slack_hz > 0.6 * (self._band_hz[1] - self._band_hz[0])
        on_air = (span_hz + slack_hz) / most_hz
        return on_air > (LEAST_ON_AIR if confined else 0.5) and (confined or not crosses)


def _same_rate(a: Sighting, b: Sighting) -> bool:
    error = 4 * (a.rate_error_hz_per_s + b.rate_error_hz_per_s) + 1e-3 * abs(a.rate_hz_per_s)
    return abs(a.rate_hz_per_s - b.rate_hz_per_s) <= error


def _sweeps(sightings: Iterable[Sighting], beside: Sighting) -> list[_Sweep]:
    """Sightings of one rate, joined by when they pass the frequency of `beside`."""
    sweeps: list[_Sweep] = []
    for sighting in sorted(sightings, key=lambda s: (-s.strength_hz, -s.snr)):
        passes_s = sighting.time_at(beside.frequency_hz)
        at = bisect(sweeps, passes_s, key=lambda sweep: sweep.passes_s)
        near = [
            s for s in sweeps[max(at - 1, 0) : at + 1] if abs(s.passes_s - passes_s) < SAME_SWEEP_S
        ]
        if not near:
            sweeps.insert(at, _Sweep(sighting, passes_s, *sighting.band_hz))
        elif sighting.strength_hz >= near[0].strongest.strength_hz / _SIDE_BAND_WEAKER:
            near[0].low_hz = min(near[0].low_hz, sighting.band_hz[0])
            near[0].high_hz = max(near[0].high_hz, sighting.band_hz[1])
    return sweeps
