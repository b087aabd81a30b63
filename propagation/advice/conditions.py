"""What arrives at each frequency: how many rays, how strong, and how spread."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from propagation.layers import Real

# Fading and excised stations break a trace; a ray does not really vanish for so little.
_MAX_GAP_HZ = 600e3
# Fades move within seconds, so only the mean over them says anything about the next minutes.
_SMOOTHING_HZ = 150e3
_REACH_HZ = 25e3


@dataclass(frozen=True)
class Arrival:
    """One ray of one mode, by rising frequency."""

    mode: str
    frequency_hz: Real
    delay_s: Real
    #: Over the noise in 1 Hz.
    snr_db: Real
    spread_s: Real
    #: Scattered echoes say nothing about the frequencies between them.
    continuous: bool = True


@dataclass(frozen=True)
class Conditions:
    """Along the frequencies asked for. Numbers are NaN where nothing arrives."""

    rays: NDArray[np.intp]
    mode: NDArray[np.str_]
    snr_db: Real
    #: Strongest ray over the rest together; infinite for a single ray.
    dominance_db: Real
    delay_spread_s: Real


def conditions(
    arrivals: Sequence[Arrival], frequency_hz: Real, mof_hz: Mapping[str, float]
) -> Conditions:
    """With the modes in `mof_hz` stretched to end there.

    A mode's lower end stays, since absorption sets it and not the layer.
    """
    power, delay_s, spread_s = np.zeros((3, len(arrivals) + 1, len(frequency_hz)))
    for i, arrival in enumerate(arrivals, 1):
        at_hz = frequency_hz
        if arrival.mode in mof_hz:
            ends_hz = [a.frequency_hz[[0, -1]] for a in arrivals if a.mode == arrival.mode]
            low_hz, high_hz, top_hz = np.min(ends_hz), np.max(ends_hz), mof_hz[arrival.mode]
            # A short trace is only the nose, which moves whole.
            anchor_hz = min(low_hz, 0.7 * high_hz, 0.7 * top_hz)
            stretch = (high_hz - anchor_hz) / (top_hz - anchor_hz)
            at_hz = anchor_hz + (frequency_hz - anchor_hz) * stretch
        power[i], delay_s[i], spread_s[i] = _sample(arrival, at_hz)
    total, strongest = power.sum(axis=0), power.max(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_s = np.sum(power * delay_s, axis=0) / total
        variance = np.sum(power * ((delay_s - mean_s) ** 2 + spread_s**2), axis=0) / total
        return Conditions(
            np.count_nonzero(power, axis=0),
            np.array(["", *(arrival.mode for arrival in arrivals)])[power.argmax(axis=0)],
            np.where(total > 0, 10 * np.log10(total), np.nan),
            10 * np.log10(strongest / (total - strongest)),
            np.sqrt(variance),
        )


def _sample(arrival: Arrival, at_hz: Real) -> tuple[Real, Real, Real]:
    known_hz = arrival.frequency_hz
    padded_hz = np.concatenate([[-np.inf], known_hz, [np.inf]])
    after = np.searchsorted(known_hz, at_hz)
    below_hz, above_hz = at_hz - padded_hz[after], padded_hz[after + 1] - at_hz
    present = np.minimum(below_hz, above_hz) <= _REACH_HZ
    if arrival.continuous:
        step_hz = np.median(np.diff(known_hz)) if len(known_hz) > 3 else 0.0
        present |= below_hz + above_hz <= max(_MAX_GAP_HZ, 1.5 * step_hz)
    sums = np.append(0, np.cumsum(10 ** (arrival.snr_db / 10)))
    first = np.searchsorted(known_hz, known_hz - _SMOOTHING_HZ)
    end = np.searchsorted(known_hz, known_hz + _SMOOTHING_HZ, "right")
    power, delay_s, spread_s = (
        np.interp(at_hz, known_hz, values)
        for values in ((sums[end] - sums[first]) / (end - first), arrival.delay_s, arrival.spread_s)
    )
    return power * present, delay_s, spread_s
