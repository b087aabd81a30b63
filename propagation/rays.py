"""Rays through a spherically layered ionosphere.

Bouguer's law keeps r mu cos(elevation) constant along a ray, so a ray turns at the first height
where (r mu)^2 falls to that constant squared. Each height of the profile is taken as a turning
point, and ground distance and group path are integrated up to it.

The ordinary wave has mu^2 = 1 - X and the extraordinary mu^2 = 1 - X / (1 - Y). That gives the true
reflection levels at vertical incidence, but not the dependence on the direction of the field.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from propagation.geometry import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_PER_S
from propagation.layers import Profile, Real

E_REGION_TOP_M = 160e3
_OPENING_SHARES = np.array([1e-3, 0.01, 0.04, 0.1, 0.25, 0.5])


@dataclass(frozen=True)
class Fan:
    """Single hops at one frequency, by rising elevation."""

    elevation_deg: Real
    distance_m: Real
    group_path_m: Real
    apex_m: Real
    #: False between two rays that turn in different layers, which must not be interpolated.
    joined: NDArray[np.bool_]


@dataclass(frozen=True)
class Ray:
    hops: int
    elevation_deg: float
    delay_s: float
    apex_m: float
    #: True for the high (Pedersen) ray, whose hop lengthens as its elevation rises.
    high: bool
    #: Power density at the receiver over that at 1 m from an isotropic source, from geometry alone.
    spreading_db: float

    @property
    def layer(self) -> str:
        return "E" if self.apex_m < E_REGION_TOP_M else "F"


def trace_fan(profile: Profile, frequency_hz: float, gyrofrequency_hz: float = 0.0) -> Fan:
    """Every ray that returns to the ground. A gyrofrequency selects the extraordinary wave."""
    y = gyrofrequency_hz / frequency_hz
    x = (profile.plasma_frequency_hz / frequency_hz) ** 2 / max(1 - y, 1e-9)
    radius_m = EARTH_RADIUS_M + profile.height_m
    x[0] = 0.0
    level = radius_m**2 * (1 - x)
    retardation = 1 + np.minimum(x, 1) * y / (2 * max(1 - y, 1e-9))
    invariant, joined = _turning_levels(level)

    # With `level` linear inside a shell the inverse square root integrates exactly, also in the
    # shell where the ray turns.
    excess = level - invariant[:, None]
    below = np.logical_and.accumulate(excess > 0, axis=1)[:, :-1]
    root = np.sqrt(np.clip(excess, 0, None))
    turns = below & (excess[:, 1:] <= 0)
    share = np.divide(excess[:, :-1], -np.diff(level), out=below.astype(float), where=turns)
    thickness_m = share * np.diff(radius_m)
    weight = 2 * thickness_m / np.where(below, root[:, :-1] + root[:, 1:], 1.0)
    middle_m = (radius_m[:-1] + radius_m[1:]) / 2

    impact_m = np.sqrt(invariant)
    elevation = np.arccos(np.minimum(impact_m / EARTH_RADIUS_M, 1.0))
    angle = np.arccos(impact_m / radius_m[0]) - elevation + impact_m * (weight @ (1 / middle_m))
    path_m = root[:, 0] - EARTH_RADIUS_M * np.sin(elevation)
    path_m += weight @ (middle_m * (retardation[:-1] + retardation[1:]) / 2)
    apex_m = profile.height_m[0] + thickness_m.sum(axis=1)
    return Fan(np.degrees(elevation), 2 * EARTH_RADIUS_M * angle, 2 * path_m, apex_m, joined)


def _turning_levels(level: Real) -> tuple[Real, NDArray[np.bool_]]:
    """Squared invariants of the rays to trace, descending, and which neighbours share a layer."""
    lowest = np.minimum.accumulate(level)
    turning = np.flatnonzero(np.diff(lowest) < 0) + 1
    upper = np.minimum(lowest[turning - 1], EARTH_RADIUS_M**2)
    lower = np.maximum(level[turning], 0.0)
    usable = lower < upper
    turning, upper, lower = turning[usable], upper[usable], lower[usable]
    # Hops lengthen without bound as a ray grazes the horizon or the peak of the layer beneath, so
    # each layer opens with rays that crowd towards that limit.
    opening = np.flatnonzero(np.diff(turning, prepend=-2) > 1)
    at = np.repeat(opening, len(_OPENING_SHARES))
    shares = np.tile(_OPENING_SHARES, len(opening))
    invariant = np.insert(lower, at, upper[at] - shares * (upper - lower)[at])
    joined = np.insert(np.ones(len(lower), bool), at, shares > _OPENING_SHARES[0])
    return invariant, joined[1:]


def home(fan: Fan, distance_m: float, hops: int = 1) -> list[Ray]:
    """The rays of a fan that land at `distance_m` after `hops` equal hops."""
    if len(fan.distance_m) == 0:
        return []
    # A vertical ray lands at zero, which must count as a crossing.
    hop_m = max(distance_m / hops, 1e-3)
    miss_m = fan.distance_m - hop_m
    rays = []
    for i in np.flatnonzero(((miss_m[:-1] > 0) != (miss_m[1:] > 0)) & fan.joined):
        share = miss_m[i] / (miss_m[i] - miss_m[i + 1])
        elevation_deg, apex_m = (
            float(v[i] + share * (v[i + 1] - v[i])) for v in (fan.elevation_deg, fan.apex_m)
        )
        # Group path bends with distance near the vertical, while its square is nearly linear in
        # the square of the distance everywhere.
        squares = fan.distance_m[i : i + 2] ** 2
        share = (hop_m**2 - squares[0]) / (squares[1] - squares[0])
        path_m = np.sqrt(np.interp(share, (0, 1), fan.group_path_m[i : i + 2] ** 2))
        slope_m = (miss_m[i + 1] - miss_m[i]) / np.radians(np.diff(fan.elevation_deg[i : i + 2])[0])
        rays.append(
            Ray(
                hops,
                elevation_deg,
                float(hops * path_m / SPEED_OF_LIGHT_M_PER_S),
                apex_m,
                bool(slope_m > 0),
                _spreading_db(hops * hop_m, hops * path_m, hops * slope_m, elevation_deg),
            )
        )
    return rays


def _spreading_db(distance_m: float, path_m: float, slope_m: float, elevation_deg: float) -> float:
    """Widening of the ray tube. Ray optics fails at a focus, so focusing stops at 6 dB."""
    elevation = np.radians(elevation_deg)
    if elevation_deg > 80:
        return float(-20 * np.log10(path_m))
    ring_m = EARTH_RADIUS_M * abs(np.sin(distance_m / EARTH_RADIUS_M))
    area_m2 = ring_m * abs(slope_m) * np.tan(elevation)
    return float(-10 * np.log10(max(area_m2, path_m**2 / 4)))
