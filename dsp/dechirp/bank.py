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

from dsp.arrays import Complex, Raw, as_signal, copy_padded, overlap_add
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


def mix(
    samples: Raw, first_index: int, references: Sequence[Reference]
) -> list[tuple[int, Complex]]:
    """For each reference: the number of the first node, and (channel, node) values."""
    lead = first_index % MAX_NODE_SPACING + _EDGE
    starts = np.arange(-lead, samples.shape[1], _HOP)
    groups: dict[int, list[int]] = {}
    for number, reference in enumerate(references):
        groups.setdefault(reference.plan.node_spacing, []).append(number)
    middles = starts + _SIZE / 2
    centres = np.rint([r.frequency(middles) * _SIZE for r in references]).astype(np.intp)
    wanted = [(centres[group], len(_bins_to_nodes(spacing))) for spacing, group in groups.items()]

    result: dict[int, tuple[int, Complex]] = {}
    for (spacing, group), bins in zip(groups.items(), _pick(samples, starts, wanted), strict=True):
        matrix = _bins_to_nodes(spacing)
        shares = (bins.reshape(-1, len(matrix)) @ matrix).reshape(*bins.shape[:-1], -1)
        offsets = spacing * (np.arange(shares.shape[-1]) + FIRST_TAP)
        # The matrix is made for bin 0; this moves it to each frame's own bin.
        shares *= _bin_rotations(spacing)[centres[group] % (_SIZE // spacing)]
        nodes = overlap_add(shares, _HOP // spacing)
        n = starts[0] + offsets[0] + spacing * np.arange(nodes.shape[-1], dtype=float)
        first_node = (first_index - lead) // spacing + FIRST_TAP
        for place, number in enumerate(group):
            result[number] = first_node, nodes[:, place] * references[number].conjugate(n)
    return [result[number] for number in range(len(references))]


def _pick(
    samples: Raw, starts: NDArray[np.intp], wanted: list[tuple[NDArray[np.intp], int]]
) -> list[Complex]:
    """For each ((sweep, frame) centre bins, width): the (channel, sweep, frame, bin) values."""
    channels, _, parts = samples.shape
    margin = max(width for _, width in wanted)
    floats = np.empty((channels, _FRAMES_AT_ONCE, _SIZE, parts), np.float32)
    # Spectra lie in rows with room to repeat their first bins, so that no pick has to wrap.
    spectra = np.empty((channels, _FRAMES_AT_ONCE, _SIZE + margin), np.complex64)
    if parts == 2:
        floats = spectra.view(np.float32).reshape(channels, _FRAMES_AT_ONCE, -1, 2)[:, :, :_SIZE]
    picks = [
        (
            sliding_window_view(spectra, width, axis=-1),
            (centres - width // 2) % _SIZE,
            np.empty((channels, *centres.shape, width), np.complex64),
        )
        for centres, width in wanted
    ]
    for at in range(0, len(starts), _FRAMES_AT_ONCE):
        batch = starts[at : at + _FRAMES_AT_ONCE].tolist()
        for frame, start in enumerate(batch):
            copy_padded(samples, start, floats[:, frame])
        _transform(as_signal(floats[:, : len(batch)]), spectra[:, : len(batch), :_SIZE])
        spectra[..., _SIZE:] = spectra[..., :margin]
        frames = np.arange(len(batch))
        for windows, lowest, out in picks:
            out[:, :, at : at + len(batch)] = windows[:, frames, lowest[:, at : at + len(batch)]]
    return [out for _, _, out in picks]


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
def _bin_rotations(spacing: int) -> Complex:
    """(centre bin modulo the rows of a frame, node): the phase of that bin at each node."""
    rows = _SIZE // spacing
    turns = np.outer(np.arange(rows), np.arange(rows + NODE_TAPS - 1) + FIRST_TAP) / rows
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)
