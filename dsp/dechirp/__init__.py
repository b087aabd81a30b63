"""Mix a block of samples with any number of sweeps, and narrow each to its delay window.

`dechirp` is linear and keeps no state. It returns what one block adds to each sweep's baseband,
filter tails included, so adding the results of successive blocks gives the baseband of the stream
whatever the block sizes, and lost samples simply add nothing. docs/signal-path.md has the theory.
"""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import Complex, Raw, overlap_add, phasor
from dsp.dechirp import bank, direct
from dsp.dechirp.plan import Plan, Reference, lowpass_taps, make_plan

__all__ = ["Plan", "Reference", "dechirp", "make_plan"]

# Each sweep costs the direct kernel about a seventh of the bank's shared FFT.
_BANK_FROM_SWEEPS = 7
_FINE = 64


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
    # Sweeps with the same decimations go through each step as one array.
    alike: dict[tuple[int, int], list[int]] = {}
    for number, reference in enumerate(references):
        plan = reference.plan
        alike.setdefault((plan.node_spacing, plan.node_decimation), []).append(number)
    groups = [[references[number] for number in numbers] for numbers in alike.values()]
    gathered = (bank if shared else direct).gather(samples, first_index, groups)

    results: dict[int, tuple[int, Complex]] = {}
    for ((spacing, step), numbers), group, (first_node, nodes) in zip(
        alike.items(), groups, gathered, strict=True
    ):
        _mix(nodes, first_node * spacing - first_index, spacing, group)
        first, values = _narrow(first_node, nodes, step)
        results.update(zip(numbers, ((first, sweep) for sweep in values), strict=True))
    return [results[number] for number in range(len(references))]


def _mix(nodes: Complex, first: int, spacing: int, references: Sequence[Reference]) -> None:
    """Take each sweep's phase off its (sweep, channel, node) values, from sample `first` on."""
    count = nodes.shape[-1]
    n = first + spacing * np.arange(count, dtype=float)
    a, b, c = np.array([(r.turns, r.turns_per_sample, r.turns_per_sample2) for r in references]).T
    # Sines are dear. The linear phase is the product of a coarse and a fine table, and the
    # quadratic phase is common to the sweeps of one rate.
    coarse = phasor(-a[:, None] - b[:, None] * n[::_FINE])
    fine = phasor(-b[:, None] * (spacing * np.arange(_FINE)))
    nodes *= (coarse[:, :, None] * fine[:, None]).reshape(len(a), 1, -1)[..., :count]
    rates, which = np.unique(c, return_inverse=True)
    quadratic = phasor(-rates[:, None] * n**2)
    nodes *= quadratic if len(rates) == 1 else quadratic[which, None]


def _narrow(first_node: int, nodes: Complex, step: int) -> tuple[int, Complex]:
    """Second stage: low-pass filter the mixed nodes and keep one in `step`."""
    if step == 1:
        return first_node, nodes
    taps = lowpass_taps(step)
    first_row, lead = divmod(first_node, step)
    *outer, count = nodes.shape
    rows = np.zeros((*outer, -(-(lead + count) // step) * step), np.complex64)
    rows[..., lead : lead + count] = nodes
    shares = (rows.reshape(-1, step) @ taps).reshape(*outer, -1, taps.shape[1])
    return first_row - taps.shape[1] // 2 + 1, overlap_add(shares, 1)
