"""Simulated ionospheres and their rays, sharing no code with the scaler or the receiver.

The scaler assumes one level parabola. These have Chapman and Epstein layers, F1 ledges, a filled
valley, sporadic E, and a different layer for each hop count, as tilts give.
"""

from dataclasses import dataclass, replace

import numpy as np

RADIUS_M, LIGHT_M_PER_S = 6371e3, 299_792_458.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_FLOOR_M = 80e3


@dataclass(frozen=True)
class Ionosphere:
    fof2_hz: float = 7e6
    hmf2_m: float = 300e3
    scale_m: float = 45e3
    shape: str = "chapman"
    foe_hz: float = 0.5e6
    fof1_hz: float = 0.0
    foes_hz: float = 0.0
    hes_m: float = 105e3
    #: Twice the distance of the X trace from the O.
    gyro_hz: float = 1.2e6

    def square_hz2(self, height_m):
        """The plasma frequency squared."""
        z = (height_m - self.hmf2_m) / self.scale_m
        f2 = {
            "chapman": _chapman(z),
            "epstein": np.cosh(z / 1.4) ** -2 * np.clip((height_m - 120e3) / 80e3, 0, 1),
            "cosine": np.cos(np.clip(z / 2, -np.pi / 2, np.pi / 2)) ** 2,
        }[self.shape]
        e = _chapman((height_m - 110e3) / 9e3)
        e = np.where(height_m > 110e3, np.maximum(e, 0.85), e)
        f1 = _chapman((height_m - 190e3) / 28e3)
        layers = [self.fof2_hz**2 * f2, self.foe_hz**2 * e, self.fof1_hz**2 * f1]
        return np.max(layers, axis=0)


def _chapman(z):
    return np.exp(0.5 * (1 - z - np.exp(-np.maximum(z, -20))))


def random_ionosphere(rng):
    day = rng.random() < 0.5
    fof2_hz = rng.uniform(5e6, 12e6) if day else rng.uniform(2.8e6, 6.5e6)
    foe_hz = rng.uniform(2.2e6, 3.6e6) if day else 0.5e6
    return Ionosphere(
        fof2_hz,
        rng.uniform(240e3, 340e3) if day else rng.uniform(290e3, 390e3),
        rng.uniform(32e3, 55e3),
        str(rng.choice(["chapman", "epstein", "cosine"])),
        foe_hz,
        min(1.4 * foe_hz, 0.8 * fof2_hz) * (day and rng.random() < 0.35),
        rng.uniform(max(foe_hz, 2e6), 7e6) * (rng.random() < 0.3),
        rng.uniform(98e3, 118e3),
        rng.uniform(0.7e6, 1.5e6),
    )


def tilted(world, rng):
    return replace(
        world,
        fof2_hz=world.fof2_hz * rng.normal(1, 0.03),
        hmf2_m=world.hmf2_m + rng.normal(0, 7e3),
    )


def hop_turning_at(world, apex_m, elevation):
    """Frequency, ground distance and group path of O rays; NaN for one that turns lower down."""
    apex = RADIUS_M + apex_m[..., None]
    impact = RADIUS_M * np.cos(elevation)[..., None]
    frequency2 = world.square_hz2(apex - RADIUS_M) / (1 - (impact / apex) ** 2)
    # With the depth under the apex as a square, the integrand is finite there.
    depth = apex - RADIUS_M - _FLOOR_M
    r = apex - depth * _NODES**2
    level = r**2 * (1 - world.square_hz2(r - RADIUS_M) / frequency2) - impact**2
    step = 2 * depth * _NODES * _WEIGHTS / np.sqrt(np.where(level > 0, level, np.nan))
    floor, impact = RADIUS_M + _FLOOR_M, impact[..., 0]
    angle = np.arccos(impact / floor) - elevation + impact * (step / r).sum(axis=-1)
    path_m = np.sqrt(floor**2 - impact**2) - RADIUS_M * np.sin(elevation) + (step * r).sum(axis=-1)
    return np.sqrt(frequency2[..., 0]), 2 * RADIUS_M * angle, 2 * path_m


def apexes_m(world, layer):
    if layer == "E":
        return np.linspace(90e3, 109.8e3, 40)
    return world.hmf2_m - (world.hmf2_m - 135e3) * np.linspace(1, 0.04, 130) ** 1.7


def trace(world, layer, distance_m, hops):
    """Frequency, delay and elevation along one mode's O trace, through its nose; NaN in breaks."""
    hop_m = distance_m / hops
    if layer == "Es":
        angle, top = hop_m / 2 / RADIUS_M, RADIUS_M + world.hes_m
        across, up = top * np.sin(angle), top * np.cos(angle) - RADIUS_M
        elevation = np.arctan2(up, across)
        top_hz = world.foes_hz / np.sqrt(1 - (RADIUS_M * np.cos(elevation) / top) ** 2)
        delay_s = 2 * hops * np.hypot(across, up) / LIGHT_M_PER_S if elevation > 0 else np.nan
        return np.linspace(1e6, top_hz, 60), np.full(60, delay_s), np.full(60, elevation)
    apex_m = apexes_m(world, layer)
    if distance_m == 0:
        frequency_hz, _, path_m = hop_turning_at(world, apex_m, np.array(np.pi / 2))
        return frequency_hz, hops * path_m / LIGHT_M_PER_S, np.full(len(apex_m), 1.57)
    frequency_hz, path_m, elevation = home(world, apex_m, hop_m)
    return frequency_hz, hops * path_m / LIGHT_M_PER_S, elevation


def home(world, apex_m, hop_m, halvings=22):
    """Frequency, group path and elevation of the rays that turn at `apex_m` and span `hop_m`."""
    low = np.zeros(np.broadcast(apex_m, hop_m).shape)
    high = low + np.pi / 2
    for _ in range(halvings):
        middle = (low + high) / 2
        frequency_hz, ground_m, path_m = hop_turning_at(world, apex_m, middle)
        short = ground_m < hop_m
        low, high = np.where(short, low, middle), np.where(short, middle, high)
    lands = np.abs(ground_m - hop_m) < 500 + 1e8 / 2**halvings
    path_m += (hop_m - ground_m) * np.cos(middle)
    return frequency_hz, np.where(lands, path_m, np.nan), middle
