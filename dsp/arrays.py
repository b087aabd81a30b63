"""Array types and the few helpers that every stage uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Samples as a radio delivers them: (channel, sample, part), where the parts are I and Q, or the
#: one value of a real sample. Any signed integer or float type.
Raw: TypeAlias = NDArray[Any]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Real: TypeAlias = NDArray[np.floating[Any]]


def power(values: Complex) -> Real:
    # NumPy vectorises this, but not the squares of the strided parts.
    return np.asarray(np.abs(values) ** 2)


def mean_power(values: Complex) -> Real:
    """Over the channels, which are the last axis but one."""
    return power(values[..., 0, :]) if values.shape[-2] == 1 else power(values).mean(axis=-2)


def quick_median(values: Real) -> float:
    """The middle value, or the upper of two. On short arrays np.median is mostly overhead."""
    return float(np.sort(values)[len(values) // 2])


def phasor(turns: Real) -> Complex:
    """exp(2j pi turns) as complex64. Whole turns are dropped while still in float64."""
    radians = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
    result = np.empty(radians.shape, np.complex64)
    result.real = np.cos(radians)
    result.imag = np.sin(radians)
    return result


def copy_padded(samples: Raw, first: int, out: Real) -> None:
    """Fill `out` with samples[:, first:], and with zeros where that lies outside `samples`."""
    length = out.shape[1]
    head = min(max(-first, 0), length)
    tail = max(min(samples.shape[1] - first, length), head)
    out[:, head:tail] = samples[:, first + head : first + tail]
    if tail - head < length:
        out[:, :head] = out[:, tail:] = 0


def as_signal(parts: Real) -> NDArray[Any]:
    """View contiguous float32 (..., part) as complex64 or, with one part, as real values."""
    return (parts.view(np.complex64) if parts.shape[-1] == 2 else parts)[..., 0]


def overlap_add(pieces: Complex, hop: int) -> Complex:
    """Sum (..., piece, value) into (..., value), each piece `hop` later than the one before."""
    *outer, count, length = pieces.shape
    if hop == 1:
        # Read back in rows one shorter than they were written, each row starts one place later.
        skewed = np.zeros((*outer, length, count + length), pieces.dtype)
        skewed[..., :count] = pieces.swapaxes(-1, -2)
        flat = skewed.reshape(*outer, -1)[..., :-length]
        return np.asarray(np.add.reduce(flat.reshape(*outer, length, -1), axis=-2))
    spans = -(-length // hop)
    total = np.zeros((*outer, count + spans - 1, hop), pieces.dtype)
    total[..., :count, :length] = pieces[..., :hop]
    for span in range(1, spans):
        part = pieces[..., span * hop : (span + 1) * hop]
        total[..., span : span + count, : part.shape[-1]] += part
    return total.reshape(*outer, -1)[..., : (count - 1) * hop + length]
