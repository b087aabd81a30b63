"""Decimations and filters for one sweep.

The first stage gathers the samples onto *nodes*, one every `node_spacing` samples, with the
transpose of an interpolator that is exact in a narrow band round the sweep. Only the nodes are
multiplied by the sweep's phase. The second stage is an ordinary low-pass filter.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import i0

from dsp.arrays import Complex, Real

NODE_TAPS = 8
#: Offset from a sample's row to the first node that it contributes to.
FIRST_TAP = 1 - NODE_TAPS // 2
#: Within this fraction of the node rate, each side of the centre, the interpolator errs by 1e-7.
EXACT_BAND = 0.09
MAX_NODE_SPACING = 2048
BANK_FFT_SIZE = 16384

# Below this rate the bank's frames last so long that the direct kernel is always cheaper.
_BANK_FROM_RATE_HZ = 4e6
# The direct kernel should not have to compute new taps more often than this.
_MIN_TUNING_S = 0.01
# The low-pass filter passes a quarter of the baseband rate each side, and is 135 dB down from
# three quarters, which is the nearest frequency that aliases into the passband.
_LOWPASS_TAPS = 20
_LOWPASS_BETA = 14.5


@dataclass(frozen=True)
class Plan:
    node_spacing: int
    node_decimation: int
    #: Most samples over which the first stage can stay tuned to one frequency.
    tuning_samples: int
    suits_bank: bool

    @property
    def decimation(self) -> int:
        return self.node_spacing * self.node_decimation

    @property
    def reach_samples(self) -> int:
        """A baseband sample depends on no input further from it than this."""
        return _LOWPASS_TAPS // 2 * self.decimation + NODE_TAPS // 2 * self.node_spacing


@dataclass(frozen=True)
class Reference:
    """The sweep to mix with. Its phase, n samples into the block, is a + b n + c n^2 turns."""

    plan: Plan
    turns: float
    turns_per_sample: float
    turns_per_sample2: float

    def frequency(self, n: Real | float) -> Real:
        """In turns per sample."""
        return np.asarray(self.turns_per_sample + 2 * self.turns_per_sample2 * n)


def make_plan(sample_rate_hz: float, rate_hz_per_s: float, half_band_hz: float) -> Plan:
    """A plan whose baseband is flat and free of aliases to `half_band_hz` each side of zero."""
    frame_s = BANK_FFT_SIZE / sample_rate_hz
    suits_bank = sample_rate_hz >= _BANK_FROM_RATE_HZ
    off_tune_hz = rate_hz_per_s * _MIN_TUNING_S / 2
    if suits_bank:
        off_tune_hz = max(off_tune_hz, (1 / frame_s + rate_hz_per_s * frame_s) / 2)

    spacing = MAX_NODE_SPACING
    while True:
        node_rate_hz = sample_rate_hz / spacing
        step = max(int(node_rate_hz / (4 * half_band_hz)), 1)
        stop_hz = 0.75 * node_rate_hz / step
        spare_hz = EXACT_BAND * node_rate_hz - stop_hz - rate_hz_per_s * NODE_TAPS / node_rate_hz
        if spare_hz >= off_tune_hz:
            tuning = int(2 * spare_hz / rate_hz_per_s * sample_rate_hz)
            return Plan(spacing, step, tuning, suits_bank and spacing >= 64)
        if spacing == 1:
            # Every sample is a node, so nothing is interpolated and tuning does not matter.
            return Plan(1, step, 2**30, False)
        spacing //= 2


@lru_cache(maxsize=16)
def node_taps(spacing: int) -> Real:
    """(sample in a row, node): least-squares interpolation weights over the exact band."""
    offsets = np.arange(NODE_TAPS) + FIRST_TAP
    # Chebyshev spacing levels the error across the band.
    band = EXACT_BAND * np.cos(np.pi * (np.arange(32) + 0.5) / 32)[:, None]
    at_nodes = np.exp(2j * np.pi * band * offsets)
    at_samples = np.exp(2j * np.pi * band * np.arange(spacing) / spacing)
    return np.asarray(np.linalg.lstsq(at_nodes, at_samples)[0].real.T / spacing)


def lowpass_response(offset: Real) -> Real:
    """Impulse response of the second stage, `offset` baseband samples from its middle."""
    inside = np.clip(1 - (offset / (_LOWPASS_TAPS / 2)) ** 2, 0, None)
    taper = (i0(_LOWPASS_BETA * np.sqrt(inside)) - 1) / (i0(_LOWPASS_BETA) - 1)
    return np.asarray(np.sinc(offset) * taper)


@lru_cache(maxsize=64)
def lowpass_taps(step: int) -> Complex:
    """(node in a row, baseband sample) weights of the second stage."""
    outputs = np.arange(_LOWPASS_TAPS) - _LOWPASS_TAPS // 2 + 1
    return (lowpass_response(outputs - np.arange(step)[:, None] / step) / step).astype(np.complex64)
