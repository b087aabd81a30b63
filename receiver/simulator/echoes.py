"""Turn a path's traces into the samples that one sweep makes.

A ray whose delay is tau(f) passes f at s = f / rate + tau(f) after the chirp time, with the phase
rate (s - tau)^2 / 2 + f tau - integral of tau df, whose derivative in s is f. The rays' sum,
relative to one plain sweep, varies slowly; it is worked out once a row and interpolated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propagation.layers import Real
from receiver.simulator.channel import Trace
from receiver.stream import Band

# A ray that began or ended at once would splatter over every delay.
_FADE_HZ = 10e3
_CHUNK_SAMPLES = 32768


@dataclass(frozen=True)
class Sampling:
    """How one block's samples lie against one sweep."""

    #: True time from the chirp time to the first sample, and from one sample to the next.
    since_chirp_s: float
    interval_s: float
    #: The radio's oscillator: its phase at the first sample, and its step.
    oscillator_turns: float
    oscillator_turns_per_sample: float


class _Ray:
    def __init__(self, trace: Trace, rate_hz_per_s: float, turns: float) -> None:
        ends_hz = trace.frequency_hz[[0, -1]] + [-_FADE_HZ, _FADE_HZ]
        self.frequency_hz = np.concatenate([ends_hz[:1], trace.frequency_hz, ends_hz[1:]])
        self.delay_s = np.pad(trace.delay_s, 1, "edge")
        self.amplitude = np.pad(10 ** (trace.snr_db_hz / 20), 1)
        self.passes_s = self.frequency_hz / rate_hz_per_s + self.delay_s
        areas = np.diff(self.frequency_hz) * (self.delay_s[1:] + self.delay_s[:-1]) / 2
        self.area = np.concatenate([[0], np.cumsum(areas)]) + turns


class Echoes:
    """Amplitudes are in units in which the noise has a power of 1 in each hertz."""

    def __init__(
        self, traces: Sequence[Trace], rate_hz_per_s: float, band_hz: Band, rng: np.random.Generator
    ) -> None:
        self._rate, self._band_hz = rate_hz_per_s, band_hz
        self._rays = [_Ray(trace, rate_hz_per_s, rng.random()) for trace in traces]
        delays_s = np.concatenate([[], *(trace.delay_s for trace in traces)]) if traces else [0.0]
        self._delay_s = float(np.min(delays_s) + np.max(delays_s)) / 2
        self._beat_hz = max(rate_hz_per_s * float(np.ptp(delays_s)) / 2, 100.0)

    def add_to(self, samples: NDArray[Any], at: Sampling, gain: float) -> None:
        row = int(np.clip(1 / (at.interval_s * 32 * self._beat_hz), 1, 1024))
        n = row * np.arange(-(-len(samples) // row) + 1)
        lagged_s = at.since_chirp_s - self._delay_s + at.interval_s * n
        envelope = gain * self._envelope(lagged_s)
        if not envelope.any():
            return
        turns = self._rate * lagged_s**2 / 2 - at.oscillator_turns
        turns -= at.oscillator_turns_per_sample * n
        step = self._rate * lagged_s * at.interval_s - at.oscillator_turns_per_sample
        # Phases are 32-bit fractions of a turn, which wrap by themselves.
        u = np.arange(row, dtype=np.uint32)
        curve = _fixed(self._rate * (at.interval_s * u) ** 2 / 2)
        start, pace = _fixed(turns), _fixed(step)
        level = envelope.astype(np.complex64)
        slope, share = np.diff(level), (u / row).astype(np.complex64)
        rows = max(_CHUNK_SAMPLES // row, 1)
        for first in range(0, len(slope), rows):
            part = slice(first, min(first + rows, len(slope)))
            phase = (pace[part, None] * u + start[part, None] + curve).view(np.int32)
            radians = phase.astype(np.float32) * np.float32(2 * np.pi / 2**32)
            wave = np.empty(radians.shape, np.complex64)
            wave.real, wave.imag = np.cos(radians), np.sin(radians)
            wave *= level[part, None] + slope[part, None] * share
            target = samples[first * row : (first + rows) * row]
            target += wave.ravel()[: len(target)]

    def _envelope(self, lagged_s: Real) -> NDArray[np.complex128]:
        total = np.zeros(len(lagged_s), complex)
        since_s = lagged_s + self._delay_s
        for ray in self._rays:
            if since_s[-1] < ray.passes_s[0] or since_s[0] > ray.passes_s[-1]:
                continue
            frequency_hz = np.interp(since_s, ray.passes_s, ray.frequency_hz)
            delay_s = np.interp(frequency_hz, ray.frequency_hz, ray.delay_s)
            node = np.maximum(np.searchsorted(ray.frequency_hz, frequency_hz) - 1, 0)
            area = (frequency_hz - ray.frequency_hz[node]) * (delay_s + ray.delay_s[node]) / 2
            late_s = delay_s - self._delay_s
            turns = self._rate * late_s * (late_s / 2 - lagged_s) + frequency_hz * delay_s
            turns -= ray.area[node] + area
            # The transmitter's band and the radio's filter both end within a kilohertz.
            inside = np.minimum(frequency_hz - self._band_hz[0], self._band_hz[1] - frequency_hz)
            amplitude = np.interp(frequency_hz, ray.frequency_hz, ray.amplitude)
            total += amplitude * np.clip(inside / 1e3, 0, 1) * np.exp(2j * np.pi * (turns % 1))
        return total


def _fixed(turns: Real) -> NDArray[np.uint32]:
    return (turns % 1 * 2**32).astype(np.int64).astype(np.uint32)
