"""One sweep's dechirped samples, and which of the radio's samples went into them."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real


@dataclass(frozen=True)
class Stretch:
    """Consecutive baseband samples."""

    #: (channel, sample), full scale being 1.
    samples: Complex
    #: Share of each sample that the radio delivered.
    presence: Real
    #: The stretches, in order, within which phase is continuous. Gaps may lie inside them.
    coherent: list[slice]


@dataclass(frozen=True)
class _Piece:
    first: int
    values: Complex
    #: (run, 2) stream indices.
    delivered: NDArray[np.intp]
    coherence: int


class Baseband:
    """Adds up what each block contributes. Sample j lies at stream index j * decimation."""

    def __init__(self, channels: int, decimation: int) -> None:
        self._channels = channels
        self._decimation = decimation
        self._pieces: deque[_Piece] = deque()

    def add(self, first: int, values: Complex, delivered: NDArray[np.intp], coherence: int) -> None:
        self._pieces.append(_Piece(first, values, delivered, coherence))

    @property
    def holds_more(self) -> bool:
        return bool(self._pieces)

    def forget_before(self, first: int) -> None:
        while self._pieces and self._pieces[0].first + self._pieces[0].values.shape[1] <= first:
            self._pieces.popleft()

    def read(self, first: int, count: int) -> Stretch:
        samples = np.zeros((self._channels, count), np.complex64)
        groups: dict[int, list[NDArray[np.intp]]] = {}
        for piece in self._pieces:
            at = piece.first - first
            start, stop = max(at, 0), min(at + piece.values.shape[1], count)
            if start < stop:
                samples[:, start:stop] += piece.values[:, start - at : stop - at]
                groups.setdefault(piece.coherence, []).append(piece.delivered)

        presence = np.zeros(count, np.float32)
        coherent = []
        for runs in groups.values():
            # In baseband samples, each of which covers half a sample each side of its place.
            edges = (np.concatenate(runs) - first * self._decimation - 0.5) / self._decimation + 0.5
            lengths = np.diff(edges)
            totals = np.cumsum(lengths)[:, None] - lengths * [1, 0]
            share = np.diff(np.interp(np.arange(count + 1), edges.ravel(), totals.ravel()))
            presence += share
            if len(held := np.flatnonzero(share > 1e-6)):
                coherent.append(slice(int(held[0]), int(held[-1]) + 1))
        return Stretch(samples, presence, coherent)
