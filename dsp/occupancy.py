"""Power in each channel of a short frame, and statistics over many frames."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import percentile_filter
from scipy.special import gammaincinv

from dsp.arrays import Real, power

_BINS_PER_CHANNEL = 24
# Sidelobes 90 dB down, so that a broadcaster does not fill the channels round it.
_BETA = 12.0
# The floor under a channel is judged from the quietest quarter of this many round it.
_NEIGHBOURS, _QUIETEST = 65, 0.25


class Channeliser:
    def __init__(self, sample_rate_hz: float, real: bool, channel_hz: float) -> None:
        self._real, self._channel_hz = real, channel_hz
        #: Samples in a frame.
        self.length = 2 ** math.ceil(math.log2(sample_rate_hz / channel_hz * _BINS_PER_CHANNEL))
        self._bin_hz = sample_rate_hz / self.length
        window = np.kaiser(self.length, _BETA)
        # Scaled to power per hertz; a real sine of full amplitude counts as 1, like a complex one.
        scale = (2 if real else 1) / math.sqrt(sample_rate_hz * (window**2).sum())
        self._window = (window * scale).astype(np.float32)
        #: Independent values in a channel's mean.
        self.degrees = channel_hz / self._bin_hz * (window**2).mean() ** 2 / (window**4).mean()

    def density(self, frame: NDArray[Any], lowest_hz: float, channels: int) -> Real:
        """Mean power per hertz in adjacent channels, the first starting `lowest_hz` from 0 Hz."""
        frame *= self._window
        if self._real:
            bins, zero = power(scipy.fft.rfft(frame)), 0
        else:
            bins = scipy.fft.fftshift(power(scipy.fft.fft(frame, overwrite_x=True)))
            zero = self.length // 2
        edges_hz = lowest_hz + self._channel_hz * np.arange(channels + 1)
        edges = np.ceil(edges_hz / self._bin_hz).astype(np.intp) + zero
        return np.asarray(np.add.reduceat(bins[: edges[-1]], edges[:-1]) / np.diff(edges))


class Tally:
    """Adds up frames, for channels that need not all be in every frame."""

    def __init__(self, channels: int, degrees: float, busy_db: float) -> None:
        self._degrees, self._busy_ratio = degrees, 10 ** (busy_db / 10)
        self.frames = np.zeros(channels, np.int32)
        self._busy = np.zeros(channels, np.int32)
        self._total, self._inverse, self._inverse_floor = np.zeros((3, channels))

    def add(self, first: int, density: Real) -> None:
        # Lightning lifts all channels together, so against the frame's own floor it is not busy.
        density = np.maximum(density, np.float32(1e-30))
        floor = percentile_filter(density, 100 * _QUIETEST, _NEIGHBOURS, mode="mirror")
        floor *= self._degrees / gammaincinv(self._degrees, _QUIETEST)
        busy = density > self._busy_ratio * floor
        at = slice(first, first + len(density))
        self.frames[at] += 1
        self._busy[at] += busy
        self._total[at] += density
        self._inverse[at] += ~busy / density
        self._inverse_floor[at] += 1 / floor

    def statistics(self) -> dict[str, Real]:
        """NaN for channels that no frame held."""
        idle = self.frames - self._busy
        with np.errstate(divide="ignore", invalid="ignore"):
            # A harmonic mean passes over crashes. For noise it reads low by this factor.
            between = idle / self._inverse * self._degrees / (self._degrees - 1)
            noise = np.where(idle >= 0.1 * self.frames, between, self.frames / self._inverse_floor)
            return {
                "noise_db": 10 * np.log10(noise),
                "level_db": 10 * np.log10(self._total / self.frames),
                "busy_fraction": self._busy / self.frames,
            }
