"""How deep a ray's fading is, and how many independent motions lie behind it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import Real

EMBEDDINGS = np.arange(1, 9)
#: In units of the root mean square distance between points.
RADII = 2.0 ** (np.arange(-22, 5) / 4)
#: The dimension is the slope between these radii: above the noise, and below the whole.
SCALING = slice(13, 18)
MIN_SAMPLES = 500
_MAX_POINTS = 1200
_MIN_PAIRS = 8
_MAX_WINDOW = 400
# Correlation times in a window. A random envelope must be free to fill every embedding.
_WINDOW_LAGS = 24
# The dimension has saturated if two more embedding dimensions add less than this.
_SATURATION = 0.3


class TooShortError(ValueError):
    """The envelope holds too few unbroken samples, or too few fades."""


@dataclass(frozen=True)
class Correlation:
    #: (embedding, radius): share of pairs of points that lie closer than the radius.
    integral: Real
    #: For each embedding; NaN where too few pairs are close.
    slopes: Real
    #: NaN if the slopes do not saturate, as with noise.
    dimension: float


def scintillation_index(intensity: Real, noise: float = 0.0) -> float:
    """S4: deviation over mean of the power, without the share that noise of that power adds."""
    signal = float(np.nanmean(intensity)) - noise
    if signal <= noise:
        return math.nan
    variance = float(np.nanvar(intensity)) - 2 * signal * noise - noise**2
    return math.sqrt(max(variance, 0)) / signal


def correlation(envelope: Real) -> Correlation:
    """Grassberger and Procaccia's correlation integral. NaN marks a missing sample.

    Points are the leading principal components of a sliding window rather than single lagged
    samples. That averages the noise down, which would otherwise hide the small scales.
    """
    held = np.isfinite(envelope)
    if held.sum() < MIN_SAMPLES:
        raise TooShortError(f"it needs {MIN_SAMPLES} sweeps, and there are {held.sum()}")
    centred = envelope - envelope[held].mean()
    lag = _correlation_lag(np.nan_to_num(centred))
    length = min(max(_WINDOW_LAGS * lag, 128), len(centred) // 5)
    if length < _WINDOW_LAGS * lag / 2:
        raise TooShortError("the fading is too slow for so short a record")
    group = -(-length // _MAX_WINDOW)
    centred = centred[: len(centred) // group * group].reshape(-1, group).mean(axis=1)
    length //= group
    whole = np.flatnonzero(np.convolve(np.isnan(centred), np.ones(length), "valid") == 0)
    if len(whole) < 2 * length:
        raise TooShortError("gaps leave too few unbroken stretches")
    # At random, since a regular choice would beat with the fading itself.
    starts = np.sort(np.random.default_rng(0).permutation(whole)[:_MAX_POINTS])
    windows = sliding_window_view(centred, length)[starts].astype(float)
    points = windows @ np.linalg.eigh(windows.T @ windows)[1][:, ::-1][:, : len(EMBEDDINGS)]

    # Windows that overlap are close only because they share samples.
    first, second = np.nonzero(starts[:, None] - starts >= length)
    squares, counts = np.zeros(len(first), np.float32), []
    for coordinate in np.array(points.T, np.float32, order="C"):
        squares += (coordinate.take(first) - coordinate.take(second)) ** 2
        counts.append(np.sort(squares).searchsorted((RADII**2 * squares.mean()).astype("f4")))
    close = np.array(counts)[:, SCALING]
    slopes = np.polyfit(np.log(RADII[SCALING]), np.log(np.maximum(close, 1)).T, 1)[0]
    slopes[close[:, 0] < _MIN_PAIRS] = np.nan
    saturated = abs(slopes[-1] - slopes[-3]) < _SATURATION and slopes[-1] < EMBEDDINGS[-1] / 2
    dimension = float(slopes[-3:].mean()) if saturated else math.nan
    return Correlation(np.array(counts) / len(first), slopes, dimension)


def _correlation_lag(centred: Real) -> int:
    """Samples until the correlation falls to 1/e."""
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(centred, 2 * len(centred))) ** 2)
    return int(np.argmax(products[1:] <= products[0] / math.e)) + 1
