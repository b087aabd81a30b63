"""Tell a sweep from the harmonics, images and mixing products of a stronger one.

An overloaded radio makes sweeps at whole multiples of a strong sweep's frequency and rate, and
moves them by the sums and differences of the strongest carriers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Complex, Real, power
from dsp.tracks import Sighting

#: A sweep overloads nothing unless it is this far over the noise density: 45 dB-Hz.
STRONG_HZ = 3e4
# Even hard clipping leaves a multiple about this much weaker than its cause, and a product so much.
_WEAKER, _PRODUCT_WEAKER = 8.0, 30.0
_HIGHEST_ORDER, _HIGHEST_PRODUCT_ORDER = 15, 2
# The cause and its multiple may be measured on different rays, this far apart.
_RAYS_S = 0.001
# Products are many, so each must fit closely, or they would cover true sounders too.
_PRODUCT_WITHIN_HZ = 6.0
_MOST_CARRIERS, _LOUD = 32, 30.0
# A carrier holds this share of the power of its group of bins.
_CARRIER_SHARE = 0.2


@dataclass(frozen=True)
class Carrier:
    #: From the frequency that appears at 0 Hz.
    offset_hz: float
    #: Power over the noise density.
    strength_hz: float


@dataclass(frozen=True)
class Tuning:
    #: The radio frequency that appears at 0 Hz.
    center_hz: float
    sample_rate_hz: float
    carriers: tuple[Carrier, ...] = ()

    @cached_property
    def mixtures(self) -> tuple[Real, Real, Real, float]:
        """Each carrier's and pair's shift and the two strengths, and the strength of all."""
        strongest = sorted(self.carriers, key=lambda c: -c.strength_hz)[:_MOST_CARRIERS]
        signed = [(sign * c.offset_hz, c.strength_hz) for c in strongest for sign in (1, -1)]
        offset_hz, strength_hz = np.array([*signed, (0.0, np.inf)]).T
        a, b = np.triu_indices(len(offset_hz))
        moves = offset_hz[a] != -offset_hz[b]
        a, b = a[moves], b[moves]
        total_hz = sum(carrier.strength_hz for carrier in strongest)
        return offset_hz[a] + offset_hz[b], strength_hz[a], strength_hz[b], total_hz


def find_carriers(
    spectrum: Complex, bin_hz: float, loudness: Real, bottom_hz: float
) -> list[Carrier]:
    """`spectrum` is whitened and ascending, and `loudness` its level before, in equal groups."""
    size = len(spectrum) // len(loudness)
    carriers = []
    for group in np.argsort(-loudness)[: 4 * _MOST_CARRIERS].tolist():
        level = power(spectrum[group * size : (group + 1) * size])
        if loudness[group] > _LOUD and size > 8 and level.max() > _CARRIER_SHARE * level.sum():
            at = group * size + int(level.argmax())
            below, here, above = np.abs(spectrum.take([at - 1, at, at + 1], mode="wrap")).tolist()
            place = at + (above / (here + above) if above > below else -below / (here + below))
            strength_hz = float(loudness[group]) * size * bin_hz
            carriers.append(Carrier(bottom_hz + place * bin_hz, strength_hz))
    return carriers


def is_spur(weak: Sighting, strong: Sighting, tuning: Tuning, tolerance_hz: float = 0.0) -> bool:
    """Whether the radio itself may have made `weak` out of `strong`.

    Before the mixer a multiple is of the radio frequency. After it, the multiple is of the offset
    from the centre, may be negative (the image is -1), and folds back at the sample rate.
    """
    order = round(weak.rate_hz_per_s / strong.rate_hz_per_s)
    if not 0 < abs(order) <= _HIGHEST_ORDER:
        return False
    if strong.strength_hz < max(STRONG_HZ, _WEAKER * weak.strength_hz):
        return False
    error = weak.rate_error_hz_per_s + abs(order) * strong.rate_error_hz_per_s
    mismatch = abs(weak.rate_hz_per_s - order * strong.rate_hz_per_s)
    if mismatch > 4 * error + 1e-3 * abs(weak.rate_hz_per_s):
        return False
    tolerance_hz += 4 * abs(order * (weak.time_s - strong.time_s)) * strong.rate_error_hz_per_s
    harmonic_hz = weak.frequency_hz - order * strong.frequency_at(weak.time_s)
    shift_hz = harmonic_hz + (order - 1) * tuning.center_hz
    nearest_hz = min(abs(harmonic_hz), abs(_folded(shift_hz, tuning)))
    if order != 1 and nearest_hz < tolerance_hz + abs(weak.rate_hz_per_s) * _RAYS_S:
        return True
    if abs(order) > _HIGHEST_PRODUCT_ORDER or tolerance_hz > _PRODUCT_WITHIN_HZ:
        return False
    shifts_hz, first_hz, second_hz, total_hz = tuning.mixtures
    fits = abs(_folded(shifts_hz - shift_hz, tuning)) < tolerance_hz + _PRODUCT_WITHIN_HZ
    # Products are of the third order at most, so twice the sweep leaves room for one carrier.
    fits &= np.isinf(second_hz) | (abs(order) == 1)
    # Each signal that goes into a product weakens it by at least its share of the whole power.
    total_hz += strong.strength_hz
    shares = np.minimum(first_hz[fits] / total_hz, 1) * np.minimum(second_hz[fits] / total_hz, 1)
    most = min(float(shares.max(initial=0)), 1 / _PRODUCT_WEAKER)
    return weak.strength_hz < most * strong.strength_hz


def _folded(shift_hz: Real, tuning: Tuning) -> Real:
    return (
        shift_hz + tuning.sample_rate_hz / 2
    ) % tuning.sample_rate_hz - tuning.sample_rate_hz / 2
