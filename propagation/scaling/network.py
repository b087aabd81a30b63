"""The small neural network that reads a canvas: a U-Net with attention at its coarsest level.

The layers are written once, for any `Operations`. Here they run in NumPy; the training runs the
same functions in PyTorch. Arrays are shaped (picture, column, row, feature).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import softmax

from propagation.scaling.classes import Classes

Tensor: TypeAlias = Any
#: By name: each layer's matrix and bias, and the tables.
Weights: TypeAlias = Mapping[str, NDArray[np.float32]]

_WIDTHS = (16, 48, 64, 96)
_ATTENTION_BLOCKS, _HEADS = 2, 4
_COLUMN_WIDTH, _CELL_WIDTH = 96, 64
# The features that the outputs are read from lie this many cells apart.
_STRIDE = 4


class Operations(Protocol):
    def layer(
        self,
        name: str,
        x: Tensor,
        width: int,
        kernel: tuple[int, int] = (1, 1),
        stride: int = 1,
        relu: bool = True,
    ) -> Tensor:
        """A convolution to `width` features, padded with zeros."""

    def table(self, name: str, shape: tuple[int, ...]) -> Tensor:
        """Learnt constants."""

    def softmax(self, x: Tensor) -> Tensor: ...
    def largest(self, x: Tensor, axis: int) -> Tensor: ...
    def join(self, parts: list[Tensor]) -> Tensor: ...
    def enlarge(self, x: Tensor) -> Tensor: ...


@dataclass(frozen=True)
class Outputs:
    """Logits, for each picture."""

    #: (cell, mode) and (cell, kind), for the cells that were asked about.
    modes: Tensor
    kinds: Tensor
    #: (frequency, column): where each of `Classes.frequencies` lies, if it can be read.
    columns: Tensor
    readable: Tensor
    flags: Tensor


def forward(
    ops: Operations, classes: Classes, picture: Tensor, context: Tensor, cells: tuple[Tensor, ...]
) -> Outputs:
    """`context` is (picture, 1, row, feature). `cells` indexes `picture`, as (picture, cell)."""
    count, square = len(picture), (3, 3)
    context = ops.layer("context", ops.layer("context_in", context, 32), 32)

    def told(name: str, x: Tensor) -> Tensor:
        step = context.shape[2] // x.shape[2]
        return x + ops.layer(name, context[:, :, step // 2 :: step], x.shape[3], relu=False)

    half = ops.layer("half", ops.layer("stem", picture, _WIDTHS[0], (4, 4), 2), _WIDTHS[0], square)
    levels = [half]
    for level, width in enumerate(_WIDTHS[1:]):
        x = told(f"told{level}", ops.layer(f"down{level}", levels[-1], width, square, 2))
        levels.append(x + ops.layer(f"level{level}", x, width, square))
    x = levels.pop()
    x = x + ops.table("place", x.shape[1:])
    for block in range(_ATTENTION_BLOCKS):
        x = _attend(ops, f"attend{block}", x)
    whole = ops.join([ops.largest(ops.largest(x, 1), 2), x.mean(1).mean(1)[:, None, None]])
    for level in (2, 1):
        width = _WIDTHS[level]
        x = levels[level] + ops.enlarge(ops.layer(f"up{level}", x, width, relu=False))
        x = x + ops.layer(f"merge{level}", x, width, square)
    x = x + ops.layer("refine", x, _WIDTHS[1], square)

    which, column, row = cells
    seen = [x[which, column // _STRIDE, row // _STRIDE], half[which, column // 2, row // 2]]
    cell = ops.layer("cell", ops.join([*seen, picture[cells]])[:, :, None], _CELL_WIDTH, relu=False)
    within = ops.table("within", (_STRIDE, _STRIDE, 1, _CELL_WIDTH))
    cell = (cell + within[column % _STRIDE, row % _STRIDE]).clip(0)
    cell = ops.layer("cell_more", cell, _CELL_WIDTH)
    cell = ops.layer("cell_out", cell, len(classes.modes) + len(classes.kinds), relu=False)[:, :, 0]

    line = ops.largest(ops.layer("line", x, _COLUMN_WIDTH), 2)
    line = line + ops.layer("line_whole", whole, _COLUMN_WIDTH, relu=False)
    line = line + ops.table("line_place", line.shape[1:])
    for step in range(3):
        line = line + ops.layer(f"line{step}", line, _COLUMN_WIDTH, (5, 1))
    frequencies = len(classes.frequencies)
    columns = ops.layer("line_out", line, _STRIDE * frequencies, relu=False)
    whole = ops.layer("whole", ops.join([whole, ops.largest(line, 1)]), _COLUMN_WIDTH)
    whole = ops.layer("whole_out", whole, frequencies + len(classes.flags), relu=False)[:, 0, 0]
    return Outputs(
        cell[..., : len(classes.modes)],
        cell[..., len(classes.modes) :],
        columns.reshape(count, -1, frequencies).swapaxes(1, 2),
        whole[:, :frequencies],
        whole[:, frequencies:],
    )


def _attend(ops: Operations, name: str, x: Tensor) -> Tensor:
    """Every place looks at every other, as a second hop must be held against the first."""
    count, width = len(x), x.shape[3]
    parts = ops.layer(f"{name}_in", x, 3 * width, relu=False)
    parts = parts.reshape(count, -1, 3 * _HEADS, width // _HEADS).swapaxes(1, 2)
    query, key, value = (parts[:, i * _HEADS : (i + 1) * _HEADS] for i in range(3))
    share = ops.softmax(query @ key.swapaxes(2, 3) * (width // _HEADS) ** -0.5)
    heard = (share @ value).swapaxes(1, 2).reshape(x.shape)
    x = x + ops.layer(f"{name}_mix", heard, width, relu=False)
    wide = ops.layer(f"{name}_wide", x, 2 * width)
    return x + ops.layer(f"{name}_narrow", wide, width, relu=False)


class NumpyOperations:
    def __init__(self, weights: Weights) -> None:
        self._weights = weights

    def layer(
        self,
        name: str,
        x: Tensor,
        width: int,
        kernel: tuple[int, int] = (1, 1),
        stride: int = 1,
        relu: bool = True,
    ) -> Tensor:
        if kernel != (1, 1):
            x = np.pad(x, [(0, 0), *[((size - 1) // 2,) * 2 for size in kernel], (0, 0)])
            windows = sliding_window_view(x, kernel, (1, 2))
            x = np.moveaxis(windows[:, ::stride, ::stride], 3, 5)
        matrix = self._weights[name]
        y = x.reshape(-1, matrix.shape[1]) @ matrix.T + self._weights[f"{name}.bias"]
        return (np.maximum(y, 0, out=y) if relu else y).reshape(*x.shape[:3], width)

    def table(self, name: str, shape: tuple[int, ...]) -> Tensor:
        return self._weights[name]

    def softmax(self, x: Tensor) -> Tensor:
        return softmax(x, axis=-1)

    def largest(self, x: Tensor, axis: int) -> Tensor:
        return x.max(axis, keepdims=True)

    def join(self, parts: list[Tensor]) -> Tensor:
        return np.concatenate(parts, -1)

    def enlarge(self, x: Tensor) -> Tensor:
        return x.repeat(2, 1).repeat(2, 2)
