"""What a driver must provide. Timing, retuning and recovery are the same for all of them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from dsp.arrays import Raw
from receiver.errors import InputError, OperationError
from receiver.stream import Band

# What the radio reports is used, so these only tell a rounded request from a refused one.
_RATE_TOLERANCE = 0.01
_TUNING_TOLERANCE_HZ = 1000.0
_GAIN_TOLERANCE_DB = 3.0


class RadioFault(OperationError):
    """The radio stopped working; opening it again may help."""


class Overflow(RadioFault):
    """Samples were lost just here. The stream goes on with the next read."""

    def __init__(self) -> None:
        super().__init__("the radio overflowed: its samples were not collected in time")


@dataclass(frozen=True)
class Format:
    """The samples as the radio says it delivers them."""

    sample_rate_hz: Fraction
    dtype: np.dtype[Any]
    full_scale: float


class PpsInput(ABC):
    """A radio's own clock, which it reads at each pulse. Times are that clock's nanoseconds."""

    #: Whether the pulse and the frequency reference come from a GPSDO in the radio.
    has_gpsdo: bool = False
    #: Those of `ref_locked`, `gps_locked` and `gps_time` that apply.
    sensors: frozenset[str] = frozenset()

    @abstractmethod
    def now_ns(self) -> int: ...

    @abstractmethod
    def last_pulse_ns(self) -> int: ...

    @abstractmethod
    def set_at_next_pulse(self, time_ns: int) -> None: ...

    @abstractmethod
    def sense(self, name: str) -> str:
        """May block for seconds."""


class Device(ABC):
    """An open, configured radio. Raises RadioFault, or InputError where a setting is refused."""

    name: str
    format: Format
    #: What it can be tuned to.
    range_hz: Band
    #: Whether `read` gives times from a counter in the radio, which reveal every loss.
    stamps: bool = False
    #: Whether tuning loses an unknown number of samples.
    loses_on_tuning: bool = False
    #: Once started: its driver loses samples in whole multiples of this many, if that is known.
    transfer_samples: int | None = None
    #: Once started: a delivery later than this may have lost samples that nothing will report.
    queue_s: float = math.inf
    #: When the samples last read had reached the host, by its monotonic clock, if not just now.
    arrived_s: float | None = None
    pps: PpsInput | None = None

    def tune(self, frequency_hz: float) -> float:
        """Returns the frequency that the radio reports afterwards."""
        low_hz, high_hz = self.range_hz
        # Many drivers echo any request, so reading it back is not enough.
        if not low_hz <= frequency_hz <= high_hz:
            raise InputError(
                f"[radio] center_frequency_hz: the radio tunes from {low_hz / 1e6:g} to "
                f"{high_hz / 1e6:g} MHz, not to {frequency_hz / 1e6:g} MHz"
            )
        actual_hz = self._tune(frequency_hz)
        check_near("center_frequency_hz", frequency_hz, actual_hz, _TUNING_TOLERANCE_HZ)
        return actual_hz

    @abstractmethod
    def _tune(self, frequency_hz: float) -> float: ...

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def read(self, samples: Raw) -> tuple[int, int | None]:
        """Fill the start of (channel, sample, part). Returns the count, and the first's time in ns.

        The count is 0 if nothing came for a fraction of a second.
        """

    @abstractmethod
    def close(self) -> None:
        """Raises nothing, whatever state the radio is in."""

    def abandon(self) -> None:  # noqa: B027 (within this process, nothing is safe to free)
        """In place of `close`, while another thread is stuck in the driver."""


def refusal(key: str, wanted: object, actual: object) -> InputError:
    return InputError(f"[radio] {key}: asked for {wanted!r}, but the radio reports {actual!r}")


def check_near(key: str, wanted: float, actual: float, tolerance: float) -> None:
    if not abs(actual - wanted) <= tolerance:
        raise refusal(key, wanted, actual)


def check_rate(wanted_hz: float, actual_hz: float) -> None:
    check_near("sample_rate_hz", wanted_hz, actual_hz, _RATE_TOLERANCE * wanted_hz)


def check_gain(key: str, wanted_db: float, actual_db: float) -> None:
    check_near(key, wanted_db, actual_db, _GAIN_TOLERANCE_DB)


def check_setting(key: str, wanted: str | float, actual: object) -> None:
    """Drivers spell what they read back in their own way: 1, 1.000000, true."""

    def plain(value: object) -> object:
        text = str(value).strip().lower()
        try:
            return float({"true": "1", "false": "0"}.get(text, text))
        except ValueError:
            return text

    if plain(wanted) != plain(actual):
        raise refusal(key, wanted, actual)
