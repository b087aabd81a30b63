"""A ray's transfer function and impulse response, as received and with dispersion removed."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dsp.arrays import Complex, Real, power
from dsp.phase.rays import Ray

_OVERSAMPLING = 4
# Peaks and widths are read from a finer grid than is kept.
_FINE = 32


@dataclass(frozen=True)
class Pulse:
    #: An undispersed ray of amplitude a gives a peak of a.
    values: Complex
    peak: float
    #: Between the outermost points at half the peak's power.
    width_s: float


@dataclass(frozen=True)
class Response:
    frequency_hz: Real
    #: Without the delay at the middle of the band, but with the phase there. NaN in gaps.
    transfer: Complex
    #: From that delay.
    lag_s: Real
    received: Pulse
    compensated: Pulse


def points_needed(ray: Ray) -> int:
    """Across the band, so that the impulse response does not wrap round."""
    lags_s = ray.delay_s(ray.frequency_hz) - ray.delay_s(ray.center_frequency_hz)
    return math.ceil(2 * (float(np.abs(lags_s).max()) + 2 * ray.gate_s) * ray.band_hz)


def respond(ray: Ray, points: int) -> Response:
    """No taper is applied: the ideal pulse is sinc(band * lag), 0.886 / band wide."""
    step_hz, middle_hz = ray.band_hz / points, ray.center_frequency_hz
    frequency_hz = ray.frequency_hz[0] + step_hz * (np.arange(points) + 0.5)
    envelope = np.interp(frequency_hz, ray.frequency_hz, ray.envelope)
    delay_s = float(ray.delay_s(middle_hz))
    phase = ray.phase(frequency_hz) + 2 * np.pi * (frequency_hz - middle_hz) * delay_s
    transfer = envelope * np.exp(1j * phase)
    lag_s = scipy.fft.fftshift(scipy.fft.fftfreq(_OVERSAMPLING * points, step_hz))
    compensated = _pulse(envelope * np.exp(1j * ray.phase(middle_hz)), step_hz)
    return Response(frequency_hz, transfer, lag_s, _pulse(transfer, step_hz), compensated)


def _pulse(transfer: Complex, step_hz: float) -> Pulse:
    size = _FINE * len(transfer)
    lag_s = scipy.fft.fftfreq(size, step_hz)
    values = scipy.fft.ifft(np.nan_to_num(transfer), size, norm="forward")
    values *= np.exp(-1j * np.pi * (len(transfer) - 1) * step_hz * lag_s)
    values = scipy.fft.fftshift(values) / np.count_nonzero(np.isfinite(transfer))
    level = power(values)
    half = level.max() / 2
    first, last = np.flatnonzero(level >= half)[[0, -1]].clip(1, size - 2)
    # Between the points of the grid.
    before = np.interp(half, level[[first - 1, first]], [1, 0])
    after = np.interp(half, level[[last + 1, last]], [1, 0])
    width_s = float(last - first + before + after) / (size * step_hz)
    return Pulse(values[:: _FINE // _OVERSAMPLING], math.sqrt(level.max()), width_s)
