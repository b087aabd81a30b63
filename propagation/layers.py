"""Spherically layered ionospheres."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from propagation.geometry import EARTH_RADIUS_M

Real: TypeAlias = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Layer:
    critical_frequency_hz: float
    peak_height_m: float
    #: Peak to base of a quasi-parabolic layer; twice the scale height of a Chapman layer.
    semi_thickness_m: float
    shape: Literal["quasi_parabolic", "chapman"] = "quasi_parabolic"

    def plasma_frequency_hz(self, height_m: Real) -> Real:
        above = (height_m - self.peak_height_m) / self.semi_thickness_m
        if self.shape == "chapman":
            density = np.exp(0.5 * (1 - 2 * above - np.exp(-2 * np.maximum(above, -10))))
        else:
            base_m = EARTH_RADIUS_M + self.peak_height_m - self.semi_thickness_m
            density = np.clip(1 - (above * base_m / (EARTH_RADIUS_M + height_m)) ** 2, 0, None)
        return np.asarray(self.critical_frequency_hz * np.sqrt(density))


@dataclass(frozen=True)
class Profile:
    """Plasma frequency at ascending heights, with free space below the first."""

    height_m: Real
    plasma_frequency_hz: Real

    @classmethod
    def from_layers(cls, layers: Iterable[Layer], step_m: float = 1000.0) -> "Profile":
        """Where layers overlap the densest counts, so each keeps its critical frequency."""
        layers = list(layers)
        grids = [np.arange(60e3, max(layer.peak_height_m for layer in layers), step_m)]
        # Thin layers, and the peaks where high rays turn, need finer steps.
        depths = np.linspace(0, 1, 60) ** 1.5
        grids += [layer.peak_height_m - layer.semi_thickness_m * depths for layer in layers]
        height_m = np.unique(np.round(np.concatenate(grids)))
        return cls(height_m, np.max([layer.plasma_frequency_hz(height_m) for layer in layers], 0))
