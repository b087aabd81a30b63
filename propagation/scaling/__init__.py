"""Read an ionogram: arrays in, dataclasses out.

picture -> noise -> detection -> echoes -> tracks -> oblique, vertical or backscatter
"""

from collections.abc import Callable

from propagation.scaling.backscatter import scale_backscatter
from propagation.scaling.oblique import scale_oblique
from propagation.scaling.results import Scaled
from propagation.scaling.sounding import Sounding
from propagation.scaling.vertical import scale_vertical

SCALERS: dict[str, Callable[[Sounding], Scaled]] = {
    "oblique": scale_oblique,
    "vertical": scale_vertical,
    "backscatter": scale_backscatter,
}
