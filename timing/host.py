"""The host's clocks, and what the kernel knows of their quality."""

import ctypes
import time
from dataclasses import dataclass
from fractions import Fraction

from timing.instants import NS_PER_S

_STA_INS, _STA_DEL, _STA_UNSYNC, _STA_NANO = 0x10, 0x20, 0x40, 0x2000
# What plain NTP over the internet can be trusted to; systemd-timesyncd states no error of its own.
_NTP_BOUND_S = 0.1


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("esterror", ctypes.c_long),
        ("status", ctypes.c_int),
        ("rest", ctypes.c_char * 256),
    )


@dataclass(frozen=True)
class Discipline:
    #: None if nothing keeps the clock right.
    uncertainty_s: float | None
    leap_announced: bool = False


class HostClock:
    """Events are noted on the monotonic clock, which NTP steers but nothing steps."""

    def monotonic_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def offset_s(self) -> Fraction:
        """The wall clock less the monotonic one. It changes only when the clock is stepped."""
        trials = [(time.monotonic_ns(), time.time_ns(), time.monotonic_ns()) for _ in range(3)]
        before, wall, after = min(trials, key=lambda trial: trial[2] - trial[0])
        return Fraction(wall - (before + after) // 2, NS_PER_S)

    def discipline(self) -> Discipline:
        state = _Timex()
        adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
        if adjtimex is None or adjtimex(ctypes.byref(state)) < 0 or state.status & _STA_UNSYNC:
            return Discipline(None)
        bound_s = _NTP_BOUND_S
        if state.esterror > 0:
            # Between updates the kernel lets maxerror grow by 500 ppm, which no clock does.
            bound_s = max(3e-6 * state.esterror, min(1e-6 * state.maxerror, _NTP_BOUND_S))
        # Still to be slewed away: with timesyncd up to 0.4 s, while the clock counts as right.
        bound_s += abs(state.offset) * (1e-9 if state.status & _STA_NANO else 1e-6)
        return Discipline(bound_s, bool(state.status & (_STA_INS | _STA_DEL)))
