"""Which cells lie on a trace.

A trace is a hidden Markov chain that wanders in delay from column to column and fades now and then.
Summing over all such chains finds weak traces by their length, and passes over interference, which
is strong but does not continue.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from propagation.layers import Real
from propagation.scaling.noise import Evidence

# Odds against noise that a chain needs, as a logarithm, beyond the number of cells.
_MARGIN = 6.0
# What an echo must add, likewise, to extend a chain.
_EXTENSION = 2.0
# A cell this far behind its neighbours' odds is noise beside a trace, unless strong itself.
_BESIDE, _STRONG = 7.0, 11.0
_SECOND_SIDE = 4.5
# Taken off each cell's surprise, so that noise a little worse than estimated grows no chains.
_CAUTION = 0.8
_WEAK_TRACE_SNR = 8.0
# Shares of steps that are level, within a cell, sloping and steep.
_STEP_SHARES = (0.42, 0.33, 0.15, 0.07)
# Along each side of the picture.
_TILES = 5
_SPECK_LEVELS = 9 * 1.6 ** np.arange(12)


def on_traces(
    evidence: Evidence, ignored_rows: NDArray[np.bool_], steepest_cells: float
) -> NDArray[np.bool_]:
    """`steepest_cells` is how many rows a trace may climb from one column to the next."""
    columns, rows = evidence.grain
    shape = evidence.surprise.shape
    starts = np.arange(0, shape[0], columns), np.arange(0, shape[1], rows)
    surprise = np.maximum.reduceat(evidence.surprise, starts[0], axis=0)
    surprise = np.maximum.reduceat(surprise, starts[1], axis=1)
    # The strongest of several noise cells is stronger than one.
    surprise -= 0.7 * math.log(columns * rows)
    if not evidence.sparse:
        # Interference also lengthens a column's tail. Echoes may, so the correction is limited.
        tail = np.quantile(surprise[:, :: shape[1] // 2000 + 1], 0.85, axis=1) / -math.log(0.15)
        surprise /= np.clip(tail, 1, 2)[:, None]
        surprise = _allow_for_specks(surprise) - _CAUTION
    ratio = _likelihood_ratio(surprise, seen=0.35 if evidence.sparse else 0.55)
    ratio[~np.logical_or.reduceat(evidence.measured, starts[0])] = 1
    ratio[:, np.logical_or.reduceat(ignored_rows, starts[1])] = 0.7

    steep = int(np.clip(steepest_cells * columns / rows, 4, 100))
    needed = math.log(max(ratio.size, 1e4)) + _MARGIN
    reaches = 0, 1, max(steep // 5, 2), steep
    ceiling = math.exp(needed - _EXTENSION)
    odds = np.zeros(ratio.shape, np.float32)
    for drift in dict.fromkeys((0, reaches[2], round(steep / 2.2))):
        before = _ahead(ratio, reaches, drift, ceiling)
        after = _ahead(ratio[::-1], reaches, -drift, ceiling)[::-1]
        # In full, the two sides of a strong trace would vouch for any noise near it.
        both = np.maximum(before, after) + np.minimum(np.minimum(before, after), _SECOND_SIDE)
        np.maximum(odds, both - 0.7 * (drift != 0), out=odds)
    odds += np.log(ratio)
    best = ndimage.maximum_filter1d(odds, 2 * steep + 1, axis=1)
    found = (odds > needed) & ((odds > best - _BESIDE) | (surprise > _STRONG))
    if not evidence.sparse:
        # A weak cell with nothing near it would otherwise add itself to a trace's end.
        clear = ndimage.maximum_filter1d(found & (surprise > 3), 2 * reaches[2] + 3, axis=1)
        company = ndimage.convolve1d(clear.astype(np.uint8), [1, 1, 0, 1, 1], 0, mode="constant")
        found &= (company > 0) | (surprise > _STRONG)
    return np.asarray(found.repeat(columns, 0).repeat(rows, 1)[: shape[0], : shape[1]])


def _allow_for_specks(surprise: Real) -> Real:
    """Impulses strew strong cells over the whole picture, where traces leave much of it clear."""
    if min(surprise.shape) < 8 * _TILES:
        return surprise
    tiles = [
        tile
        for part in np.array_split(surprise, _TILES)
        for tile in np.array_split(part, _TILES, 1)
    ]
    levels, deserved = [0.0, 4.0], [0.0, 4.0]
    for level in _SPECK_LEVELS:
        counts = np.array([np.count_nonzero(tile > level) for tile in tiles])
        if (count := float(np.quantile(counts, 0.3))) < 1:
            break
        levels.append(level)
        deserved.append(min(level, max(math.log(tiles[0].size / count), deserved[-1])))
    if deserved[-1] == levels[-1]:
        return surprise
    beyond = np.maximum(surprise - levels[-1], 0) * (deserved[-1] / levels[-1]) / 2
    return np.asarray(np.interp(surprise, levels, deserved) + beyond, np.float32)


def _likelihood_ratio(surprise: Real, seen: float) -> Real:
    fading = surprise * (_WEAK_TRACE_SNR / (1 + _WEAK_TRACE_SNR)) - math.log(1 + _WEAK_TRACE_SNR)
    # Real noise has a long tail, so no single cell proves much.
    limit = 3 + 1.5 * np.log(np.clip(surprise, 1, 300))
    return np.asarray(1 - seen + seen * np.exp(np.minimum(fading, limit)))


def _ahead(ratio: Real, reaches: tuple[int, ...], drift: int, ceiling: float) -> Real:
    """Log odds of each cell from the columns before it, for traces that climb by `drift` rows."""
    rows, pad = ratio.shape[1], reaches[-1] + abs(drift) + 1
    odds = np.empty(ratio.shape, np.float32)
    chain, totals = np.zeros(rows + 2 * pad), np.zeros(rows + 2 * pad)
    for number, column in enumerate(ratio):
        np.cumsum(chain, out=totals)
        expected = np.ones(rows)
        for reach, share in zip(reaches, _STEP_SHARES, strict=True):
            within = totals[pad - drift + reach :][:rows] - totals[pad - drift - reach - 1 :][:rows]
            expected += within * (share / (2 * reach + 1))
        odds[number] = expected
        np.minimum(expected * column, ceiling, out=chain[pad:-pad])
    return np.log(odds, out=odds)
