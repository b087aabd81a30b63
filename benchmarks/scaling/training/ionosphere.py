"""Random electron density profiles, and their vertical traces by Appleton and Hartree."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

_LOG_STEP, _LOWEST_PEAK_M = 0.0035, 205e3
#: A profile is the thickness of the slab that ends at each of these plasma frequencies.
PLASMA_HZ = 0.3e6 * np.exp(_LOG_STEP * np.arange(1170))
#: Gyrofrequency and dip, from the magnetic equator to the poles.
FIELDS = [(0.55e6, 35), (0.6e6, 2), (0.62e6, 45), (0.72e6, 56), (0.82e6, 12), (0.95e6, 58)]
FIELDS += [(1.1e6, 48), (1.23e6, 66), (1.35e6, 58), (1.3e6, 77), (1.48e6, 72)]


def between(rng, low, high):
    """Even in the logarithm."""
    return low * (high / low) ** rng.random()


def wander(rng, count, length):
    """A smooth random process of unit variance, which changes over `length` steps."""
    knots = rng.standard_normal(int(count / length) + 3)
    place = np.arange(count) / length + rng.random()
    whole, part = place.astype(int), (1 - np.cos(np.pi * (place % 1))) / 2
    return 1.15 * (knots[whole] * (1 - part) + knots[whole + 1] * part)


@dataclass(frozen=True)
class Profile:
    slab_m: np.ndarray
    foe_hz: float
    fof1_hz: float | None
    day: bool

    @property
    def plasma_hz(self):
        return PLASMA_HZ[: len(self.slab_m)]

    @property
    def fof2_hz(self):
        return self.plasma_hz[-1]

    @property
    def height_m(self):
        return np.cumsum(self.slab_m)

    def square_hz2(self, height_m):
        return np.interp(height_m, self.height_m, self.plasma_hz**2, left=0)

    def virtual_height_m(self, field, wave):
        """At the frequencies of `wave_hz`."""
        count = len(self.slab_m)
        return _group_indices(*field, wave)[:count, :count] @ self.slab_m.astype(np.float32)


def wave_hz(plasma_hz, gyro_hz, wave):
    """The frequency that turns at this plasma frequency."""
    return plasma_hz if wave == "O" else gyro_hz / 2 + np.hypot(plasma_hz, gyro_hz / 2)


def random_profile(rng):
    day = rng.random() < 0.58
    foe_hz = rng.triangular(0.9e6, 2.9e6, 4.1e6) if day else between(rng, 0.4e6, 1.1e6)
    fof1_hz = None
    if foe_hz > 1.7e6 and rng.random() < 0.6:
        fof1_hz = max(foe_hz * rng.uniform(1.27, 1.6), rng.uniform(2.6e6, 3.5e6))
    if day:
        lowest_hz = 1.06 * fof1_hz if fof1_hz else max(1.35 * foe_hz, 2.4e6)
        fof2_hz = lowest_hz * (16.5e6 / lowest_hz) ** rng.beta(1.1, 1.9)
    else:
        fof2_hz = 1.6e6 * 8.5 ** rng.beta(1.4, 2.2)
    plasma_hz = PLASMA_HZ[fof2_hz >= PLASMA_HZ]

    def layer(bottom_hz, top_hz, thickness_m, shape=1.0, power=0.5):
        """Shape 1 is a parabola, and shape 0 a Gaussian."""
        square = np.clip(plasma_hz, bottom_hz, top_hz) ** 2 / top_hz**2
        depth = (np.maximum(1 - square**shape, 0) / shape) ** power
        return -np.diff(depth, prepend=depth[0]) * thickness_m

    def ledge(slab_m, width):
        return ndimage.gaussian_filter1d(slab_m, width / _LOG_STEP, mode="constant")

    foe_hz = plasma_hz[np.searchsorted(plasma_hz, foe_hz)]
    e_m = layer(0, foe_hz, between(rng, 7e3, 26e3), rng.uniform(0.4, 1))
    e_m[0] = max(rng.uniform(102e3, 122e3) - e_m.sum(), 84e3)
    if foe_hz < 2.2e6 and rng.random() < 0.2:
        e_m[0] += rng.uniform(0, 35e3)  # Higher at dawn and dusk, and under aurora.
    top_hz = foe_hz
    if day and rng.random() < 0.25:
        top_hz = foe_hz * rng.uniform(1.04, 1.16)  # An E2 layer.
        e_m += layer(foe_hz, top_hz, rng.uniform(15e3, 50e3))
    valley_m = rng.uniform(70e3, 200e3) + 150e3 * rng.random() ** 6
    if day:
        valley_m = rng.uniform(18e3, 80e3) if fof1_hz else rng.uniform(40e3, 125e3)
    climb = np.exp(-np.abs(np.log(plasma_hz / top_hz)) / between(rng, 0.006, 0.15))
    climb *= plasma_hz > top_hz
    f_m, bottom_hz = valley_m * climb / climb.sum(), top_hz
    if fof1_hz:
        f1_m = layer(top_hz, fof1_hz, rng.uniform(30e3, 95e3), rng.uniform(0.3, 1.2))
        f1_m[np.searchsorted(plasma_hz, fof1_hz)] += rng.exponential(7e3)
        f_m += ledge(f1_m, between(rng, 0.004, 0.06))
        bottom_hz = fof1_hz * rng.uniform(0.75, 1)
    thickness_m = 25e3 * 7.5 ** rng.beta(3, 2.6) * (fof2_hz / 6e6) ** 0.25
    f_m += layer(
        bottom_hz, plasma_hz[-1], thickness_m, rng.uniform(0.3, 1.4), rng.normal(0.5, 0.035)
    )
    if fof2_hz > 7e6 and rng.random() < 0.2:
        # A further ledge, as near the magnetic equator.
        extra_hz = fof2_hz * rng.uniform(0.68, 0.9)
        extra_m = layer(0.7 * extra_hz, extra_hz, rng.uniform(10e3, 60e3))
        f_m += ledge(extra_m, between(rng, 0.02, 0.08))
    # Travelling disturbances.
    f_m *= np.exp(0.35 * rng.random() ** 2.5 * wander(rng, len(f_m), between(rng, 15, 90)))
    if e_m.sum() + f_m.sum() < _LOWEST_PEAK_M:
        return random_profile(rng)
    return Profile(e_m + f_m, foe_hz, fof1_hz, day)


@cache
def _group_indices(gyro_hz, dip_deg, wave):
    """(wave, slab): the mean group index of each slab, for the wave that turns at each height."""
    frequency_hz = wave_hz(PLASMA_HZ, gyro_hz, wave)[:, None]
    # In t = sqrt(1 - (fN / fN at the turn)^2), the index times t has no singularity.
    edges = np.sqrt(np.clip(1 - (PLASMA_HZ / PLASMA_HZ[:, None]) ** 2, 0, 1))
    below, above = np.pad(edges[:, :-1], ((0, 0), (1, 0)), constant_values=1), edges
    t = np.maximum((below + above) / 2, 1e-3)
    plasma_hz2, dip = (1 - t**2) * PLASMA_HZ[:, None] ** 2, np.radians(dip_deg)

    def frequency_times_index(at_hz):
        x, y = plasma_hz2 / at_hz**2, gyro_hz / at_hz
        across = (y * np.cos(dip)) ** 2 / 2 / (1 - x)
        root = np.hypot(across, y * np.sin(dip))
        return at_hz * np.sqrt(
            np.maximum(1 - x / (1 - across + (root if wave == "O" else -root)), 0)
        )

    index = (frequency_times_index(frequency_hz + 0.01) - frequency_times_index(frequency_hz)) * 100
    index[:, 0] = 1
    return np.tril(index).astype(np.float32)
