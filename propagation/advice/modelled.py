"""The rays of a path that nobody sounds. Their strengths mean something only among themselves."""

import math
from collections import defaultdict

import numpy as np

from propagation.advice.conditions import Arrival
from propagation.forecast.circuits import Link
from propagation.geometry import EARTH_RADIUS_M
from propagation.layers import Profile
from propagation.rays import Ray, home, trace_fan

_FREQUENCIES_HZ = np.geomspace(1.5e6, 60e6, 150)
_GROUND_LOSS_DB = 2.0
_MIN_ELEVATION_DEG = 1.0
# Rays this far under the strongest of all would be lost in the noise.
_RANGE_DB = 40.0


def modelled_arrivals(link: Link, profile: Profile) -> list[Arrival]:
    foe_hz = float(profile.plasma_frequency_hz[profile.height_m < 125e3].max())
    modes = link.modes()
    found: dict[tuple[str, bool], dict[float, tuple[float, float]]] = defaultdict(dict)
    for frequency_hz in _FREQUENCIES_HZ.tolist():
        fan = trace_fan(profile, frequency_hz)
        for hops in sorted({int(name[:-1]) for name in modes}):
            for ray in home(fan, link.distance_m, hops):
                name = f"{hops}{ray.layer}"
                if name in modes and ray.elevation_deg >= _MIN_ELEVATION_DEG:
                    echo = _strength_db(ray, frequency_hz, foe_hz), ray.delay_s
                    trace = found[name, ray.high]
                    trace[frequency_hz] = max(echo, trace.get(frequency_hz, echo))
    best_db = max((db for trace in found.values() for db, _ in trace.values()), default=0.0)
    arrivals = []
    for (name, _), trace in found.items():
        if rows := [(f, s, db) for f, (db, s) in trace.items() if db > best_db - _RANGE_DB]:
            at_hz, delay_s, snr_db = np.array(rows).T
            dense_hz = np.linspace(at_hz[0], at_hz[-1], 1 + round((at_hz[-1] - at_hz[0]) / 100e3))
            delay_s, snr_db = (np.interp(dense_hz, at_hz, v) for v in (delay_s, snr_db))
            arrivals.append(Arrival(name, dense_hz, delay_s, snr_db, np.zeros_like(delay_s)))
    return arrivals


def _strength_db(ray: Ray, frequency_hz: float, foe_hz: float) -> float:
    mhz = frequency_hz / 1e6
    # The absorption law of the IONCAP family, in which foE stands for the D region.
    index = max(math.exp(-2.937 + 0.8445 * foe_hz / 1e6) - 0.04, 0.0)
    sine = math.cos(math.radians(ray.elevation_deg)) * EARTH_RADIUS_M / (EARTH_RADIUS_M + 100e3)
    absorption_db = 677.2 * index / math.sqrt(1 - sine**2) / (math.pow(mhz + 1.2, 1.98) + 10.2)
    # Man-made noise falls by 27.7 dB a decade, and an antenna's aperture by 20.
    gain_db = 7.7 * math.log10(mhz)
    return ray.spreading_db + gain_db - ray.hops * absorption_db - (ray.hops - 1) * _GROUND_LOSS_DB
