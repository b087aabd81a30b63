"""Join the peaks of successive looks into sweeps, and refine their rates."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dsp.arrays import Real

#: Two looks confirm a sweep if their chirp times agree to this.
CONFIRM_S = 0.002
#: Rays of one sweep arrive within this of each other, or after a lap of the Earth.
SAME_SWEEP_S = 0.03
_LAP_S = (0.130, 0.146)
_PATIENCE_S = 30.0
_MAX_SIGHTINGS = 2000
# A rate within this share of a usual one is that one: a sloping ray makes as much difference.
_SNAP = 1e-5
_LEVEL_S_PER_HZ = 5e-12
#: No ray's delay changes faster than this without bending.
STEEPEST_S_PER_HZ = 500e-12
# Over less than this, any ray looks straight.
_SHORTEST_HZ = 700e3


@dataclass(frozen=True)
class Sighting:
    """A sweep as one look saw it: a line in time and frequency."""

    #: The rate searched for, or measured if it has an error.
    rate_hz_per_s: float
    #: From any fixed origin.
    time_s: float
    frequency_hz: float
    snr: float
    #: How long it was heard, about `time_s`; zero where the look cannot tell.
    duration_s: float = 0.0
    rate_error_hz_per_s: float = 0.0
    #: Its power over the noise density. Unlike `snr`, this does not saturate.
    strength_hz: float = 0.0

    def frequency_at(self, time_s: Any) -> Any:
        return self.frequency_hz + self.rate_hz_per_s * (time_s - self.time_s)

    def time_at(self, frequency_hz: float) -> float:
        return self.time_s + (frequency_hz - self.frequency_hz) / self.rate_hz_per_s

    def between(self, start_s: float, stop_s: float) -> "Sighting":
        time_s, duration_s = (start_s + stop_s) / 2, max(stop_s - start_s, 0.0)
        heard_hz = self.frequency_at(time_s)
        return replace(self, time_s=time_s, frequency_hz=heard_hz, duration_s=duration_s)

    @property
    def band_hz(self) -> tuple[float, float]:
        half_hz = abs(self.rate_hz_per_s) * self.duration_s / 2
        return self.frequency_hz - half_hz, self.frequency_hz + half_hz

    def chirp_time_s(self, rate_hz_per_s: float | None = None) -> float:
        return self.time_s - self.frequency_hz / (rate_hz_per_s or self.rate_hz_per_s)


@dataclass(eq=False)
class Track:
    sightings: list[Sighting] = field(default_factory=list)

    def takes(self, sighting: Sighting) -> bool:
        last = self.sightings[-1]
        lag_s = sighting.chirp_time_s() - last.chirp_time_s()
        return sighting.rate_hz_per_s == last.rate_hz_per_s and is_one_sweep(lag_s)


def is_one_sweep(lag_s: float) -> bool:
    return abs(lag_s) < SAME_SWEEP_S or _LAP_S[0] < abs(lag_s) < _LAP_S[1]


@dataclass(frozen=True)
class Fit:
    rate_hz_per_s: float
    #: Of the strongest ray, so it includes that ray's delay.
    chirp_time_s: float
    snr_db: float
    low_hz: float
    high_hz: float
    looks: int


def threshold(cells_per_s: float, rates: int, false_sweeps_per_s: float) -> float:
    """The power over noise that a peak needs.

    Noise passes it cells_per_s * exp(-threshold) times a second, spread over the rates, and a false
    sweep takes two such peaks of one rate within CONFIRM_S of each other.
    """
    peaks_per_s = math.sqrt(false_sweeps_per_s * rates / (2 * CONFIRM_S))
    return math.log(cells_per_s / peaks_per_s)


class Tracker:
    def __init__(self) -> None:
        self.tracks: list[Track] = []
        self._single: list[Sighting] = []

    def add(self, sighting: Sighting) -> Track | None:
        """Returns the track if this sighting confirms a new one."""
        for track in self.tracks:
            if track.takes(sighting):
                if len(track.sightings) == _MAX_SIGHTINGS:
                    del track.sightings[::2]
                track.sightings.append(sighting)
                return None
        self._single = [s for s in self._single if s.time_s > sighting.time_s - _PATIENCE_S]
        for earlier in self._single:
            if (
                earlier.rate_hz_per_s == sighting.rate_hz_per_s
                and earlier.time_s != sighting.time_s
                and abs(earlier.chirp_time_s() - sighting.chirp_time_s()) < CONFIRM_S
            ):
                self._single.remove(earlier)
                self.tracks.append(Track([earlier, sighting]))
                return self.tracks[-1]
        self._single.append(sighting)
        return None

    def discard(self, unwanted: Callable[[Sighting], bool]) -> list[Track]:
        """Forget some sightings. Removes and returns the tracks that too few are left of."""
        self._single = [s for s in self._single if not unwanted(s)]
        gone = []
        for track in self.tracks:
            kept = [s for s in track.sightings if not unwanted(s)]
            if len({s.time_s for s in kept}) < 2:
                gone.append(track)
                self._single += kept
            else:
                track.sightings = kept
        self._remove(gone)
        return gone

    def retire(
        self, time_s: float, top_hz: float, bottom_hz: float = 0.0, kept: Container[Track] = ()
    ) -> list[Track]:
        """Remove and return the tracks that have left the band, but for those to be `kept`."""
        gone = []
        for track in self.tracks:
            left_s = max(map(track.sightings[-1].time_at, (bottom_hz, top_hz)))
            if time_s > left_s + 1 and track not in kept:
                gone.append(track)
        self._remove(gone)
        return gone

    def _remove(self, tracks: list[Track]) -> None:
        self.tracks = [track for track in self.tracks if track not in tracks]


def line_rate(track: Track) -> tuple[float, float]:
    """The rate of the line that most sightings lie on, and its error, which may be infinite."""
    nominal, line = track.sightings[0].rate_hz_per_s, _lag_line(track.sightings)
    return 1 / (1 / nominal + line.slope), line.error * nominal**2


def fit(
    track: Track,
    usual_rates_hz_per_s: Sequence[float],
    steepest_s_per_hz: float = STEEPEST_S_PER_HZ,
) -> Fit:
    """A wrong rate and a ray whose delay slopes look the same, except that rays also bend.

    So the measured rate is believed only if the track is straight. Another of the usual rates is
    taken if it makes the track level; failing both, the rate searched for stands.
    """
    sightings = track.sightings
    nominal = sightings[0].rate_hz_per_s
    frequency_hz = np.array([s.frequency_hz for s in sightings])
    # A look measures frequency to a fraction of its 4 Hz bins: to this, at its worst.
    noise_hz = 0.3 + 6 / math.sqrt(float(np.median([s.snr for s in sightings])))
    line = _lag_line(sightings)
    slope, error = line.slope, line.error
    clean = line.scatter * abs(nominal) < noise_hz
    straight = clean and line.tells_all
    measured = 1 / (1 / nominal + slope)
    usual = min([nominal, *usual_rates_hz_per_s], key=lambda rate: abs(rate - measured))
    implied = abs(1 / usual - 1 / measured)
    # Crossing a station jolts a strong track, which is then not clean but still follows its line.
    levelled = (clean or line.tells_all) and implied < _LEVEL_S_PER_HZ + 2 * error
    if (straight or implied > steepest_s_per_hz) and implied > max(_SNAP / abs(usual), 4 * error):
        rate = round(measured, 3)
    elif abs(slope) > 2 * error and (straight or levelled):
        rate = usual
    else:
        rate = nominal

    strongest = max(sightings, key=lambda s: s.snr)
    times_s = np.array([s.chirp_time_s(rate) for s in sightings])
    same_ray = np.abs(times_s - strongest.chirp_time_s(rate)) < 100e-6
    return Fit(
        rate,
        float(np.median(times_s[same_ray])),
        10 * math.log10(strongest.snr),
        float(frequency_hz.min()),
        float(frequency_hz.max()),
        len(sightings),
    )


class _Line(NamedTuple):
    slope: float
    error: float
    scatter: float
    #: It holds enough of the points, over enough of their span, and they do not bend.
    tells_all: bool


def _lag_line(sightings: list[Sighting]) -> _Line:
    """Chirp time against frequency, which is level if the rate and the ray are."""
    frequency_hz = np.array([s.frequency_hz for s in sightings])
    lag_s = np.array([s.chirp_time_s() for s in sightings])
    return _line(frequency_hz, lag_s - lag_s[0], 2.0 / abs(sightings[0].rate_hz_per_s))


def _line(x: Real, y: Real, tolerance: float) -> _Line:
    """The line that most points lie on."""
    x = x - x.mean()
    picks = np.unique(np.linspace(0, len(x) - 1, 16).astype(int))
    best = np.zeros(len(x), bool)
    for number, a in enumerate(picks):
        for b in picks[number + 1 :]:
            if abs(x[b] - x[a]) > 1:
                near = np.abs(y - y[a] - (y[b] - y[a]) / (x[b] - x[a]) * (x - x[a])) < tolerance
                best = near if near.sum() > best.sum() else best
    if best.sum() < 3:
        # Any two points make a line, even two different rays.
        return _Line(0.0, math.inf, math.inf, False)
    u, v = x[best] - x[best].mean(), y[best]
    slope = float(u @ v / (u @ u))
    scatter = float(np.std(v - slope * u, ddof=2))
    noise = max(scatter, tolerance / 50 if len(u) > 8 else tolerance / 4)
    bend = u**2 - (u**2).mean() - u * (u**3).sum() / (u @ u)
    bent = abs(bend @ (v - v.mean())) > min(4, 0.7 * math.sqrt(len(u))) * noise * math.sqrt(
        bend @ bend
    )
    straight = best.mean() >= 0.4 and np.ptp(u) >= max(0.7 * np.ptp(x), _SHORTEST_HZ) and not bent
    return _Line(slope, noise / math.sqrt(u @ u), scatter, bool(straight))
