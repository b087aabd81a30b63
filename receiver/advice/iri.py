"""PyIRI's profiles, from the CCIR maps that come with it. Nothing is downloaded."""

from functools import cache, partial
from importlib import metadata, util

import numpy as np

from propagation.forecast.model import HEIGHTS_M, HOPS_M, LEVELS, Model, Month
from propagation.geometry import Position
from propagation.layers import Real
from receiver.advice.cache import Cache
from receiver.advice.indices import Indices

MISSING = "The long-term model needs PyIRI. In the project's folder: pip install '.[model]'"

_HOURS = 24
_CCIR = 0
_PLASMA_HZ_PER_ROOT_DENSITY = 8.978
# Far finer than the maps, and coarse enough that a GPS position does not wander out of it.
_GRID_DEG = 0.25


def is_installed() -> bool:
    return util.find_spec("PyIRI") is not None


def long_term_model(indices: Indices, store: Cache) -> Model | None:
    """None if PyIRI is not installed."""
    if not is_installed():
        return None
    remembered = cache(partial(_stored_month, store, metadata.version("PyIRI")))

    def month(point: Position, number: int) -> Month:
        latitude, longitude = (round(angle / _GRID_DEG) * _GRID_DEG for angle in point)
        return remembered((latitude, longitude), number)

    return Model(month, indices.ig_index, indices.ig_sigma)


def _stored_month(store: Cache, version: str, point: Position, number: int) -> Month:
    """Kept in the index, since loading PyIRI takes longer than all the rest of a forecast."""
    key = repr((version, point, number))
    for plasma, muf in store.read("SELECT plasma, muf FROM months WHERE key = ?", key):
        return Month(
            np.frombuffer(plasma).reshape(_HOURS, len(LEVELS), len(HEIGHTS_M)),
            np.frombuffer(muf).reshape(_HOURS, len(LEVELS), 2, len(HOPS_M)),
        )
    month = Month.traced(_profiles(point, number))
    row = key, month.plasma_frequency_hz.tobytes(), month.muf_hz.tobytes()
    store.write("INSERT OR REPLACE INTO months VALUES (?, ?, ?)", [row])
    return month


def _profiles(point: Position, number: int) -> Real:
    import PyIRI

    years, month = divmod(number, 12)
    latitude, longitude = (np.array([float(angle)]) for angle in point)
    hours = np.arange(float(_HOURS))
    f2, f1, e, *_ = PyIRI.edp_update.IRI_monthly_mean_par(
        1970 + years, month + 1, hours, longitude, latitude, PyIRI.coeff_dir, _CCIR
    )
    # (level, hour, height, place)
    density = PyIRI.edp_update.reconstruct_density_from_parameters(f2, f1, e, HEIGHTS_M / 1e3)
    return np.asarray(_PLASMA_HZ_PER_ROOT_DENSITY * np.sqrt(density[..., 0]).swapaxes(0, 1))
