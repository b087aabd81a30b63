"""The long-term model: monthly median profiles, turned into MUFs by tracing rays through them.

Like the maps behind it, the model is linear in the IG index, which is the sunspot number that the
ionosphere behaves as if it had.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from propagation.forecast.circuits import Circuit
from propagation.geometry import Position
from propagation.layers import Profile, Real
from propagation.rays import E_REGION_TOP_M, trace_fan

DAY_S = 86400.0
#: The two values of the IG index at which profiles are given.
LEVELS = (0.0, 100.0)
HEIGHTS_M = np.concatenate([np.arange(90e3, 114e3, 2e3), np.arange(114e3, 520e3, 6e3)])
HOPS_M = np.arange(0, 4001e3, 100e3)

_GYROFREQUENCY_HZ = 1.2e6
# So wide that only readings set the level.
_UNKNOWN_INDEX_SIGMA = 2000.0
# Multiples of the critical frequency at which the skip distance is found.
_F_FACTORS = (1.01, 1.06, 1.2, 1.45, 1.8, 2.2, 2.6, 2.9, 3.15, 3.4, 3.65, 3.9)
_FINEST_FACTOR = 0.07
_E_FACTORS = (1.05, 1.4, 2.0, 2.8, 3.5, 4.1, 4.6, 5.0, 5.4)


@dataclass(frozen=True)
class Month:
    """The median day of one month at one place."""

    #: (hour, level, height)
    plasma_frequency_hz: Real
    #: (hour, level, layer E or F, hop), of the ordinary wave.
    muf_hz: Real

    @classmethod
    def traced(cls, plasma_frequency_hz: Real) -> "Month":
        curves = [[muf_by_hop(Profile(HEIGHTS_M, p)) for p in hour] for hour in plasma_frequency_hz]
        return cls(plasma_frequency_hz, np.array(curves))


def muf_by_hop(profile: Profile) -> Real:
    """(layer, hop): the frequency whose skip distance is each of HOPS_M."""
    plasma_hz, height_m = profile.plasma_frequency_hz, profile.height_m
    top = int(np.argmax(plasma_hz)) + 1
    e_top = int(np.searchsorted(height_m, 125e3))
    curves = []
    for end, factors, floor_m in ((e_top, _E_FACTORS, 0.0), (top, _F_FACTORS, E_REGION_TOP_M)):
        part = Profile(height_m[: max(end, e_top)], plasma_hz[: max(end, e_top)])
        critical_hz = float(part.plasma_frequency_hz.max())
        skips_m, reached = [0.0], [1.0]
        waiting = list(factors)
        while waiting and skips_m[-1] < HOPS_M[-1]:
            fan = trace_fan(part, waiting[0] * critical_hz)
            if (hops_m := fan.distance_m[fan.apex_m > floor_m]).size:
                skips_m.append(max(float(hops_m.min()), skips_m[-1]))
                reached.append(waiting.pop(0))
            elif waiting[0] - reached[-1] > _FINEST_FACTOR:
                # Nothing returns, so the longest hops lie between this and the last.
                waiting = [(waiting[0] + reached[-1]) / 2, waiting[0]]
            else:
                break
        curves.append(critical_hz * np.interp(HOPS_M, skips_m, reached))
    return np.array(curves)


def _anything(time_s: Real) -> Real:
    return np.full(len(time_s), _UNKNOWN_INDEX_SIGMA)


@dataclass(frozen=True)
class Model:
    #: By place, and month counted from January 1970.
    month: Callable[[Position, int], Month]
    #: The IG index at each time.
    ig_index: Callable[[Real], Real]
    #: How far the index that the ionosphere follows may be from that, as a standard deviation.
    index_sigma: Callable[[Real], Real] = _anything

    def muf_hz(self, circuit: Circuit, time_s: Real, ig_index: Real | None = None) -> Real:
        low_hz, high_hz = self.at_levels_hz(circuit, time_s)
        share = (self.ig_index(time_s) if ig_index is None else ig_index) / LEVELS[1]
        return np.asarray(np.maximum(low_hz + share * (high_hz - low_hz), 0.4 * low_hz))

    def sensitivity(self, circuit: Circuit, time_s: Real, ig_index: Real | None = None) -> Real:
        """The rise of the logarithm of the MUF for each unit of the index."""
        low_hz, high_hz = self.at_levels_hz(circuit, time_s)
        return np.asarray((high_hz - low_hz) / LEVELS[1] / self.muf_hz(circuit, time_s, ig_index))

    def at_levels_hz(self, circuit: Circuit, time_s: Real) -> Real:
        """(level, time)"""
        earlier, share = _between_months(time_s)
        muf_hz = np.zeros((len(circuit.points), len(LEVELS), len(time_s)))
        cell = min(circuit.hop_m / HOPS_M[1], len(HOPS_M) - 1.001)
        for number in np.unique([earlier, earlier + 1]):
            weight = np.where(earlier == number, 1 - share, share * (earlier + 1 == number))
            at = weight > 0
            for row, point in zip(muf_hz, circuit.points, strict=True):
                table = self.month(point, int(number)).muf_hz[:, :, "EF".index(circuit.layer)]
                hourly_hz = table[..., int(cell) : int(cell) + 2] @ [1 - cell % 1, cell % 1]
                row[:, at] += weight[at] * np.exp(_round_the_clock(np.log(hourly_hz), time_s[at]))
        # The two waves part by half the gyrofrequency overhead, and hardly at all on long hops.
        split_hz = _GYROFREQUENCY_HZ / 2 * (1 - cell / len(HOPS_M))
        return np.asarray(
            muf_hz.min(axis=0) + split_hz * (circuit.extraordinary and circuit.layer == "F")
        )

    def profile(self, point: Position, time_s: float, ig_index: float) -> Profile:
        earlier, share = _between_months(np.array([time_s]))
        table = self.month(point, int(earlier[0] + round(share[0]))).plasma_frequency_hz
        low_hz, high_hz = _round_the_clock(table, np.array([time_s]))[..., 0]
        # Beyond the two levels, extrapolating each height would deform the layer.
        plasma_hz = low_hz + np.clip(ig_index / LEVELS[1], 0, 1) * (high_hz - low_hz)
        top = int(np.argmax(plasma_hz)) + 1
        return Profile(HEIGHTS_M[:top], np.maximum(plasma_hz[:top], 0))


def _between_months(time_s: Real) -> tuple[Real, Real]:
    """The month whose 15th was last, and the share of the way to the next."""
    shifted_s = time_s - 14 * DAY_S
    month = shifted_s.astype("datetime64[s]").astype("datetime64[M]")
    start_s, end_s = (m.astype("datetime64[s]").astype(float) for m in (month, month + 1))
    return month.astype(int), (shifted_s - start_s) / (end_s - start_s)


def _round_the_clock(hourly: Real, time_s: Real) -> Real:
    """A cubic through 24 values, since the trend must have no corners. Time comes last."""
    hour, x = np.divmod(time_s % DAY_S / 3600, 1)
    values = np.moveaxis(hourly, 0, -1)
    a, b, c, d = (values[..., (hour.astype(int) + step) % 24] for step in (-1, 0, 1, 2))
    return np.asarray(
        b + x / 2 * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
    )
