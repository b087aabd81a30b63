"""Mix a block of samples with any number of sweeps, and narrow each to its delay window.

`dechirp` is linear and keeps no state. It returns what one block adds to each sweep's baseband,
filter tails included, so adding the results of successive blocks gives the baseband of the stream
whatever the block sizes, and lost samples simply add nothing. docs/signal-path.md has the theory.
"""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import Complex, Raw, overlap_add
from dsp.dechirp import bank, direct
from dsp.dechirp.plan import Plan, Reference, lowpass_taps, make_plan

__all__ = ["Plan", "Reference", "dechirp", "make_plan"]

# Each sweep costs the direct kernel about a seventh of the bank's shared FFT.
_BANK_FROM_SWEEPS = 7


def dechirp(
    samples: Raw, first_index: int, references: Sequence[Reference]
) -> list[tuple[int, Complex]]:
    """For each reference: the number of the first baseband sample, and (channel, sample) values.

    Baseband sample j lies exactly at stream index j * plan.decimation. A complex tone in the
    passband keeps its amplitude.
    """
    if not references:
        return []
    shared = len(references) >= _BANK_FROM_SWEEPS and all(r.plan.suits_bank for r in references)
    nodes = (bank if shared else direct).mix(samples, first_index, references)
    return [_narrow(at, mixed, r.plan) for (at, mixed), r in zip(nodes, references, strict=True)]


def _narrow(first_node: int, nodes: Complex, plan: Plan) -> tuple[int, Complex]:
    """Second stage: low-pass filter the mixed nodes and keep every `node_decimation`th."""
    step = plan.node_decimation
    if step == 1:
        return first_node, nodes
    taps = lowpass_taps(step)
    first_row, lead = divmod(first_node, step)
    channels, count = nodes.shape
    rows = np.zeros((channels, -(-(lead + count) // step) * step), np.complex64)
    rows[:, lead : lead + count] = nodes
    shares = rows.reshape(channels, -1, step) @ taps
    return first_row - taps.shape[1] // 2 + 1, overlap_add(shares, 1)
