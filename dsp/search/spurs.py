"""Tell a sweep from the harmonics and images that an overloaded radio makes of a stronger one."""

from dataclasses import dataclass

from dsp.tracks import Sighting

#: A sweep overloads nothing unless it is this far over the noise density: 45 dB-Hz.
STRONG_HZ = 3e4
# Even hard clipping leaves every product about this much weaker than its cause.
_WEAKER = 8.0
_HIGHEST_ORDER = 15
# The cause and its product may be measured on different rays, this far apart.
_RAYS_S = 0.001


@dataclass(frozen=True)
class Tuning:
    #: The radio frequency that appears at 0 Hz.
    center_hz: float
    sample_rate_hz: float


def is_spur(weak: Sighting, strong: Sighting, tuning: Tuning, tolerance_hz: float = 0.0) -> bool:
    """Whether `weak` lies at a whole multiple of `strong`, and has that multiple of its rate.

    Before the mixer the multiple is of the radio frequency. After it, the multiple is of the offset
    from the centre, may be negative (the image is -1), and folds back at the sample rate.
    """
    order = round(weak.rate_hz_per_s / strong.rate_hz_per_s)
    if order in (0, 1) or abs(order) > _HIGHEST_ORDER:
        return False
    if strong.strength_hz < max(STRONG_HZ, _WEAKER * weak.strength_hz):
        return False
    error = weak.rate_error_hz_per_s + abs(order) * strong.rate_error_hz_per_s
    mismatch = abs(weak.rate_hz_per_s - order * strong.rate_hz_per_s)
    if mismatch > 4 * error + 1e-3 * abs(weak.rate_hz_per_s):
        return False
    cause_hz = strong.frequency_at(weak.time_s)
    tolerance_hz += abs(weak.rate_hz_per_s) * _RAYS_S
    tolerance_hz += 4 * abs(order * (weak.time_s - strong.time_s)) * strong.rate_error_hz_per_s
    harmonic_hz = weak.frequency_hz - order * cause_hz
    product_hz = harmonic_hz + (order - 1) * tuning.center_hz
    folded_hz = (product_hz + tuning.sample_rate_hz / 2) % tuning.sample_rate_hz
    return bool(min(abs(harmonic_hz), abs(folded_hz - tuning.sample_rate_hz / 2)) < tolerance_hz)
