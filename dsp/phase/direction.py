"""Directions of arrival: the plane wave that best explains the phases across an array."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from dsp.arrays import Complex, Real, phasor, power

#: Beyond this aperture the sky holds more lobes than are worth telling apart.
MAX_WAVELENGTHS = 20.0
# Most that a lobe can seem too low by, on the first grid.
_GRID_LOSS = 0.12
_ROUNDS = 11
_STENCIL = np.stack(np.meshgrid(*2 * [np.linspace(-1, 1, 5)]), -1).reshape(-1, 2)
# Another direction is a rival unless it fits three standard deviations worse.
_RIVAL = 9.0


@dataclass(frozen=True)
class Directions:
    """One value for each echo. Azimuths are clockwise from north, towards the source."""

    azimuth_deg: Real
    elevation_deg: Real
    #: One standard deviation.
    azimuth_error_deg: Real
    elevation_error_deg: Real
    #: 1 for a perfect plane wave.
    match: Real
    #: The best other direction that fits about as well; NaN if there is none.
    rival_azimuth_deg: Real
    rival_elevation_deg: Real


def towards(azimuth_deg: Real | float, elevation_deg: Real | float) -> Real:
    """(..., 3) unit vectors: east, north, up."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    flat = np.cos(elevation)
    return np.stack([flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation)], -1)


def find_directions(
    amplitudes: Complex, positions_m: Real, wavelength_m: Real, variance: Real
) -> Directions:
    """From (echo, antenna) amplitudes, at nearly one wavelength, and (antenna, 3) positions.

    `variance` is that of one antenna's phase, in square radians, for each echo. An antenna nearer
    to the source leads in phase.
    """
    positions_m = positions_m - positions_m.mean(axis=0)
    phases = (np.exp(1j * np.angle(amplitudes)) / len(positions_m)).astype(np.complex64)
    positions = positions_m / wavelength_m.mean()
    step = min(1 / (16 * np.linalg.norm(positions, axis=1).max()), 0.1)
    side = np.linspace(-1, 1, 2 * int(1 / step) + 3)
    grid = np.stack(np.meshgrid(side, side), -1)
    beams = power(phasor(-_lifted(grid) @ positions.T) @ phases.T)
    beams[np.linalg.norm(grid, axis=-1) > 1 + step] = -1
    tolerance = _RIVAL * variance / len(positions)
    margin = _GRID_LOSS
    high = beams >= beams.max(axis=(0, 1)) - margin - tolerance
    row, column, echo = np.nonzero(high & (beams == maximum_filter(beams, (3, 3, 1))))

    # Every lobe that could be the best, or its rival, is refined on a shrinking grid.
    lobes: Real = grid[row, column]
    for reach in 2 * step * 0.5 ** np.arange(_ROUNDS):
        trials = _lifted(lobes[:, None] + reach * _STENCIL)
        turns = trials @ positions_m.T / wavelength_m[echo, None, None]
        steered = np.exp(-2j * np.pi * turns)
        matches = power(np.einsum("ltn,ln->lt", steered, phases[echo]))
        lobes, match = trials[np.arange(len(echo)), matches.argmax(axis=1), :2], matches.max(axis=1)
        top = np.zeros(len(phases))
        np.maximum.at(top, echo, match)
        margin /= 3
        kept = match >= (top - tolerance - margin)[echo]
        lobes, match, echo = lobes[kept], match[kept], echo[kept]

    best, rival = np.full((2, len(phases), 2), np.nan)
    for lobe in np.argsort(-match):
        own = echo[lobe]
        if np.isnan(best[own, 0]):
            best[own] = lobes[lobe]
        elif np.isnan(rival[own, 0]) and np.linalg.norm(lobes[lobe] - best[own]) > 2 * step:
            rival[own] = lobes[lobe]
    angles_deg = _angles(best)
    return Directions(*angles_deg, *_errors(*angles_deg, positions, variance), top, *_angles(rival))


def _lifted(flat: Real) -> Real:
    """East and north parts as unit vectors; what lies beyond the horizon is put on it."""
    squares = flat[..., :1] ** 2 + flat[..., 1:] ** 2
    return np.concatenate(
        [flat / np.sqrt(np.maximum(squares, 1)), np.sqrt(np.maximum(1 - squares, 0))], -1
    )


def _angles(flat: Real) -> tuple[Real, Real]:
    east, north, up = _lifted(flat).T
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arcsin(up))


def _errors(
    azimuth_deg: Real, elevation_deg: Real, positions: Real, variance: Real
) -> tuple[Real, Real]:
    """The Cramer-Rao bound, with the common phase unknown."""
    sideways = towards(azimuth_deg + 90, 0.0) * np.cos(np.radians(elevation_deg))[:, None]
    a, e = (
        2 * np.pi * v @ positions.T for v in (sideways, towards(azimuth_deg, elevation_deg + 90))
    )
    aa, ee, ae = (a * a).sum(axis=1) + 1e-12, (e * e).sum(axis=1) + 1e-12, (a * e).sum(axis=1)
    scale = variance / np.maximum(aa * ee - ae**2, 1e-30)
    return (
        np.minimum(np.degrees(np.sqrt(ee * scale)), 180),
        np.minimum(np.degrees(np.sqrt(aa * scale)), 90),
    )
