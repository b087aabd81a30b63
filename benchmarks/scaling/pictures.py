"""Plain simulated ionograms with their truth. The networks are not trained on these."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from benchmarks.scaling import world as physics
from receiver.ionogram import Ionogram, Variable

#: A mode must be found if its mean SNR reaches the first. Its MOF is at the second.
VISIBLE_DB, FAINTEST_DB = 12.0, 6.0


@dataclass(frozen=True)
class Case:
    ionogram: Ionogram
    world: physics.Ionosphere
    distance_m: float
    offset_s: float
    #: By mode name: column, delay and mean SNR of each ray that was drawn.
    rays: dict[str, np.ndarray]
    spread: bool = False

    def visible(self):
        """The modes that show for 8 columns and 0.5 MHz, each with its observable MOF."""
        found = {}
        for name, rays in self.rays.items():
            seen_hz = self.ionogram.frequency_hz[
                np.unique(rays[rays[:, 2] > VISIBLE_DB, 0]).astype(int)
            ]
            if len(seen_hz) >= 8 and np.ptp(seen_hz) >= 0.5e6:
                found[name] = self.ionogram.frequency_hz[
                    int(rays[rays[:, 2] > FAINTEST_DB, 0].max())
                ]
        return found


def ionogram_of(frequency_hz, delay_s, snr_db, mode, distance_m=None, **attributes):
    if distance_m is not None:
        attributes |= {
            "receiver_latitude_deg": 50.0,
            "receiver_longitude_deg": 10.0,
            "transmitter_latitude_deg": 50.0 - np.degrees(distance_m / physics.RADIUS_M),
            "transmitter_longitude_deg": 10.0,
        }
    variables = {
        "frequency_hz": Variable(("frequency_hz",), frequency_hz),
        "delay_s": Variable(("delay_s",), delay_s),
        "snr_db": Variable(("frequency_hz", "delay_s"), snr_db.astype(np.float32)),
    }
    return Ionogram({"mode": mode, "simulated": 1, **attributes}, variables)


def rays_of(world, distance_m, frequency_hz, level_db, rng):
    """By mode name, rows of column, delay and mean SNR."""
    found = {}
    layers = ["F"] + ["E"] * (world.foe_hz > 1e6) + ["Es"] * (world.foes_hz > 0)
    for layer in layers:
        first = int(distance_m // (4000e3 if layer == "F" else 2200e3)) + 1
        for hops in range(first, first + (4 if layer == "F" and distance_m else 2)):
            own = physics.tilted(world, rng) if distance_m and hops > first else world
            curve_hz, delay_s, elevation = physics.trace(own, layer, distance_m, hops)
            gyro_hz = world.gyro_hz * (0.45 + 0.55 * np.sin(elevation) ** 0.5)
            for sign, wave_hz in (
                (1, curve_hz),
                (-1, gyro_hz / 2 + np.hypot(curve_hz, gyro_hz / 2)),
            ):
                secant = 1 / np.sqrt(1 - (0.985 * np.cos(elevation)) ** 2)
                index = (world.foe_hz / 4e6) ** 4 + 0.02
                absorbed_db = 677 * index * secant / ((wave_hz + sign * gyro_hz) ** 2 / 1e12 + 10)
                snr_db = level_db - hops * absorbed_db - (4 + 8 * (layer == "Es")) * (hops - first)
                snr_db += 20 * np.log10(np.clip(np.degrees(elevation) / 5, 1e-3, 1))
                if layer == "Es":
                    snr_db -= 12 * (curve_hz / curve_hz[-1]) ** 2
                rows = _sample(
                    frequency_hz, wave_hz, delay_s, snr_db, 2e-9 if not distance_m else 0.15e-9
                )
                found.setdefault(f"{hops}{layer[0]}", []).extend(rows)
    return {name: np.array(rows) for name, rows in found.items() if rows}


def _sample(frequency_hz, curve_hz, delay_s, snr_db, focused_s_per_hz):
    rows = []
    for i in np.flatnonzero(np.isfinite(np.diff(delay_s))):
        low, high = np.searchsorted(frequency_hz, sorted(curve_hz[i : i + 2]))
        slope = (delay_s[i + 1] - delay_s[i]) / (curve_hz[i + 1] - curve_hz[i])
        # High rays and cusps spread out, but an oblique nose is a focus.
        steep = slope < 0 or focused_s_per_hz > 1e-9
        loss_db = steep * 12 * np.log10(1 + abs(slope) / focused_s_per_hz)
        for column in range(low, high):
            at_s = delay_s[i] + slope * (frequency_hz[column] - curve_hz[i])
            rows.append((column, at_s, snr_db[i] - loss_db))
    return rows


def paint(frequency_hz, delay_s, rays, rng, spread_s=0.0, interference=True):
    """SNR in dB with two cells to a resolution. `rays` by name lose what interference takes."""
    shape, cell_s = (len(frequency_hz), len(delay_s)), delay_s[1] - delay_s[0]

    def gaussian(*size):
        return rng.standard_normal((*size, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5

    pulse = np.exp(-(np.arange(-4, 5) ** 2) / 2.4)
    field = ndimage.convolve1d(gaussian(*shape), pulse / np.linalg.norm(pulse), axis=1)
    deaf_db, lift = np.zeros(shape[0]), np.ones(shape, np.float32)
    for _ in range(rng.integers(8, 30) if interference else 0):
        # A broadcast band deafens columns; a burst lights up part of one or two.
        at = rng.integers(shape[0])
        deaf_db[at : at + int(rng.uniform(30e3, 300e3) / np.diff(frequency_hz)[0]) + 1] = (
            rng.uniform(3, 25)
        )
        at, row = rng.integers(shape[0]), rng.integers(shape[1])
        height = int(shape[1] * rng.uniform(0.02, 1))
        lift[at : at + rng.integers(1, 3), max(row - height, 0) : row + height] = rng.uniform(
            1.3, 6
        )
    field *= lift
    for name, rows in rays.items():
        rows[:, 2] -= deaf_db[rows[:, 0].astype(int)]
        rows[(rows[:, 1] < delay_s[0]) | (rows[:, 1] > delay_s[-1]), 2] = -99
        column, at_s, snr_db = rows[rows[:, 2] > -10].T
        amplitude = 10 ** (snr_db / 20) * (0.7 + 0.7 * gaussian(len(column)))
        if spread_s and name.endswith("F"):
            late_s = rng.exponential(spread_s, (5, len(column)))
            weak = (
                10 ** (snr_db / 20) * 0.3 * np.exp(-late_s / spread_s / 2) * gaussian(*late_s.shape)
            )
            column, at_s = np.tile(column, 6), np.append(at_s, at_s + late_s)
            amplitude = np.append(amplitude, weak)
        place = (at_s - delay_s[0]) / cell_s
        cells = np.rint(place).astype(int)[:, None] + np.arange(-7, 8)
        shaped = amplitude[:, None] * np.exp(-((cells - place[:, None]) ** 2) / 4.8)
        shaped *= (cells >= 0) & (cells < shape[1])
        np.add.at(field, (column.astype(int)[:, None], np.clip(cells, 0, shape[1] - 1)), shaped)
    return 10 * np.log10(np.abs(field) ** 2 + 1e-6)


def as_instrument(snr_db, rng):
    """As it is, clipped like a picture, or thinned to a list of echoes."""
    kind = rng.choice(["plain", "clipped", "list"], p=(0.6, 0.2, 0.2))
    if kind == "clipped":
        return np.clip(np.round(2 * (snr_db + 1.6)) / 2, -3, 30)
    if kind == "list":
        peak = snr_db == ndimage.maximum_filter1d(snr_db, 3, axis=1)
        return np.where(peak & (snr_db > np.median(snr_db, axis=1)[:, None] + 10.5), snr_db, np.nan)
    return snr_db


def oblique_case(seed, world=None, distance_m=None, located=None, offset_s=None, plain=False):
    """What is not given is drawn at random. `plain` leaves out spread and interference."""
    rng = np.random.default_rng([1, seed])
    world = world or physics.random_ionosphere(rng)
    distance_m = distance_m or 200e3 * 40 ** rng.random()
    offset_s = np.clip(rng.normal(0, 0.2e-3), -0.4e-3, 0.4e-3) if offset_s is None else offset_s
    located = rng.random() < 0.7 if located is None else located
    frequency_hz = np.arange(2e6, 45e6 if distance_m > 1500e3 else 32e6, rng.choice([50e3, 80e3]))
    delay_s = (
        distance_m / physics.LIGHT_M_PER_S - 0.5e-3 + np.arange(0, 7e-3, rng.choice([7e-6, 10e-6]))
    )
    rays = rays_of(world, distance_m, frequency_hz, 45 if plain else rng.uniform(28, 50), rng)
    for rows in rays.values():
        rows[:, 1] += offset_s
    spread_s = 0 if plain else rng.uniform(30e-6, 150e-6) * (rng.random() < 0.25)
    snr_db = paint(frequency_hz, delay_s, rays, rng, spread_s, not plain)
    snr_db = snr_db if plain else as_instrument(snr_db, rng)
    ionogram = ionogram_of(
        frequency_hz, delay_s, snr_db, "oblique", distance_m if located else None
    )
    return Case(ionogram, world, distance_m, offset_s, rays, bool(spread_s))


def vertical_case(seed, world=None, plain=False):
    rng = np.random.default_rng([2, seed])
    world = world or physics.random_ionosphere(rng)
    frequency_hz = np.arange(1e6, 16e6, 25e3 if plain else rng.choice([25e3, 50e3, 100e3]))
    delay_s = np.arange(0.3e-3, 7e-3, 10e-6 if plain else rng.choice([10e-6, 17e-6, 33e-6]))
    rays = rays_of(world, 0.0, frequency_hz, 45 if plain else rng.uniform(28, 50), rng)
    spread_s = 0 if plain else rng.uniform(0.1e-3, 0.4e-3) * (rng.random() < 0.15)
    snr_db = paint(frequency_hz, delay_s, rays, rng, spread_s, not plain)
    snr_db = snr_db if plain else as_instrument(snr_db, rng)
    return Case(
        ionogram_of(frequency_hz, delay_s, snr_db, "vertical"),
        world,
        0.0,
        0.0,
        rays,
        bool(spread_s),
    )


def backscatter_case(seed, world=None):
    """Also returns the true skip distance of each column."""
    rng = np.random.default_rng([3, seed])
    world = world or physics.random_ionosphere(rng)
    frequency_hz, delay_s = np.arange(4e6, 30e6, 100e3), np.arange(0, 30e-3, 30e-6)
    apex_m = physics.apexes_m(world, "F")[:, None]
    ray_hz, ground_m, path_m = physics.hop_turning_at(
        world, apex_m, np.radians(np.arange(3, 89, 0.2))
    )
    column = np.rint((ray_hz - frequency_hz[0]) / 100e3).astype(int)
    lands = np.isfinite(path_m) & (column >= 0) & (column < len(frequency_hz))
    skip_m, least_s = np.full((2, len(frequency_hz)), np.inf)
    np.minimum.at(skip_m, column[lands], ground_m[lands])
    np.minimum.at(least_s, column[lands], 2 * path_m[lands] / physics.LIGHT_M_PER_S)
    column = np.repeat(np.flatnonzero(np.isfinite(least_s)), 60)
    late_s = rng.exponential(2e-3, len(column))
    snr_db = rng.uniform(20, 35) - 4e3 * late_s - 400 * least_s[column]
    rays = {"ground": np.column_stack([column, least_s[column] + late_s, snr_db])}
    picture = paint(frequency_hz, delay_s, rays, rng)
    return Case(
        ionogram_of(frequency_hz, delay_s, picture, "backscatter"), world, 0, 0, rays
    ), skip_m


def empty_ionogram(seed):
    """Noise and interference, sometimes with an instrument line or a gap."""
    rng = np.random.default_rng([4, seed])
    mode = ("oblique", "oblique", "vertical", "backscatter")[seed % 4]
    frequency_hz = np.linspace(2e6, 16e6 if mode == "vertical" else 30e6, 500)
    delay_s = np.linspace(0, 30e-3 if mode == "backscatter" else 7e-3, 700)
    rays = {}
    if rng.random() < 0.3:
        line = (
            np.arange(500),
            np.full(500, rng.uniform(0.3e-3, 6e-3)),
            np.full(500, rng.uniform(8, 30)),
        )
        rays["line"] = np.column_stack(line)
    snr_db = as_instrument(paint(frequency_hz, delay_s, rays, rng), rng)
    if rng.random() < 0.3:
        snr_db[(at := rng.integers(450)) : at + rng.integers(5, 50)] = np.nan
    return ionogram_of(frequency_hz, delay_s, snr_db, mode)
