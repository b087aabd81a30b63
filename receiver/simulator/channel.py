"""The true echoes of a path: every ray's delay and strength against frequency."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S, mirror_delay_s
from propagation.layers import Layer, Profile, Real
from propagation.rays import Ray, home, trace_fan
from receiver.presets import Mode
from receiver.settings.simulation import Simulation
from receiver.stream import Band

GYROFREQUENCY_HZ = 1.2e6
_STEP_HZ = 100e3
# Noses and cusps are located to this.
_FINEST_HZ = 2e3
_MAX_DELAY_STEP_S = 40e-6
_GROUND_LOSS_DB = 4.0
_SCATTER_LOSS_DB = 10.0
_SCATTERERS_M = np.arange(300e3, 4500e3, 45e3)
_FAINTEST_DB_HZ = -15.0

# Hops, layer, polarisation, high ray, and the ground distance.
_Key: TypeAlias = tuple[int, str, str, bool, float]


@dataclass(frozen=True)
class Trace:
    """One ray, over the frequencies at which it exists."""

    mode: str
    polarisation: str
    high: bool
    frequency_hz: Real
    delay_s: Real
    snr_db_hz: Real


def ionosphere(world: Simulation) -> Profile:
    layers = [Layer(world.fof2_hz, world.hmf2_m, world.hmf2_m / 3)]
    if world.foe_hz:
        layers.append(Layer(world.foe_hz, 110e3, 20e3))
    return Profile.from_layers(layers, step_m=4000.0)


class Channel:
    def __init__(self, world: Simulation, mode: Mode, distance_m: float) -> None:
        self._world, self._mode, self._distance_m = world, mode, distance_m
        self._profile = ionosphere(world)
        # On oblique paths only part of the field lies along the ray, so O and X part less.
        self._gyrofrequency_hz = GYROFREQUENCY_HZ * (1.0 if mode == "vertical" else 0.5)
        path_m = mirror_delay_s(distance_m, 250e3) * SPEED_OF_LIGHT_M_PER_S
        self._level_db = world.signal_db_hz + 20 * np.log10(path_m)

    def traces(self, band_hz: Band) -> list[Trace]:
        low_hz, high_hz = max(band_hz[0], 0.3e6), max(band_hz[1], 0.3e6)
        grid = np.linspace(low_hz, high_hz, min(int((high_hz - low_hz) / _STEP_HZ), 1000) + 2)
        found = {float(f): self._echoes(float(f)) for f in grid}
        intervals = (
            [] if self._mode == "backscatter" else list(zip(found, list(found)[1:], strict=False))
        )
        while intervals:
            below_hz, above_hz = intervals.pop()
            if above_hz - below_hz > _FINEST_HZ and _differ(found[below_hz], found[above_hz]):
                middle_hz = (below_hz + above_hz) / 2
                found[middle_hz] = self._echoes(middle_hz)
                intervals += [(below_hz, middle_hz), (middle_hz, above_hz)]

        traces = []
        growing: dict[_Key, list[tuple[float, float, float]]] = {}
        for frequency_hz, echoes in [*sorted(found.items()), (np.inf, {})]:
            for key in [key for key in growing if key not in echoes]:
                hops, layer, polarisation, high, _ = key
                if len(points := growing.pop(key)) > 1:
                    traces.append(Trace(f"{hops}{layer}", polarisation, high, *np.array(points).T))
            for key, echo in echoes.items():
                growing.setdefault(key, []).append((frequency_hz, *echo))
        return traces

    def _echoes(self, frequency_hz: float) -> dict[_Key, tuple[float, float]]:
        """Delay and strength of each ray."""
        echoes: dict[_Key, tuple[float, float]] = {}
        routes = [(hops, self._distance_m) for hops in range(1, 4 + int(self._distance_m / 3000e3))]
        waves = {"O": 0.0, "X": self._gyrofrequency_hz}
        if self._mode == "backscatter":
            routes, waves = [(1, float(distance_m)) for distance_m in _SCATTERERS_M], {"O": 0.0}
        for polarisation, gyrofrequency_hz in waves.items():
            if frequency_hz < 1.2 * gyrofrequency_hz:
                continue
            fan = trace_fan(self._profile, frequency_hz, gyrofrequency_hz)
            effective_hz = frequency_hz + self._gyrofrequency_hz - 2 * gyrofrequency_hz
            for hops, distance_m in routes:
                for ray in home(fan, distance_m, hops):
                    delay_s, snr_db_hz = self._strength(ray, effective_hz)
                    key = hops, ray.layer, polarisation, ray.high, distance_m
                    if snr_db_hz > echoes.get(key, (0, _FAINTEST_DB_HZ))[1]:
                        echoes[key] = delay_s, snr_db_hz
        return echoes

    def _strength(self, ray: Ray, effective_hz: float) -> tuple[float, float]:
        # Non-deviative absorption: it follows the D layer, as foE does, and falls with frequency.
        secant = 1 / np.sqrt(1 - (0.985 * np.cos(np.radians(ray.elevation_deg))) ** 2)
        index = (self._world.foe_hz / 4e6) ** 4 + 0.02
        absorption_db = 677 * index * secant / ((effective_hz / 1e6) ** 2 + 10.2)
        # Antennas near the ground radiate little along it.
        horizon_db = -10 * np.log10(min(ray.elevation_deg / 5, 1) ** 2 + 1e-6)
        loss_db = ray.hops * absorption_db + (ray.hops - 1) * _GROUND_LOSS_DB + horizon_db
        if self._mode == "backscatter":
            level_db = self._level_db + ray.spreading_db - 2 * loss_db - _SCATTER_LOSS_DB
            return 2 * ray.delay_s, float(level_db)
        return ray.delay_s, float(self._level_db + ray.spreading_db - loss_db)


def _differ(a: dict[_Key, tuple[float, float]], b: dict[_Key, tuple[float, float]]) -> bool:
    return a.keys() != b.keys() or any(abs(a[k][0] - b[k][0]) > _MAX_DELAY_STEP_S for k in a)
