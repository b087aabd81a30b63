"""A GPS pulse coupled into the antenna lead, as it reaches the samples."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.settings.simulation import Pulse
from timing.mapping import TimeMapping

# An edge takes the shape of a filter that passes this share of the band, and rings this long.
_PASSED = 0.9
_FILTER_SAMPLES = 24
_DECAYS = 8
# The coupling's ringing is drawn this many times finer than the samples, and then filtered.
_FINE = 8


class Pulses:
    """`height` is an edge's peak amplitude. The samples do not depend on how blocks are cut."""

    def __init__(self, pulse: Pulse, height: float, seed: int) -> None:
        self._pulse, self._height, self._seed = pulse, height, seed
        polarity = -1 if pulse.inverted else 1
        self._edges = [(Fraction(0), polarity)]
        if pulse.width_s is not None:
            self._edges.append((Fraction(pulse.width_s), -polarity))

    def add_to(self, wave: NDArray[Any], index: int, mapping: TimeMapping, tuning: float) -> None:
        """`tuning` is the turns that the radio's oscillator makes in a sample."""
        pulse, rate_hz = self._pulse, float(mapping.rate_hz)
        tail = math.ceil(_DECAYS * pulse.ringing_s * rate_hz)
        first_s = math.floor(mapping.instant_of(index - tail - _FILTER_SAMPLES)) - 1
        last_s = math.floor(mapping.instant_of(index + len(wave) + _FILTER_SAMPLES))
        for second in range(first_s, last_s + 1):
            for number, (after_s, sign) in enumerate(self._edges):
                place = mapping.index_at(second + after_s)
                edge = float(place - index)
                start = max(int(edge) - _FILTER_SAMPLES, 0)
                stop = min(int(edge) + _FILTER_SAMPLES + 1 + tail, len(wave))
                if start >= stop or self._missed(second, number):
                    continue
                turns = float(place * Fraction(tuning) % 1) if pulse.mixed else 0.0
                shape = self._shape(np.arange(start, stop) - edge, rate_hz)
                wave[start:stop] += self._clipped(sign * np.exp(-2j * np.pi * turns) * shape)

    def _missed(self, second: int, number: int) -> bool:
        rng = np.random.default_rng([self._seed, 3, second % 2**32, number])
        return bool(rng.random() < self._pulse.missed_fraction)

    def _shape(self, after: NDArray[Any], rate_hz: float) -> NDArray[Any]:
        """At these numbers of samples after the edge."""
        pulse, shape = self._pulse, _filter(after).astype(complex)
        if pulse.ringing_s:
            fine = np.arange(-_FILTER_SAMPLES * _FINE, _FILTER_SAMPLES * _FINE + 1) / _FINE
            since_s = (after[:, None] - fine) / rate_hz
            pole = 2j * np.pi * pulse.ringing_offset_hz - 1 / pulse.ringing_s
            ringing = np.exp(pole * since_s.clip(0)) * np.clip(
                since_s * rate_hz * _FINE + 0.5, 0, 1
            )
            shape += 10 ** (pulse.ringing_db / 20) * _PASSED / _FINE * (ringing @ _filter(fine))
        return np.asarray(shape)

    def _clipped(self, shape: NDArray[Any]) -> NDArray[Any]:
        if self._pulse.clipped_db:
            shape = shape * 10 ** (self._pulse.clipped_db / 20)
            shape = shape.real.clip(-1, 1) + 1j * shape.imag.clip(-1, 1)
        return np.asarray(self._height * shape)


def _filter(after: NDArray[Any]) -> NDArray[Any]:
    taper = np.sinc(after / (_FILTER_SAMPLES + 1)) * (np.abs(after) < _FILTER_SAMPLES + 1)
    return np.asarray(np.sinc(_PASSED * after) * taper)
