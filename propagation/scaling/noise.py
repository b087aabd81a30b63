"""How unlikely each cell is as noise, whatever the instrument has done to its picture.

The measure is the surprise, -ln P(noise is this strong), which for the exponentially distributed
power of a plain spectrum is just the power over the mean noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from propagation.layers import Real

_MAX_SNR_DB = 150.0
_LOWEST_THRESHOLD_DB = 4.8
# Noise passes this threshold in over twice this share of the cells.
_NOISY_THRESHOLD_DB, _NOISY_SHARE, _MEDIAN_NOISE_DB = 5.5, 0.014, -1.6
_SPARSEST_NOISE = 2e-4
_MAX_GRAIN = 12
_TILE = 32


@dataclass(frozen=True)
class Evidence:
    #: (frequency, delay)
    surprise: NDArray[np.float32]
    #: (frequency,): false where an echo could not have been seen.
    measured: NDArray[np.bool_]
    #: How many columns, and how many rows, make one independent cell.
    grain: tuple[int, int]
    #: Only cells over some threshold were kept.
    sparse: bool


def is_echo_list(snr_db: Real) -> bool:
    """Whether only the cells over some threshold were kept, so that the noise does not show."""
    known = ~np.isnan(snr_db)
    spanned = np.count_nonzero(known.any(axis=1)) * np.count_nonzero(known.any(axis=0))
    if np.count_nonzero(known) < spanned / 2:
        return True
    return not spanned or bool(np.nanmin(snr_db) > _LOWEST_THRESHOLD_DB)


def with_noise_floor(snr_db: Real) -> Real:
    """A list whose threshold lies in the noise, as chirpsounder2's does, as the picture it was."""
    known = ~np.isnan(snr_db)
    measured = np.asarray(known.any(axis=1))
    if not measured.any() or not is_echo_list(snr_db) or np.nanmin(snr_db) > _NOISY_THRESHOLD_DB:
        return snr_db
    if np.median(known[measured].mean(axis=0)) < _NOISY_SHARE:
        return snr_db
    return np.where(known | ~measured[:, None], snr_db, np.float32(_MEDIAN_NOISE_DB))


def measured_columns(snr_db: Real) -> NDArray[np.bool_]:
    """In an echo list, a column without echoes was measured too."""
    return np.asarray(~np.isnan(snr_db).all(axis=1) | is_echo_list(snr_db))


def weigh(snr_db: Real) -> Evidence:
    known = ~np.isnan(snr_db)
    power = np.where(known, np.minimum(snr_db, _MAX_SNR_DB), -np.inf).astype(np.float32)
    power = np.exp(power * np.float32(math.log(10) / 10), out=power)
    measured = np.asarray(known.any(axis=1))
    if not measured.any():
        return Evidence(power, measured, (1, 1), True)
    if is_echo_list(snr_db):
        surprise = _of_echo_list(power, known)
        # Only a list that is mostly noise shows the noise's grain.
        hazy = min(np.median(known.mean(axis=0)), np.median(known.mean(axis=1))) > 0.005
        grain = _grain(surprise) if hazy else (1, 1)
        return Evidence(surprise, np.ones_like(measured), grain, True)
    surprise = _of_picture(power, measured)
    return Evidence(surprise, measured, _grain(surprise[measured]), False)


def without_bursts(evidence: Evidence, rows: int) -> Evidence:
    """Interference that lights many rows of a few columns becomes the noise there."""
    surprise, rows = evidence.surprise.copy(), max(rows, 24)
    lit = ndimage.uniform_filter1d((surprise > 2.5).astype(np.float32), rows, axis=1)
    columns = np.flatnonzero(lit.max(axis=1) > 0.4)
    beside = columns[:, None] + evidence.grain[0] * np.array([-5, -4, -3, -2, 2, 3, 4, 5])
    for column, others in zip(columns, np.clip(beside, 0, len(lit) - 1), strict=True):
        # Spread echoes light their neighbours too.
        burst = (lit[column] > 0.4) & (lit[others].mean(axis=0) < 0.24)
        if burst.any():
            level = np.median(surprise[column, burst]) / math.log(2)
            surprise[column, ndimage.maximum_filter1d(burst, rows // 2)] /= max(level, 1)
    return replace(evidence, surprise=surprise)


def _of_picture(power: NDArray[np.float32], measured: NDArray[np.bool_]) -> NDArray[np.float32]:
    step = max(power.shape[1] // 1000, 1)
    middle, upper = np.quantile(power[:, ::step], [0.5, 0.9], axis=1)
    # Averaged spectra have a shorter tail than exponential, but too unsure a one to rely on fully.
    scale = max(float(np.quantile(upper[measured], 0.4)) / math.log(10), 0.6)
    usual = max(float(np.median(middle[measured])), scale * math.log(2))
    # Interference lifts a whole column, which echoes seldom do.
    power /= (scale * np.maximum(middle / usual, 1))[:, None].astype(np.float32)
    # Others have a longer one: pictures that are scaled by the median, or coarsely rounded.
    if slope := _tail_slope(power[measured]):
        excess = np.maximum(power - 2, 0)
        power -= excess * np.float32(1 - 1 / slope)
    return power


def _tail_slope(power: NDArray[np.float32]) -> float | None:
    """From the typical tile, since traces fill the tail of the whole picture."""
    columns, rows = power.shape[0] // _TILE, power.shape[1] // _TILE
    if columns * rows < 8:
        return None
    whole = power[: columns * _TILE, : rows * _TILE].reshape(columns, _TILE, rows, _TILE)
    tiles = whole.swapaxes(1, 2).reshape(columns * rows, -1)
    low, high = np.quantile(tiles[:: len(tiles) // 400 + 1], 1 - np.exp([-2, -4]), axis=1)
    return float(np.clip(np.median(high - low) / 2, 1, 2))


def _of_echo_list(power: NDArray[np.float32], known: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Noise shows as echoes with no neighbours, or where the threshold is low, as a haze."""
    columns = ndimage.maximum_filter1d(known, 7, axis=1).astype(np.uint8)
    lonely = known & (ndimage.convolve1d(columns, np.ones(5, np.uint8), 0, mode="constant") == 1)
    haze = float(np.median(known.mean(axis=0)))
    density = max(1.5 * float(lonely.mean()), haze, _SPARSEST_NOISE)
    floor = float(power[known].min())
    scale = max(float(np.median(power[lonely])) - floor, 1.0) if lonely.sum() > 20 else floor
    filled = known.mean(axis=1)
    # A thinner stripe is told from a cusp by running the whole height of its column.
    parts = np.array_split(known, min(known.shape[1], 8), axis=1)
    striped = np.quantile([part.mean(axis=1) for part in parts], 0.25, axis=0) > 0.02 + 3 * density
    by_column = np.where((filled > 0.2) | striped, np.maximum(filled, density), density)[:, None]
    excess = (power - floor) / np.where(by_column > density, np.inf, max(scale, 1.0))
    return np.where(known, excess - np.log(by_column), 0).astype(np.float32)


def _grain(surprise: NDArray[np.float32]) -> tuple[int, int]:
    """The noise's correlation lengths, in the columns where there is least else."""
    sample = np.minimum(surprise[:, :1500], 4)
    sample = sample - sample.mean(axis=1, keepdims=True)
    sample -= sample.mean(axis=0)
    energy = np.maximum((sample**2).sum(axis=1), 1e-9)

    def correlation(axis: int, lag: int) -> float:
        a, b = (sample[lag:], sample[:-lag]) if axis == 0 else (sample[:, lag:], sample[:, :-lag])
        return float(np.median(np.einsum("ij,ij->i", a, b) / energy[: len(a)]))

    lengths = [1.0, 1.0]
    for axis in (0, 1):
        # What is left at the longest lag is pattern, not grain.
        longest = min(_MAX_GRAIN, sample.shape[axis] // 4)
        pattern = max(correlation(axis, longest), 0) if longest > 1 else 0
        for lag in range(1, longest):
            if (excess := correlation(axis, lag) - pattern) < 0.1:
                break
            lengths[axis] += 2 * excess
    return min(round(lengths[0]), _MAX_GRAIN), min(round(lengths[1]), _MAX_GRAIN)
