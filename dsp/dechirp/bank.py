"""First stage for many sweeps: one shared FFT, from which each sweep takes a hundred bins.

The block is cut into frames whose smooth edges add up to one. A frame's share of a node is an inner
product with a narrow-band function, so by Parseval's theorem it needs only the bins round the
sweep. The edges are folded into that function: the samples themselves are never windowed.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dsp.arrays import Complex, Raw, Real, as_signal, copy_padded, overlap_add
from dsp.dechirp.plan import (
    BANK_FFT_SIZE,
    EXACT_BAND,
    FIRST_TAP,
    MAX_NODE_SPACING,
    NODE_TAPS,
    Reference,
    node_taps,
)

_SIZE = BANK_FFT_SIZE
_EDGE = MAX_NODE_SPACING
_HOP = _SIZE - _EDGE
_EDGE_BETA = 15.0
_EDGE_BINS = int(np.ceil(_EDGE_BETA / np.pi * _SIZE / _EDGE)) + 2
# scipy.fft vectorises across four transforms; more would leave the cache.
_FRAMES_AT_ONCE = 4


def gather(
    samples: Raw, first_index: int, groups: Sequence[Sequence[Reference]]
) -> list[tuple[int, Complex]]:
    """For each group of one spacing: the first node's number, and (sweep, channel, node) values."""
    channels, count, parts = samples.shape
    lead = first_index % MAX_NODE_SPACING + _EDGE
    starts = np.arange(-lead, count, _HOP)
    spacings = [group[0].plan.node_spacing for group in groups]
    margin = len(_bins_to_nodes(min(spacings)))
    floats = np.empty((channels, _FRAMES_AT_ONCE, _SIZE, parts), np.float32)
    # Spectra lie in rows with room to repeat their first bins, so that no pick has to wrap.
    spectra = np.empty((channels, _FRAMES_AT_ONCE, _SIZE + margin), np.complex64)
    if parts == 2:
        floats = spectra.view(np.float32).reshape(channels, _FRAMES_AT_ONCE, -1, 2)[:, :, :_SIZE]
    takers = [_Taker(group, starts, spectra) for group in groups]
    for at in range(0, len(starts), _FRAMES_AT_ONCE):
        batch = starts[at : at + _FRAMES_AT_ONCE].tolist()
        for frame, start in enumerate(batch):
            copy_padded(samples, start, floats[:, frame])
        _transform(as_signal(floats[:, : len(batch)]), spectra[:, : len(batch), :_SIZE])
        spectra[..., _SIZE:] = spectra[..., :margin]
        for taker in takers:
            taker.take(slice(at, at + len(batch)))
    return [
        ((first_index - lead) // spacing + FIRST_TAP, taker.nodes())
        for spacing, taker in zip(spacings, takers, strict=True)
    ]


class _Taker:
    """Turns the bins round a group's sweeps into nodes, while `spectra` is still in the cache."""

    def __init__(
        self, group: Sequence[Reference], starts: NDArray[np.intp], spectra: Complex
    ) -> None:
        self._spacing = spacing = group[0].plan.node_spacing
        self._matrix = _as_real(spacing)
        width, reached = _bins_to_nodes(spacing).shape
        slopes = np.array([(r.turns_per_sample, r.turns_per_sample2) for r in group])
        frequency = slopes[:, 0] + 2 * slopes[:, 1] * (starts[:, None] + _SIZE / 2)
        centres = np.rint(frequency * _SIZE).astype(np.intp)[..., None]
        self._rotations = centres % (_SIZE // spacing)
        channels, _, row = spectra.shape
        rows = np.arange(len(starts))[:, None, None] % _FRAMES_AT_ONCE
        rows = rows + _FRAMES_AT_ONCE * np.arange(channels)
        # (frame, sweep, channel): where each run of bins begins in the flattened spectra.
        self._lowest = (centres - width // 2) % _SIZE + row * rows
        self._runs = sliding_window_view(spectra.reshape(-1), width)
        self._shares = np.empty((*self._lowest.shape, reached), np.complex64)

    def take(self, frames: slice) -> None:
        shares = self._shares[frames]
        lowest = self._lowest[frames].reshape(len(shares), -1)
        out = shares.view(np.float32).reshape(*lowest.shape, -1)
        np.matmul(self._runs[lowest].view(np.float32), self._matrix, out=out)
        # The matrix is made for bin 0; this moves it to each frame's own bin.
        shares *= _bin_rotations(self._spacing).take(self._rotations[frames], axis=0)

    def nodes(self) -> Complex:
        return overlap_add(np.moveaxis(self._shares, 0, 2), _HOP // self._spacing)


def _transform(frames: Raw, out: Complex) -> None:
    if np.iscomplexobj(frames):
        spectra = scipy.fft.fft(frames, overwrite_x=True)
        if not np.may_share_memory(spectra, out):
            out[...] = spectra
    else:
        half = scipy.fft.rfft(frames)
        out[..., : _SIZE // 2 + 1] = half
        np.conjugate(half[..., -2:0:-1], out=out[..., _SIZE // 2 + 1 :])


@lru_cache(maxsize=8)
def _bins_to_nodes(spacing: int) -> Complex:
    """(bin, node): a frame's share of each node that it reaches, from the bins round bin 0."""
    pulse = np.kaiser(_EDGE, _EDGE_BETA)
    rise = np.cumsum(pulse) / pulse.sum()
    window = np.concatenate([rise, np.ones(_SIZE - 2 * _EDGE), 1 - rise])
    half_width = _EDGE_BINS + int(np.ceil(EXACT_BAND * _SIZE / spacing))
    bins = np.arange(-half_width, half_width)
    rows = _SIZE // spacing
    matrix = np.zeros((len(bins), rows + NODE_TAPS - 1), complex)
    in_row = np.exp(2j * np.pi * np.outer(bins, np.arange(spacing)) / _SIZE)
    for row, weights in enumerate(window.reshape(rows, spacing)):
        share = in_row @ (weights[:, None] * node_taps(spacing))
        matrix[:, row : row + NODE_TAPS] += share * np.exp(2j * np.pi * bins * row / rows)[:, None]
    return (matrix / _SIZE).astype(np.complex64)


@lru_cache(maxsize=8)
def _as_real(spacing: int) -> Real:
    """`_bins_to_nodes` for interleaved parts. BLAS has small-matrix kernels for real types only."""
    matrix = _bins_to_nodes(spacing)
    return np.stack([matrix, 1j * matrix], axis=1).view(np.float32).reshape(2 * len(matrix), -1)


@lru_cache(maxsize=8)
def _bin_rotations(spacing: int) -> Complex:
    """(centre bin modulo the rows of a frame, node): the phase of that bin at each node."""
    rows = _SIZE // spacing
    turns = np.outer(np.arange(rows), np.arange(rows + NODE_TAPS - 1) + FIRST_TAP) / rows
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)
