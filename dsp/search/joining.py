"""Join the arcs of successive looks into whole sweeps, and settle their rates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dsp.search.arcs import Arc
from dsp.tracks import STEEPEST_S_PER_HZ, Fit, Sighting, Track, fit, is_one_sweep, line_rate

# Near the nose a ray's delay changes this fast, which makes its arc's rate differ from the others'.
_NOSE_S_PER_HZ = 3e-9
# Transmitters are set to round rates. One that is not listed is believed to be a multiple of the
# first if a sloping ray explains the difference, or of the second if that is also this small.
_COMMON_STEP_HZ_PER_S, _FINE_STEP_HZ_PER_S, _FINE_WITHIN_HZ_PER_S = 25e3, 500.0, 10.0
# A bent trace is given a whole number of kHz/s, if one is this near.
_BENT_WITHIN_HZ_PER_S = 60.0
# Noise moves a point of this SNR by a fifth of this.
_CLEAR_SNR, _OFF_LINE_HZ = 20.0, 2.0
_COMPARED_ARCS = 12


def continues(earlier: Sighting, later: Sighting) -> bool:
    rate = abs(earlier.rate_hz_per_s)
    error = 4 * (earlier.rate_error_hz_per_s + later.rate_error_hz_per_s)
    mismatch = abs(earlier.rate_hz_per_s - later.rate_hz_per_s)
    if mismatch > error + max(_NOSE_S_PER_HZ * rate**2, 1e-3 * rate):
        return False
    surer, other = sorted((earlier, later), key=lambda line: line.rate_error_hz_per_s)
    return is_one_sweep(other.time_s - surer.time_at(other.frequency_hz))


def join(arcs: Iterable[Arc], band_hz: float) -> list[list[Arc]]:
    """Each sweep's arcs, in order of time."""
    sweeps: list[list[Arc]] = []
    under_way: list[list[Arc]] = []
    for arc in sorted(arcs, key=lambda arc: arc.line.time_s):
        now_s = arc.line.time_s
        under_way = [
            sweep
            for sweep in under_way
            if (now_s - sweep[-1].line.time_s - 1) * abs(sweep[-1].line.rate_hz_per_s) < band_hz
        ]
        for sweep in under_way:
            if any(continues(other.line, arc.line) for other in sweep[-_COMPARED_ARCS:]):
                sweep.append(arc)
                break
        else:
            sweeps.append([arc])
            under_way.append(sweeps[-1])
    return sweeps


def settle(arcs: Sequence[Arc], usual_rates_hz_per_s: Sequence[float]) -> Fit:
    """One sweep's rate and chirp time. The rate is a usual or round one, if it may be."""
    weights = [arc.line.rate_error_hz_per_s**-2 for arc in arcs]
    rate = sum(w * arc.line.rate_hz_per_s for w, arc in zip(weights, arcs, strict=True))
    rate, error = rate / sum(weights), sum(weights) ** -0.5
    points = [point for arc in arcs for point in arc.points or [arc.line]]

    def track(rate_hz_per_s: float) -> Track:
        return Track([replace(point, rate_hz_per_s=rate_hz_per_s) for point in points])

    along = line_rate(track(rate))
    if len(arcs) > 1 and math.isfinite(along[1]):
        rate, error = along[0], min(error, along[1])
    nominal, steepest_s_per_hz = _nominal(rate, error, usual_rates_hz_per_s), STEEPEST_S_PER_HZ
    # A trace that bends may also be steep, as an F trace is on its way to the critical frequency.
    whole = round(rate, -3)
    if abs(whole - rate) < min(_NOSE_S_PER_HZ * rate**2, _BENT_WITHIN_HZ_PER_S) and _bends(points):
        nominal, steepest_s_per_hz = whole if nominal % _FINE_STEP_HZ_PER_S else nominal, math.inf
    found = fit(track(nominal), usual_rates_hz_per_s, steepest_s_per_hz)
    low_hz = min(arc.line.band_hz[0] for arc in arcs)
    return replace(found, low_hz=low_hz, high_hz=max(arc.line.band_hz[1] for arc in arcs))


def _bends(points: Sequence[Sighting]) -> bool:
    """Whether a fifth of the clear points lie off the best line."""
    clear = np.array([(p.time_s, p.frequency_hz) for p in points if p.snr > _CLEAR_SNR])
    if len(clear) < 5:
        return False
    time_s, frequency_hz = (clear - clear.mean(axis=0)).T
    off_hz = frequency_hz - time_s * (time_s @ frequency_hz) / max(time_s @ time_s, 1e-9)
    return bool(np.quantile(abs(off_hz), 0.8) > _OFF_LINE_HZ)


def _nominal(rate: float, error: float, usual_rates_hz_per_s: Sequence[float]) -> float:
    within = 4 * error + max(STEEPEST_S_PER_HZ * rate**2, _FINE_WITHIN_HZ_PER_S)
    common = round(rate / _COMMON_STEP_HZ_PER_S) * _COMMON_STEP_HZ_PER_S
    # Of rates that cannot be told apart, the round one is the likelier.
    for candidate in (common, *sorted(usual_rates_hz_per_s, key=lambda usual: abs(usual - rate))):
        if abs(candidate - rate) < within:
            return candidate
    fine = round(rate / _FINE_STEP_HZ_PER_S) * _FINE_STEP_HZ_PER_S
    if (
        abs(fine - rate) < min(within, _FINE_WITHIN_HZ_PER_S + 4 * error)
        and error < 0.1 * _FINE_STEP_HZ_PER_S
    ):
        return fine
    return round(rate, 3)
