"""What the pictures of the phase products have in common."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Real

Arrays: TypeAlias = dict[str, NDArray[Any]]


def joined(arrays: Arrays, name: str) -> NDArray[Any]:
    return np.asarray(arrays[f"{name}_real"] + 1j * arrays[f"{name}_imag"])


def decibels(amplitude: NDArray[Any]) -> Real:
    return np.asarray(20 * np.log10(np.abs(amplitude) + 1e-15))


def pooled(values: Real, x: Real, y: Real, most: int = 500) -> tuple[Real, Real, Real]:
    """Arguments for `pcolormesh` of (x, y) values. Of cells in one pixel the strongest is kept."""
    xs, ys = (np.arange(0, len(axis), math.ceil(len(axis) / most)) for axis in (x, y))
    x, y = (np.add.reduceat(a, s) / np.diff(s, append=len(a)) for a, s in ((x, xs), (y, ys)))
    return x, y, np.fmax.reduceat(np.fmax.reduceat(values, xs), ys, axis=1).T
