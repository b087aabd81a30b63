"""Simulated days whose ionosphere is not the forecasting model.

Chapman layers, under weather that is thousands of kilometres wide, with travelling disturbances of
two sizes, and optionally a storm. There are two climates for foF2. `ursi` is the URSI maps, where
the forecaster has CCIR's, at a solar activity and a day's shape that the forecaster is not told.
`solar` only follows the Sun with a lag: it has no winter anomaly, so is less like the model than
the Earth is.
"""

from functools import cache

import numpy as np
import PyIRI
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.optimize import brentq
from scipy.signal import lfilter

from propagation.forecast.circuits import Link
from propagation.forecast.forecaster import Readings
from propagation.layers import Profile
from propagation.rays import E_REGION_TOP_M, trace_fan
from timing.instants import to_datetime

CLIMATES = ("ursi", "solar")
DAY_S = 86400
PERIOD_S = 300
GYROFREQUENCY_HZ = 0.9e6
#: 2,470 km at middle latitudes.
SOUNDED = Link((35.0, 33.0), (52.0, 13.0))
#: The 10th of March, June, September and December 2026.
SEASONS_S = (1773100800, 1781049600, 1788998400, 1796860800)

_HEIGHTS_M = np.concatenate([np.arange(90e3, 130e3, 2e3), np.arange(130e3, 480e3, 5e3)])


def profile(fof2_hz, hmf2_m, foe_hz):
    def chapman(peak_m, scale_m):
        z = (height_m - peak_m) / scale_m
        return np.exp(0.5 * (1 - z - np.exp(-np.maximum(z, -10))))

    # The grid crowds towards the peak, where the high rays turn.
    height_m = np.append(
        _HEIGHTS_M[hmf2_m - 12e3 > _HEIGHTS_M], hmf2_m - 1e3 * np.array([10, 7, 4, 2, 1, 0])
    )
    f2, e = fof2_hz**2 * chapman(hmf2_m, 0.16 * hmf2_m), foe_hz**2 * chapman(110e3, 9e3)
    return Profile(height_m, np.sqrt(np.maximum(f2, e)))


class Weather:
    def __init__(self, climate, seed, start_s, days, storm_s=None):
        """The storm begins at `storm_s`, and is at its worst for the day after."""
        self.rng = rng = np.random.default_rng(seed)
        self.time_s = start_s + 60.0 * np.arange(-1440, days * 1440 + 120)
        hours = (self.time_s - (storm_s or np.inf)) / 3600
        hours = np.clip(hours, 0, None)
        self._unrest = (1 - np.exp(-hours / 0.7)) * np.exp(-((hours / 26) ** 4))
        # A short positive phase, then a depression of a third.
        self._storm = 0.2 * np.exp(-(((hours - 2.5) / 1.2) ** 2)) * (hours > 0)
        self._storm -= 0.42 * np.exp(-hours / 60) / (1 + np.exp(-(hours - 6) / 1.0)) * (hours > 0)
        # Count, RMS share of foF2, wavelengths in km, periods in hours, and gain in the storm.
        kinds = (
            (12, 0.07, (10_000, 30_000), (8, 90), 0.3),
            (8, 0.012, (1000, 3000), (0.8, 2.5), 3.0),
            (8, 0.015, (150, 400), (0.25, 0.8), 1.0),
        )
        self._waves = [
            (
                rms * np.sqrt(2 / count),
                gain,
                2 * np.pi / rng.uniform(*lengths_km) * np.exp(2j * np.pi * rng.random()),
                2 * np.pi / 3600 / np.exp(rng.uniform(*np.log(periods_h))),
                # The phase wanders, so that a wave lasts a few periods.
                np.cumsum(rng.normal(0, (0.6 / 60 / np.mean(periods_h)) ** 0.5, len(self.time_s)))
                + rng.uniform(0, 2 * np.pi),
            )
            for count, rms, lengths_km, periods_h, gain in kinds
            for _ in range(count)
        ]
        self._climate, self._month = climate, to_datetime(start_s)
        self._ig_index, self._late_s = rng.uniform(40, 110), rng.uniform(-1800, 1800)

    def sun_deg(self, point, time_s):
        declination = np.radians(-23.44 * np.cos(2 * np.pi * (time_s / DAY_S + 10) / 365.25))
        latitude, hour = np.radians(point[0]), 2 * np.pi * (time_s / DAY_S + point[1] / 360 - 0.5)
        sine = np.sin(latitude) * np.sin(declination)
        return np.degrees(np.arcsin(sine + np.cos(latitude) * np.cos(declination) * np.cos(hour)))

    @cache  # noqa: B019 (a benchmark makes few of these)
    def _minutes(self, point):
        sun = np.radians(self.sun_deg(point, self.time_s))
        lit = np.sqrt(np.clip(np.sin(sun + np.radians(3)), 0, None))
        density = lfilter([1 / 120], [1, 1 / 120 - 1], 0.14 + lit)
        place_km = 111.2 * complex((point[1] - 20) * np.cos(np.radians(point[0])), point[0] - 45)
        weather = self._storm * (1 + (point[0] - 45) / 60)
        lift = 0.0
        for amplitude, gain, wavenumber, rate, wander in self._waves:
            phase = (wavenumber.conjugate() * place_km).real - rate * self.time_s + wander
            weather = weather + amplitude * (1 + gain * self._unrest) * np.cos(phase)
            lift = lift + 0.6 * amplitude * (1 + gain * self._unrest) * np.sin(phase)
        solar_hz = 8.6e6 * np.sqrt(density) * np.exp(-0.01 * (point[0] - 45))
        fof2_hz = (solar_hz if self._climate == "solar" else self._ursi_hz(point)) * np.exp(weather)
        hmf2_m = (335e3 - 65e3 * np.minimum(density, 1) + 35e3 * self._unrest) * np.exp(lift)
        foe_hz = np.maximum(3.5e6 * np.clip(np.sin(sun), 0, None) ** 0.28, 0.5e6)
        return fof2_hz, np.clip(hmf2_m, 200e3, 470e3), foe_hz

    def _ursi_hz(self, point):
        place, when = np.array(point[::-1])[:, None], (self._month.year, self._month.month)
        f2 = PyIRI.main_library.IRI_monthly_mean_par(
            *when, np.arange(24.0), *place, PyIRI.coeff_dir, 1
        )[0]
        hourly_hz = 1e6 * f2["fo"][:, 0] @ [1 - self._ig_index / 100, self._ig_index / 100]
        day = CubicSpline(np.arange(25), np.append(hourly_hz, hourly_hz[0]), bc_type="periodic")
        return day((self.time_s - self._late_s) / 3600)

    def layers(self, point, time_s):
        """foF2, hmF2 and foE."""
        return [np.interp(time_s, self.time_s, values) for values in self._minutes(point)]

    def mof_hz(self, link, time_s):
        """Of the 1F mode."""
        fof2_hz, hmf2_m, foe_hz = self.layers(link.point(0.5), time_s)
        table = _mof_table(round(link.distance_m, -3))
        return fof2_hz * table(np.stack([hmf2_m, np.log(fof2_hz), foe_hz / fof2_hz], axis=-1))

    def sounding_times_s(self):
        """One sweep in twelve is lost, and each day has an outage of up to two hours."""
        time_s = self.time_s[1440 : -120 : PERIOD_S // 60]
        kept = self.rng.random(len(time_s)) > 1 / 12
        for day_s in time_s[:: DAY_S // PERIOD_S]:
            start_s = day_s + self.rng.uniform(0, DAY_S)
            kept &= (time_s < start_s) | (time_s > start_s + self.rng.uniform(1200, 7200))
        return time_s[kept]

    def read(self, time_s, true_hz):
        """As a scaler would: to 1%, and one in a hundred 5 to 20% short."""
        count = len(time_s)
        slips = (self.rng.random(count) < 0.01) * self.rng.uniform(0.05, 0.2, count)
        mof_hz = true_hz * (1 + self.rng.normal(0, 0.01, count) - slips)
        return Readings(time_s, mof_hz, np.full(count, 50e3), np.zeros(count, bool))


@cache
def _mof_table(distance_m):
    def factor(hmf2_m, fof2_hz, ratio):
        layers = profile(fof2_hz, hmf2_m, ratio * fof2_hz)

        def overshoot_m(factor):
            fan = trace_fan(layers, factor * fof2_hz, GYROFREQUENCY_HZ)
            return fan.distance_m[fan.apex_m > E_REGION_TOP_M].min(initial=1e7) - distance_m

        return brentq(overshoot_m, 1.0, 5.0, xtol=2e-3)

    axes = np.linspace(200e3, 470e3, 10), np.log([2e6, 3.2e6, 6e6, 14e6]), (0.05, 0.3, 0.45, 0.6)
    table = [[[factor(h, np.exp(f), r) for r in axes[2]] for f in axes[1]] for h in axes[0]]
    return RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)
