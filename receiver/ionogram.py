"""The products of a sweep: columns, the ionogram, or the reason why there is none."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real
from receiver.dechirped import Dechirped

FORMAT_VERSION = 1
#: `snr_db` is rounded to this, which halves its memory and lets files compress threefold.
SNR_STEP_DB = 1 / 64

#: Text and numbers only, which fit both netCDF and JSON. NaN in a file is null in a frame.
Attributes: TypeAlias = dict[str, str | int | float]


@dataclass(frozen=True)
class Variable:
    """An array and the names of its dimensions."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]


@dataclass(frozen=True)
class Column:
    """One spectrum of one sweep."""

    #: Shared by the columns of a sweep.
    attributes: Attributes
    frequency_hz: float
    delay_s: Real
    snr_db: Real
    #: One number each; they become the ionogram's variables along frequency.
    measures: dict[str, float]
    #: (channel, delay) complex amplitudes, full scale being 1. None if nothing was measured.
    amplitude: Complex | None


@dataclass(frozen=True)
class Ionogram:
    """Echo strength against radio frequency and group delay. docs/files.md lists the names."""

    attributes: Attributes
    variables: dict[str, Variable] = field(repr=False)
    #: Internal: the samples behind it, while they are on their way to be saved or analysed.
    dechirped: Dechirped | None = field(default=None, repr=False, compare=False)

    @property
    def frequency_hz(self) -> Real:
        return self.variables["frequency_hz"].values

    @property
    def delay_s(self) -> Real:
        return self.variables["delay_s"].values

    @property
    def snr_db(self) -> Real:
        """(frequency, delay); NaN where nothing was measured."""
        return self.variables["snr_db"].values

    @property
    def size_bytes(self) -> int:
        size = sum(variable.values.nbytes for variable in self.variables.values())
        return size + (self.dechirped.stretch.samples.nbytes if self.dechirped else 0)

    def fault(self) -> str | None:
        """Why these arrays are not an ionogram, if they are not."""
        for name in ("frequency_hz", "delay_s", "snr_db"):
            if name not in self.variables or self.variables[name].values.dtype.kind not in "fiu":
                return f"it has no numeric variable {name}"
        for name, axis in (("frequency_hz", self.frequency_hz), ("delay_s", self.delay_s)):
            if axis.ndim != 1 or axis.size == 0 or not np.isfinite(axis).all():
                return f"{name} is not a list of numbers"
            if np.any(axis[1:] <= axis[:-1]):
                return f"{name} does not ascend"
        if self.snr_db.shape != (len(self.frequency_hz), len(self.delay_s)):
            return "snr_db is not shaped (frequency_hz, delay_s)"
        return None


@dataclass(frozen=True)
class Missed:
    """A scheduled sweep that gave nothing."""

    attributes: Attributes
    reason: str

    def __str__(self) -> str:
        return (
            f"missed {self.attributes['sounder']} at {self.attributes['start_time']}: {self.reason}"
        )
