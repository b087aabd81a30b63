"""What the networks' outputs stand for. The simulator that trains them labels by the same lists."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Classes:
    #: A cell belongs to one of these. The first is noise, and the second an echo of no mode.
    modes: tuple[str, ...]
    #: An echo is one of these.
    kinds: tuple[str, ...]
    #: Each has a probability that it can be read, and a distribution over the columns.
    frequencies: tuple[str, ...]
    #: Each has a probability.
    flags: tuple[str, ...]
    #: The mode of the first hop by sporadic E, and the frequency at which it ends.
    sporadic: tuple[str, str]


NOISE, OTHER = 0, 1

VERTICAL = Classes(
    modes=("noise", "other", "1F", "2F", "3F", "1E", "1Es", "2E", "3E"),
    kinds=("O", "X", "spread"),
    frequencies=("fof2_hz", "fxf2_hz", "fof1_hz", "foe_hz", "foes_hz"),
    flags=("spread_f", "f1_cusp"),
    sporadic=("1Es", "foes_hz"),
)

# A layer, and how many more hops than the fewest that can span the path.
_OBLIQUE_MODES = ("E+0", "E+1", "E+2", "F+0", "F+1", "F+2", "F+3", "F+4", "F+5", "F+6")
OBLIQUE = Classes(
    modes=("noise", "other", *_OBLIQUE_MODES),
    kinds=("low", "high", "scatter", "past the nose"),
    frequencies=_OBLIQUE_MODES,
    flags=("sporadic",),
    sporadic=("E+0", "E+0"),
)
