"""One sweep's dechirped samples, and which of the radio's samples went into them."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real
from dsp.excision import Mending, excise
from dsp.holes import CELLS
from receiver.dechirped import Stretch, held_part

_MENDED_AT_ONCE = 1000


@dataclass(frozen=True)
class _Piece:
    first: int
    values: Complex
    #: (run, 2) stream indices.
    delivered: NDArray[np.intp]
    coherence: int
    #: (value, cell): the share that held a wideband impulse, if any did.
    blanked: Real | None


class Baseband:
    """Adds up what each block contributes. Sample j lies at stream index j * decimation."""

    def __init__(self, channels: int, decimation: int, keep_all: bool = False) -> None:
        self._channels = channels
        self._decimation = decimation
        self._pieces: deque[_Piece] = deque()
        self._kept: list[_Piece] | None = [] if keep_all else None

    def add(
        self,
        first: int,
        values: Complex,
        delivered: NDArray[np.intp],
        coherence: int,
        impulses: NDArray[np.intp] | None = None,
    ) -> None:
        """`delivered` and `impulses` are (run, 2) stream indices."""
        blanked = None
        if impulses is not None and len(impulses):
            blanked = self._share(impulses, first, values.shape[1], CELLS).reshape(-1, CELLS)
        self._pieces.append(_Piece(first, values, delivered, coherence, blanked))
        if self._kept is not None:
            self._kept.append(self._pieces[-1])

    @property
    def holds_more(self) -> bool:
        return bool(self._pieces)

    def forget_before(self, first: int) -> None:
        while self._pieces and self._pieces[0].first + self._pieces[0].values.shape[1] <= first:
            self._pieces.popleft()

    def read(self, first: int, count: int) -> Stretch:
        return self._sum(self._pieces, first, count)

    def everything(self) -> tuple[int, Stretch] | None:
        """The number of the first delivered sample and all from there, if they were kept."""
        if not self._kept:
            return None
        first = int(self._kept[0].delivered[0, 0]) // self._decimation
        last = -(-int(self._kept[-1].delivered[-1, 1]) // self._decimation)
        return first, _mended(self._sum(self._kept, first, last - first + 1))

    def _sum(self, pieces: Iterable[_Piece], first: int, count: int) -> Stretch:
        samples = np.zeros((self._channels, count), np.complex64)
        groups: dict[int, list[NDArray[np.intp]]] = {}
        blanked = None
        for piece in pieces:
            at = piece.first - first
            start, stop = max(at, 0), min(at + piece.values.shape[1], count)
            if start < stop:
                samples[:, start:stop] += piece.values[:, start - at : stop - at]
                groups.setdefault(piece.coherence, []).append(piece.delivered)
                if piece.blanked is not None:
                    blanked = np.zeros((count, CELLS), np.float32) if blanked is None else blanked
                    blanked[start:stop] += piece.blanked[start - at : stop - at]

        presence = np.zeros(count, np.float32)
        coherent = []
        for runs in groups.values():
            delivered = np.concatenate(runs)
            if len(groups) == 1 and self._covers(delivered, first, count):
                return Stretch(samples, np.ones(count, np.float32), [slice(0, count)], blanked)
            share = self._share(delivered, first, count)
            presence += share
            if held := held_part(share, slice(0, count)):
                coherent.append(held)
        return Stretch(samples, presence, coherent, blanked)

    def _share(self, runs: NDArray[np.intp], first: int, count: int, cells: int = 1) -> Real:
        """How much of each baseband sample, or of each of its cells, the runs cover."""
        # A baseband sample covers half a sample each side of its place.
        edges = cells * ((runs - first * self._decimation - 0.5) / self._decimation + 0.5)
        lengths = np.diff(edges)
        totals = np.cumsum(lengths)[:, None] - lengths * [1, 0]
        covered = np.interp(np.arange(count * cells + 1), edges.ravel(), totals.ravel())
        return np.diff(covered).round(9).astype(np.float32)

    def _covers(self, delivered: NDArray[np.intp], first: int, count: int) -> bool:
        """The usual case, worth a short cut: no sample is missing."""
        edges = delivered.ravel().tolist()
        spans = (
            edges[0] <= (first - 1) * self._decimation
            and edges[-1] >= (first + count) * self._decimation
        )
        return spans and edges[1:-1:2] == edges[2::2]


def _mended(stretch: Stretch) -> Stretch:
    """Without what the blanker left behind, since saved samples do not say where its holes are."""
    if stretch.blanked is None:
        return stretch
    for span in stretch.coherent:
        parts = -(-(span.stop - span.start) // _MENDED_AT_ONCE)
        edges = np.linspace(span.start, span.stop, parts + 1).astype(int)
        for part in map(slice, edges, edges[1:]):
            samples, blanked = stretch.samples[:, part], stretch.blanked[part]
            found = excise(samples, stretch.presence[part], blanked) if blanked.any() else None
            if isinstance(found, Mending):
                samples -= found.remains
    return replace(stretch, blanked=None)
