"""Delay and Doppler from a train of short sweeps."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.signal import find_peaks
from scipy.special import i0

from dsp.arrays import Complex, Real, phasor, power
from dsp.phase.ridges import peak_offset
from dsp.phase.sweeps import Sweeps
from dsp.spectra import ZoomTransform, mean_noise

# Both tapers are Kaiser's, with sidelobes 54 dB down.
_BETA = 7.4
# Rays are sought this far below the strongest, and a ray's spectrum is summed this far down.
_RAY_RANGE, _SPECTRUM_RANGE = 1e-4, 1e-3
# A sweep with this many times the usual power in its quiet delays was hit by a crash.
_CRASH = 4.0
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class DopplerRay:
    #: From the reference sweep, and free of the part that the Doppler shift adds.
    lag_s: float
    shift_hz: float
    #: Twice the standard deviation of the spectrum, without that of the taper.
    spread_hz: float
    #: Complex amplitude in each sweep; NaN where the sweep was not used.
    series: Complex
    #: Noise power in one value of `series`.
    noise: float


class Scattering:
    """The scattering function at evenly spaced delays, `lag_s` from the reference sweep."""

    def __init__(self, sweeps: Sweeps, lag_s: Real) -> None:
        self._sweeps, self._lag_s = sweeps, lag_s
        count, length = sweeps.rows.shape
        self._time_s = (np.arange(length) - (length - 1) / 2) / sweeps.sample_rate_hz
        self._rows = self._aligned()
        #: The sweeps that went into the result.
        self.used = sweeps.whole & ~self._crashed()
        self._taper = np.kaiser(count, _BETA)
        weights = (self._taper * self.used).astype(np.float32)
        spectra = scipy.fft.fft(self._rows * (weights / weights.sum())[:, None], axis=0)
        spectra = scipy.fft.fftshift(spectra, axes=0)
        self.doppler_hz: Real = scipy.fft.fftshift(scipy.fft.fftfreq(count, sweeps.period_s))
        scale = sweeps.rate_hz_per_s / sweeps.sample_rate_hz
        zoom = ZoomTransform(length, lag_s[0] * scale, (lag_s[1] - lag_s[0]) * scale, len(lag_s))
        #: (doppler, delay).
        self.power: Real = np.empty((count, len(lag_s)), np.float32)
        for at in range(0, count, _ROWS_AT_ONCE):
            part = slice(at, at + _ROWS_AT_ONCE)
            # The shift also moves the beat within each sweep, where it would pass for delay.
            steadied = spectra[part] * phasor(-np.outer(self.doppler_hz[part], self._time_s))
            self.power[part] = power(zoom(steadied))
        self.noise = mean_noise(self.power.ravel()[:: self.power.size // 200_000 * 2 + 1]) + 1e-37
        self._sweep_noise = self.noise * float(weights.sum() ** 2 / (weights**2).sum())

    def rays(self, most: int) -> list[DopplerRay]:
        """The strongest peaks in delay, earliest first."""
        # A station's carrier fills every delay at one Doppler shift.
        floor = np.maximum(np.quantile(self.power, 0.25, axis=1) / -np.log(0.75), self.noise)
        clear = self.power > (math.log(self.power.size) + 9) * floor[:, None]
        profile = np.where(self.power > 4 * floor[:, None], self.power, 0).sum(axis=0, dtype=float)
        profile = np.maximum(profile, profile.max() * _RAY_RANGE / 2 + 1e-37)
        peaks = find_peaks(np.log(profile), prominence=math.log(2))[0]
        peaks = peaks[clear[:, peaks].any(axis=0)]
        strongest = np.sort(peaks[np.argsort(-profile[peaks])[:most]])
        return [self._ray(int(cell), clear[:, cell], floor) for cell in strongest]

    def _ray(self, cell: int, clear: NDArray[np.bool_], floor: Real) -> DopplerRay:
        sweeps, cells = self._sweeps, np.arange(len(self._lag_s))
        at = cell + peak_offset(self.power[clear].sum(axis=0), cell)
        lag_s = float(np.interp(at, cells, self._lag_s))
        top_hz = float(self.doppler_hz[np.argmax(self.power[:, cell] * clear)])
        series = self._rows @ phasor((sweeps.rate_hz_per_s * lag_s - top_hz) * self._time_s)
        offset_hz = scipy.fft.fftfreq(2 * len(series), sweeps.period_s)
        turning = phasor(-top_hz * sweeps.period_s * np.arange(len(series)))
        spectrum = self._spectrum(series * turning)
        limit = np.interp(top_hz + offset_hz, self.doppler_hz, floor, period=1 / sweeps.period_s)
        limit = np.maximum(limit * (math.log(len(series)) + 7), spectrum.max() * _SPECTRUM_RANGE)
        limit = np.minimum(limit, spectrum.max() / 2)
        mean_hz, variance = _moments(offset_hz, spectrum * (spectrum > limit))
        steady = self._spectrum(np.ones_like(series))
        own = _moments(offset_hz, steady * (steady * spectrum.max() > limit))[1]
        span_hz = 1 / sweeps.period_s
        shift_hz = (top_hz + mean_hz + span_hz / 2) % span_hz - span_hz / 2
        spread_hz = 2 * math.sqrt(max(variance - own, 0))
        series = np.where(self.used, series, np.nan)
        return DopplerRay(lag_s, shift_hz, spread_hz, series, self._sweep_noise)

    def _spectrum(self, series: Complex) -> Real:
        """Each lag of the correlation is scaled for its missing pairs, so gaps add no spread."""

        def correlated(values: Complex | Real) -> Complex:
            return np.asarray(scipy.fft.ifft(power(scipy.fft.fft(values, 2 * len(values)))))

        weights = self._taper * self.used
        full, held = correlated(self._taper).real, correlated(weights).real
        gain = full / np.maximum(held, 0.05 * np.abs(full) + 1e-12)
        products = correlated(series * weights) * gain / self._taper.sum() ** 2
        return np.asarray(scipy.fft.fft(products).real)

    def _aligned(self) -> Complex:
        """Every row moved onto the same instants of its sweep, and tapered."""
        sweeps = self._sweeps
        beat_hz = scipy.fft.fftfreq(len(self._time_s), 1 / sweeps.sample_rate_hz)
        inside = np.clip(1 - (2 * self._time_s / sweeps.window_s) ** 2, 0, None)
        window = i0(_BETA * np.sqrt(inside)) * (inside > 0)
        rows = np.empty_like(sweeps.rows)
        for at in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(at, at + _ROWS_AT_ONCE)
            ramp = phasor(-np.outer(sweeps.offsets_s[part], beat_hz))
            rows[part] = scipy.fft.ifft(scipy.fft.fft(sweeps.rows[part]) * ramp)
        rows *= (window / window.sum()).astype(np.float32)
        return rows

    def _crashed(self) -> NDArray[np.bool_]:
        passband = np.abs(scipy.fft.fftfreq(len(self._time_s))) < 0.25
        level = np.median(power(scipy.fft.fft(self._rows))[:, passband], axis=1)
        return np.asarray(level > _CRASH * np.median(level[self._sweeps.whole]))


def _moments(frequency_hz: Real, spectrum: Real) -> tuple[float, float]:
    mean_hz = float(np.average(frequency_hz, weights=spectrum))
    return mean_hz, float(np.average((frequency_hz - mean_hz) ** 2, weights=spectrum))
