"""How alike the ionosphere is at two places, and how far it strays from the model at one."""

from collections.abc import Sequence

import numpy as np

from propagation.forecast.circuits import Circuit
from propagation.forecast.model import DAY_S
from propagation.forecast.parameters import PlaceParameters
from propagation.geometry import Position, ground_distance_m
from propagation.layers import Real
from propagation.magnetic import dip_deg

# The crests of the equatorial anomaly come and go from day to day between these dips.
_ANOMALY_DIP_DEG, _ANOMALY_WIDTH_DEG = 30.0, 20.0
# Night passes into day while the sine of the Sun's elevation rises from 0 to this.
_FULL_DAY = 0.25
_TILT_DEG, _YEAR_DAYS, _SOLSTICE_DAY = 23.44, 365.2422, -10.0
# Two series never agree wholly, even at one place. It also keeps near sources from cancelling.
_MAX_CORRELATION = 0.98


def correlation(here: Circuit, there: Circuit, reach_m: float, reach_deg: float) -> float:
    """Wendland's function, which is a valid correlation that ends at the reach."""

    def apart(a: Position, b: Position) -> float:
        by_dip = (dip_deg(a) - dip_deg(b)) / reach_deg
        return float(np.hypot(ground_distance_m(a, b) / reach_m, by_dip))

    x = min(max(min(apart(a, b) for b in there.points) for a in here.points), 1.0)
    return (1 - x) ** 4 * (4 * x + 1)


def krige(
    target: Circuit, sources: Sequence[Circuit], reach: tuple[float, float], noise: Real
) -> tuple[Real, Real]:
    """Each source's weight, as (source, time), and the share of the variance that they explain.

    `noise` is each source's own variance over the shared one, and NaN where it has no reading.
    """
    toward = np.array([correlation(target, source, *reach) for source in sources])
    among = np.array([[correlation(a, b, *reach) for b in sources] for a in sources])
    among = np.minimum(among, among.T) * _MAX_CORRELATION
    np.fill_diagonal(among, 1.0)
    present = np.isfinite(noise.T)
    while True:
        matrix = among * (present[:, :, None] & present[:, None, :])
        matrix += np.where(present, noise.T, 1.0)[:, :, None] * np.eye(len(sources))
        weights = np.linalg.solve(matrix, (toward * present)[:, :, None])[:, :, 0]
        # A negative weight would carry a gradient on past the nearer source, which is too bold.
        if not (negative := present & (weights < 0)).any():
            break
        present &= ~negative
    return weights.T, np.clip(weights @ toward, 0, 1)


def relative_scatter(circuit: Circuit, time_s: Real, parameters: PlaceParameters) -> Real:
    """Of the F layer about the model, where 1 is that of middle latitudes by day."""
    factors = []
    for point in circuit.points:
        night = np.clip(1 - sun_height(point, time_s) / _FULL_DAY, 0, 1)
        crest = np.exp(-0.5 * ((abs(dip_deg(point)) - _ANOMALY_DIP_DEG) / _ANOMALY_WIDTH_DEG) ** 2)
        factors.append(parameters.night_factor**night * parameters.anomaly_factor**crest)
    return np.asarray(np.mean(factors, axis=0))


def sun_height(point: Position, time_s: Real) -> Real:
    """The sine of the Sun's elevation, to a few degrees."""
    season = 2 * np.pi * (time_s / DAY_S - _SOLSTICE_DAY) / _YEAR_DAYS
    declination, latitude = np.radians(-_TILT_DEG * np.cos(season)), np.radians(point[0])
    hour = 2 * np.pi * (time_s / DAY_S + point[1] / 360 - 0.5)
    across = np.cos(latitude) * np.cos(declination) * np.cos(hour)
    return np.asarray(np.sin(latitude) * np.sin(declination) + across)
