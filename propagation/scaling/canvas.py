"""Any instrument's picture on the fixed grid that a network reads."""

import math
from dataclasses import dataclass

import numpy as np

from propagation import magnetic
from propagation.geometry import SPEED_OF_LIGHT_M_PER_S, mirror_delay_s
from propagation.layers import Real
from propagation.scaling.echoes import Indices, Mask
from propagation.scaling.equivalent import fewest_hops
from propagation.scaling.noise import is_echo_list
from propagation.scaling.parameters import E_MIRROR_M
from propagation.scaling.sounding import Sounding

# The networks are trained with these values: whoever changes one must train them again.
#: Columns and rows. The columns are even in the square root of frequency.
VERTICAL_SHAPE, OBLIQUE_SHAPE = (224, 128), (208, 144)
VERTICAL_BAND_HZ, OBLIQUE_BAND_HZ = (0.8e6, 19e6), (1.2e6, 46e6)
#: The rows are even in the square root of virtual height.
VERTICAL_DELAYS_S = (0.5e-3, 6.3e-3)
#: After the first arrival. The rows are finest over `_FINEST_S`, where the lowest modes crowd.
OBLIQUE_DELAYS_S = (-0.8e-3, 7.5e-3)
_FINEST_S = (-0.45e-3, 1.05e-3)
#: The highest mirrors by which hops are counted, and those by which rows are marked.
_E_CEILING_M, _F_CEILING_M, _F_MIRROR_M = 125e3, 420e3, 280e3
_UNIT_DB, _HIGHEST_DB, _FAINTEST_LISTED_DB = 25.0, 60.0, 8.0
_USUAL_PATH_M = 1500e3


@dataclass(frozen=True)
class Canvas:
    #: The edges of the cells.
    frequency_hz: Real
    delay_s: Real
    #: (row, feature): what is known beside the picture.
    context: Real

    def cells(self, frequency_hz: Real, delay_s: Real) -> tuple[Indices, ...]:
        """The column and row of each point, or the nearest."""
        return (
            np.searchsorted(self.frequency_hz[1:-1], frequency_hz, "right"),
            np.searchsorted(self.delay_s[1:-1], delay_s, "right"),
        )

    def holds(self, frequency_hz: Real, delay_s: Real) -> Mask:
        in_band = (frequency_hz >= self.frequency_hz[0]) & (frequency_hz < self.frequency_hz[-1])
        return np.asarray(in_band & (delay_s >= self.delay_s[0]) & (delay_s < self.delay_s[-1]))

    def pool(self, sounding: Sounding, values: Real, mean: bool = False) -> Real:
        """The largest or the mean of the picture's `values` in each cell; 0 off the picture."""
        axes = (sounding.frequency_hz, self.frequency_hz), (sounding.delay_s, self.delay_s)
        for centres, edges in axes:
            first, count, covered = _spans(centres, edges)
            pooled = values[first]
            for step in range(1, int(count.max())):
                more = np.flatnonzero(count > step)
                combine = np.add if mean else np.maximum
                pooled[more] = combine(pooled[more], values[first[more] + step])
            scale = covered / count if mean else covered
            values = np.ascontiguousarray((pooled * scale[:, None].astype(values.dtype)).T)
        return values


@dataclass(frozen=True)
class Geometry:
    """What is known of an oblique path before its modes are named."""

    first_arrival_s: float
    #: Estimated, where the ends are not known.
    distance_m: float
    located: bool
    #: The delays are true to a few tenths of a millisecond.
    timed: bool

    @classmethod
    def of(cls, first_arrival_s: float, distance_m: float | None, timed: bool) -> "Geometry":
        if distance_m is not None:
            return cls(first_arrival_s, distance_m, True, timed)
        # By a mirror between the E and F layers, with 2% for the Earth's curvature.
        path_m = first_arrival_s * SPEED_OF_LIGHT_M_PER_S / 1.02
        guess_m = math.sqrt(max(path_m**2 - 320e3**2, 100e3**2))
        return cls(first_arrival_s, guess_m if timed else _USUAL_PATH_M, False, timed)

    def fewest_hops(self, layer: str) -> int:
        return fewest_hops(self.distance_m, _E_CEILING_M if layer == "E" else _F_CEILING_M)


def vertical_canvas(sounding: Sounding, shift: tuple[float, float] = (0, 0)) -> Canvas:
    """`shift` moves the grid by parts of a column and of a row."""
    delay_s = _even_in_root(VERTICAL_DELAYS_S, VERTICAL_SHAPE[1], shift[1])
    gyro_hz = magnetic.gyrofrequency_hz(sounding.receiver) if sounding.receiver else None
    facts = is_echo_list(sounding.snr_db), gyro_hz is None, 3 * math.log((gyro_hz or 1e6) / 1e6)
    return Canvas(
        _even_in_root(VERTICAL_BAND_HZ, VERTICAL_SHAPE[0], shift[0]),
        delay_s,
        np.array(np.broadcast_arrays(np.log(delay_s[1:] / 2e-3), *facts), np.float32).T,
    )


def oblique_canvas(
    sounding: Sounding, geometry: Geometry, shift: tuple[float, float] = (0, 0)
) -> Canvas:
    middle_s, half_s = np.mean(_FINEST_S), np.ptp(_FINEST_S) / 2
    low, high = np.arcsinh((np.array(OBLIQUE_DELAYS_S) - middle_s) / half_s)
    steps = (np.arange(OBLIQUE_SHAPE[1] + 1) + shift[1]) / OBLIQUE_SHAPE[1]
    later_s = middle_s + half_s * np.sinh(low + (high - low) * steps)
    distance_m, first_s = geometry.distance_m, geometry.first_arrival_s
    if not geometry.timed:
        first_s = mirror_delay_s(distance_m, 160e3, geometry.fewest_hops("F"))
    true_s = first_s + later_s[1:]
    features = [
        np.arcsinh(later_s[1:] / 1e-3),
        np.arcsinh((true_s - distance_m / SPEED_OF_LIGHT_M_PER_S) / 0.5e-3),
        math.log(max(distance_m, 50e3) / _USUAL_PATH_M),
        is_echo_list(sounding.snr_db),
        geometry.located,
        geometry.timed,
    ]
    for layer, height_m in (("E", E_MIRROR_M), ("F", _F_MIRROR_M)):
        # How many more hops than the fewest would arrive at each row's delay.
        fewest = geometry.fewest_hops(layer)
        arrivals_s = [mirror_delay_s(distance_m, height_m, fewest + more) for more in range(8)]
        arrivals_s = list(np.maximum.accumulate([arrivals_s[0] - 0.6e-3, *arrivals_s]))
        more = np.interp(true_s, arrivals_s, np.arange(-1, 8))
        features += [more / 2, np.tanh(2 * more), distance_m / fewest / 2000e3]
    return Canvas(
        _even_in_root(OBLIQUE_BAND_HZ, OBLIQUE_SHAPE[0], shift[0]),
        geometry.first_arrival_s + later_s,
        np.array(np.broadcast_arrays(*features), np.float32).T,
    )


def levels_db(sounding: Sounding) -> Real:
    """How far each cell stands over the picture's usual one; 0 where nothing was reported."""
    snr_db = sounding.snr_db
    if is_echo_list(snr_db):
        return np.nan_to_num(np.clip(snr_db, _FAINTEST_LISTED_DB, _HIGHEST_DB), copy=False)
    some_db = snr_db.ravel()[:: snr_db.size // 5000 * 2 + 1]
    some_db = some_db[np.isfinite(some_db)]
    usual_db = np.float32(np.median(some_db) if len(some_db) else 0)
    return np.asarray(np.fmin(np.fmax(snr_db - usual_db, 0), _HIGHEST_DB))


def paint(canvas: Canvas, sounding: Sounding, level_db: Real, measured: Mask) -> Real:
    """(column, row, layer): strongest and mean level, where there are data, and O less X."""
    layers = np.zeros((4, len(canvas.frequency_hz) - 1, len(canvas.delay_s) - 1), np.float32)
    layers[0] = canvas.pool(sounding, level_db) / _UNIT_DB
    layers[1] = np.sqrt(canvas.pool(sounding, level_db, mean=True) / _UNIT_DB)
    first, _, covered = _spans(sounding.frequency_hz, canvas.frequency_hz)
    layers[2] = np.outer(covered & measured[first], _spans(sounding.delay_s, canvas.delay_s)[2])
    if sounding.snr_o_db is not None and sounding.snr_x_db is not None:
        o_db, x_db = (
            canvas.pool(sounding, np.fmin(np.fmax(wave_db, 0), _HIGHEST_DB).astype(np.float32))
            for wave_db in (sounding.snr_o_db, sounding.snr_x_db)
        )
        layers[3] = np.tanh((o_db - x_db) / 10)
    return np.moveaxis(layers, 0, 2)


def _even_in_root(ends: tuple[float, float], count: int, shift: float) -> Real:
    low, high = np.sqrt(ends)
    return np.asarray((low + (high - low) * (np.arange(count + 1) + shift) / count) ** 2)


def _spans(centres: Real, edges: Real) -> tuple[Indices, Indices, Mask]:
    """For each cell: the first of the picture's in it, how many, and whether there are any near."""
    starts, middles = np.searchsorted(centres, edges), (edges[1:] + edges[:-1]) / 2
    count = np.diff(starts)
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, middles)
    gaps = np.diff(centres) if len(centres) > 1 else np.zeros(1)
    # By the nearer neighbour, so that a band that the sweep skips stays empty.
    reach = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))[nearest]
    covered = (count > 0) | (np.abs(centres[nearest] - middles) <= reach)
    return np.where(count > 0, starts[:-1], nearest), np.maximum(count, 1), covered
