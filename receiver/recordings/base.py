"""What all recordings have in common."""

import logging
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from receiver.errors import InputError
from receiver.stream import (
    MAX_CHANNELS,
    MAX_SAMPLE_RATE_HZ,
    MIN_SAMPLE_RATE_HZ,
    Source,
)
from timing.instants import format_instant

log = logging.getLogger(__name__)

TIME_SOURCE = "recording"
MAX_PROBLEMS = 20
_CALENDAR_S = -2_208_988_800, 221_845_392_000
Value = TypeVar("Value")


@dataclass(frozen=True)
class Extent:
    """A stretch of a recording with no gap and no retune."""

    start_s: Fraction
    end_s: Fraction
    center_frequency_hz: float


@dataclass(frozen=True)
class Precision:
    """How closely a file states its start, which decides whether it continues another file."""

    #: The unit of the last digit. 0 where the samples themselves are stamped.
    resolution_s: Fraction = Fraction(0)
    #: Whether it was read off a computer's clock as the file was opened.
    host_clock: bool = False


class UnstatedError(InputError):
    """Neither the recording nor the user has given a fact."""

    def __init__(self, path: Path, key: str) -> None:
        super().__init__(
            f"{path} does not state its {key}: give --{key.replace('_', '-')}, or {key} in [radio]"
        )
        self.key = key


class Recording(Source):
    """Read once, from start to end."""

    format_name: str

    def __init__(self, path: Path) -> None:
        self.path = path
        #: Share that has been read.
        self.progress = 0.0
        self.precision = Precision()
        #: Whether `read` exchanges I and Q.
        self.swap_iq = False
        #: What was assumed or chosen in reading it, for the user to know. These are not damage.
        self.remarks: list[str] = []
        self._problems: dict[str, None] = {}

    @abstractmethod
    def extents(self) -> Iterator[Extent]:
        """In order of time. May have to read the samples."""

    def outline(self) -> tuple[Extent, Extent]:
        """The first stretch and the last. Readers that can give them without the samples do."""
        first, *others = self.extents()
        return first, others[-1] if others else first

    @property
    def measured_rate_hz(self) -> Fraction:
        return self.stream.sample_rate_hz

    def problems(self) -> list[str]:
        return list(self._problems)

    def note(self, problem: str) -> None:
        if len(self._problems) < MAX_PROBLEMS:
            self._problems[f"{self.path}: {problem}"] = None

    def log_remarks(self) -> None:
        for remark in self.remarks:
            log.warning("%s: %s", self.path, remark)

    def describe(self) -> dict[str, Any]:
        extents = list(self.extents())
        if not extents:
            raise InputError(f"{self.path} holds no samples")
        first = extents[0]
        gaps, retunes = [], []
        for before, after in pairwise(extents):
            if (after.start_s - before.end_s) * self.stream.sample_rate_hz >= Fraction(1, 2):
                gaps.append(
                    {
                        "start_time": format_instant(before.end_s),
                        "duration_s": float(after.start_s - before.end_s),
                    }
                )
            if after.center_frequency_hz != before.center_frequency_hz:
                retunes.append(
                    {
                        "start_time": format_instant(after.start_s),
                        "center_frequency_hz": after.center_frequency_hz,
                    }
                )
        return {
            "format": self.format_name,
            "start_time": format_instant(first.start_s),
            "duration_s": float(extents[-1].end_s - first.start_s),
            "sample_rate_hz": float(self.measured_rate_hz),
            "center_frequency_hz": first.center_frequency_hz,
            "channels": self.stream.channels,
            "real": self.stream.real,
            "simulated": self.stream.simulated,
            "gaps": gaps,
            "retunes": retunes,
            "problems": self.problems(),
            "remarks": self.remarks,
        }


def required(value: Value | None, path: Path, key: str) -> Value:
    """A fact that neither the recording nor the user has given is an error, never a guess."""
    if value is None:
        raise UnstatedError(path, key)
    return value


def check_instant(path: Path, instant_s: Fraction) -> None:
    if not _CALENDAR_S[0] <= instant_s < _CALENDAR_S[1]:
        raise InputError(f"{path}: its time is outside the years 1900 to 9000")


def check_limits(path: Path, sample_rate_hz: float | Fraction, channels: int) -> None:
    if not MIN_SAMPLE_RATE_HZ <= sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise InputError(
            f"{path}: the sample rate, {float(sample_rate_hz):g} Hz, is outside "
            f"{MIN_SAMPLE_RATE_HZ:,.0f} to {MAX_SAMPLE_RATE_HZ:,.0f} Hz"
        )
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{path}: {channels} channels; 1 to {MAX_CHANNELS} can be read")
