"""First stage for a few sweeps: the oscillator is folded into the taps of one matrix product."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dsp.arrays import Complex, Raw, Real, as_signal, copy_padded, overlap_add, phasor
from dsp.dechirp.plan import FIRST_TAP, NODE_TAPS, Reference, node_taps

# Samples converted to float at a time: they must still be in the cache when the product reads them.
_CHUNK_SAMPLES = 65536


def gather(
    samples: Raw, first_index: int, groups: Sequence[Sequence[Reference]]
) -> list[tuple[int, Complex]]:
    """For each group of one spacing: the first node's number, and (sweep, channel, node) values."""
    references = [reference for group in groups for reference in group]
    channels, count, parts = samples.shape
    # Spacings are powers of two, so rows of the widest are whole rows of all the others.
    row = max(r.plan.node_spacing for r in references)
    lead = first_index % row
    padded = -(-(lead + count) // row) * row
    tuning = max(min(r.plan.tuning_samples for r in references) // row, 1) * row
    chunk = np.empty((channels, _CHUNK_SAMPLES, parts), np.float32)
    shares = [
        np.empty((channels, min(tuning, padded) // r.plan.node_spacing, NODE_TAPS), np.complex64)
        for r in references
    ]
    spacings = [group[0].plan.node_spacing for group in groups]
    totals = [
        np.zeros((len(group), channels, padded // spacing + NODE_TAPS - 1), np.complex64)
        for group, spacing in zip(groups, spacings, strict=True)
    ]
    nodes = [sweep for total in totals for sweep in total]
    for start in range(0, padded, tuning):
        length = min(tuning, padded - start)
        products = [
            _operands(_tuned_taps(r, start - lead + length / 2), chunk, share)
            for r, share in zip(references, shares, strict=True)
        ]
        for at in range(0, length, _CHUNK_SAMPLES):
            floats = chunk[:, : min(_CHUNK_SAMPLES, length - at)]
            copy_padded(samples, start - lead + at, floats)
            for tuned, rows, out in products:
                used = floats.shape[1] // len(tuned)
                np.matmul(rows[:, :used], tuned, out=out[:, at // len(tuned) :][:, :used])
        for reference, share, total in zip(references, shares, nodes, strict=True):
            spacing = reference.plan.node_spacing
            values = overlap_add(share[:, : length // spacing], 1)
            total[:, start // spacing :][:, : values.shape[1]] += values
    return [
        ((first_index - lead) // spacing + FIRST_TAP, total)
        for spacing, total in zip(spacings, totals, strict=True)
    ]


@lru_cache(maxsize=16)
def _complex_taps(spacing: int) -> Complex:
    return np.ascontiguousarray(node_taps(spacing), np.complex64)


def _tuned_taps(reference: Reference, n: float) -> Complex:
    """The node taps, moved to the frequency that the sweep has at sample n of the block."""
    spacing = reference.plan.node_spacing
    frequency = reference.frequency(n)
    at_samples = phasor(-frequency * np.arange(spacing))
    at_nodes = phasor(frequency * spacing * (np.arange(NODE_TAPS) + FIRST_TAP))
    return _complex_taps(spacing) * at_samples[:, None] * at_nodes


def _operands(taps: Complex, chunk: Real, shares: Complex) -> tuple[Raw, Raw, Raw]:
    """Taps, rows of samples and their product. Real samples need only a real product."""
    rows = as_signal(chunk).reshape(len(chunk), -1, len(taps))
    if np.iscomplexobj(rows):
        return taps, rows, shares
    return taps.view(np.float32), rows, shares.view(np.float32)
