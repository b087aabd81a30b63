"""Split a channel's transfer function into rays, each with a smooth phase.

The strongest ridge gives a first phase law. With that taken out the ray is a steady tone, so a
narrow gate in delay can part it from the rest however much it slopes. The law is then refined on
what passes the gate, the ray is subtracted, and the next is sought.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.polynomial import Legendre
from scipy.signal import fftconvolve

from dsp.arrays import Complex, Real, power
from dsp.phase.ridges import Spectrogram

MIN_SAMPLES = 256
#: Highest power of frequency in a ray's phase.
ORDER = 6
_MAX_WINDOW_HZ = 100e3
_MIN_RIDGE_COLUMNS = 6
# Below this share of the strongest ray, a ridge may be only what that ray left behind.
_DYNAMIC_RANGE = 1e-4
# A ray's share of the gate's output that must lie in the inner half of the gate.
_MIN_CENTRED = 0.5


@dataclass(frozen=True)
class Ray:
    #: Of the samples between which the ray was followed.
    frequency_hz: Real
    #: Radians against frequency: the smooth part of the ray's phase.
    phase: Legendre
    #: The transfer function with `phase` taken out. NaN where samples are missing.
    envelope: Complex
    #: Half the width of the gate in delay.
    gate_s: float
    #: Noise power in one value of `envelope`, and in their mean.
    noise: float
    mean_noise: float

    @property
    def band_hz(self) -> float:
        return float(self.frequency_hz[-1] - self.frequency_hz[0])

    @property
    def center_frequency_hz(self) -> float:
        return float(self.frequency_hz[-1] + self.frequency_hz[0]) / 2

    def delay_s(self, frequency_hz: Real | float) -> Real:
        return np.asarray(-self.phase.deriv()(frequency_hz) / (2 * np.pi))

    @property
    def slope_s_per_hz(self) -> float:
        """Of the parabola that fits the phase best, which is its second Legendre term."""
        return float(self.phase.coef[2]) * -6 / (np.pi * self.band_hz**2)

    @property
    def slope_error_s_per_hz(self) -> float:
        """One standard deviation, from noise alone."""
        snr = float(np.nanmean(power(self.envelope))) / self.mean_noise
        return math.sqrt(5 / (2 * snr)) * 6 / (np.pi * self.band_hz**2)


def coherence_bandwidth_hz(slope_s_per_hz: float) -> float:
    """The band over which the phase pi * slope * offset^2 stays under 1 rad."""
    return 2 / math.sqrt(math.pi * abs(slope_s_per_hz)) if slope_s_per_hz else math.inf


def deskew(samples: Complex, sample_rate_hz: float, rate_hz_per_s: float) -> Complex:
    """Dechirped samples as a transfer function, exactly.

    A ray that lags the reference by d passes each frequency d later, and carries a further phase of
    pi * rate * d^2. Both are one all-pass filter.
    """
    size = scipy.fft.next_fast_len(len(samples) + math.ceil(sample_rate_hz**2 / rate_hz_per_s))
    beat_hz = scipy.fft.fftfreq(size, 1 / sample_rate_hz)
    spectrum = scipy.fft.fft(samples.astype(complex), size)
    spectrum *= np.exp(-1j * np.pi * beat_hz**2 / rate_hz_per_s)
    return np.asarray(scipy.fft.ifft(spectrum)[: len(samples)])


def separate(
    frequency_hz: Real, transfer: Complex, presence: Real, gate_s: float, most: int
) -> list[Ray]:
    """The strongest rays, in order of delay. Paths within `gate_s` of each other are one ray."""
    step_hz = float(frequency_hz[-1] - frequency_hz[0]) / (len(frequency_hz) - 1)
    length = max(min(len(transfer) // 8, round(_MAX_WINDOW_HZ / step_hz)), MIN_SAMPLES // 8)
    rest = transfer * presence
    picture = Spectrogram(rest, step_hz, length)
    floor = _DYNAMIC_RANGE * float(picture.power.max())
    rays: list[Ray] = []
    for _ in range(4 * most):
        if len(rays) == most or (ridge := picture.strongest_ridge(floor)) is None:
            break
        middles, delay_s, levels = ridge
        if len(middles) < _MIN_RIDGE_COLUMNS:
            continue
        # A ridge that reaches the outermost column is taken to reach the edge of the band.
        first = 0 if middles[0] == picture.middles[0] else round(middles[0])
        last = len(rest) if middles[-1] == picture.middles[-1] else round(middles[-1])
        span = slice(first, last)
        ends_hz = frequency_hz[[first, last - 1]]
        degree = min(len(middles) // 6, ORDER - 1)
        track = Legendre.fit(
            frequency_hz[0] + step_hz * middles, delay_s, degree, ends_hz, w=levels**0.5
        )
        law = (-2 * np.pi * track).integ()
        ray = _isolate(frequency_hz[span], rest[span], presence[span], law, gate_s, picture)
        if ray is not None and not any(_is_skirt(ray, stronger) for stronger in rays):
            wave = np.nan_to_num(ray.envelope) * np.exp(1j * ray.phase(ray.frequency_hz))
            rest[span] -= wave * presence[span]
            rays.append(ray)
            picture = Spectrogram(rest, step_hz, length)
    return sorted(rays, key=lambda ray: float(ray.delay_s(ray.center_frequency_hz)))


def _is_skirt(ray: Ray, stronger: Ray) -> bool:
    """Whether it is only what the slope of the other's gate left behind."""
    at_hz = ray.frequency_hz[:: len(ray.frequency_hz) // 50 + 1]
    shared = (at_hz >= stronger.frequency_hz[0]) & (at_hz <= stronger.frequency_hz[-1])
    near = np.abs(ray.delay_s(at_hz) - stronger.delay_s(at_hz)) < 1.5 * stronger.gate_s
    weak = np.nanmean(power(ray.envelope)) < 0.1 * np.nanmean(power(stronger.envelope))
    return bool(weak and np.mean(shared & near) > 0.5)


def _isolate(
    frequency_hz: Real,
    transfer: Complex,
    presence: Real,
    law: Legendre,
    gate_s: float,
    picture: Spectrogram,
) -> Ray | None:
    """None if the ridge was only the skirt of something else."""
    step_hz, count = float(frequency_hz[1] - frequency_hz[0]), len(frequency_hz)
    # In turns for each sample, as are all gates below.
    gate = min(max(gate_s * step_hz, 4 / count), 0.125)
    narrow = min(gate / 2, max(1 / picture.length, 2 / count))

    def passed(width: float) -> Complex:
        return _gated(transfer * np.exp(-1j * law(frequency_hz)), presence, width)

    few = slice(None, None, max(picture.length // 16, 1))
    at_hz = frequency_hz[few]
    degree = min(max(count // picture.length, 2), ORDER)
    # Steps of phase need no unwrapping, so they come first, while the ray still wanders.
    for width in (3 / picture.length, 1.5 / picture.length, narrow):
        values = np.nan_to_num(passed(width)[few])
        steps = values[1:] * values[:-1].conj()
        between_hz, rates = (at_hz[1:] + at_hz[:-1]) / 2, np.angle(steps) / np.diff(at_hz)
        law += Legendre.fit(between_hz, rates, degree - 1, law.domain, w=_trust(steps)).integ()
    values = np.nan_to_num(passed(narrow)[few])
    turned = np.unwrap(np.angle(values))
    law += Legendre.fit(at_hz, turned, degree, law.domain, w=_trust(power(values)))

    envelope = passed(gate)
    whole = float(np.nansum(power(envelope)))
    if not np.nansum(power(passed(gate / 2))) > _MIN_CENTRED * whole:
        return None
    noise = picture.sample_noise * float((_kernel(gate) ** 2).sum())
    return Ray(
        frequency_hz, law, envelope, gate / step_hz, noise, picture.sample_noise / presence.sum()
    )


def _trust(products: Complex | Real) -> Real:
    """Weights for a fit of phase; never quite zero, so that a gap cannot make it singular."""
    return np.asarray(np.sqrt(np.abs(products) + 1e-9 * np.abs(products).max() + 1e-300))


def _kernel(width: float) -> Real:
    """Flat to half of `width`, 6 dB down at `width` and 60 dB down from one and a half."""
    offsets = np.arange(-round(2 / width), round(2 / width) + 1)
    kernel = np.sinc(2 * width * offsets) * np.kaiser(len(offsets), 6.0)
    return np.asarray(kernel / kernel.sum())


def _gated(transfer: Complex, presence: Real, width: float) -> Complex:
    """Divided by the share of samples that were there, so that edges and gaps leave no droop."""
    kernel = _kernel(width)
    share = fftconvolve(presence.astype(float), kernel, "same")
    gated = fftconvolve(transfer, kernel, "same") / np.maximum(share, 0.3)
    return np.where(share > 0.3, gated, np.nan)
