"""chirpsounder2's settings and ionogram files, as of its commit 911c6a9."""

from fractions import Fraction


def split_chirp_time(t0_s: Fraction) -> tuple[Fraction, Fraction]:
    """The transmitter's chirp time, and the delay that chirpsounder2 adds to it.

    It takes every sweep to start on a whole second, and the rest of `t0` to be travel time. Over
    half a second that cannot be so, and is the transmitter's own timing.
    """
    delay_s = t0_s % 1
    return (t0_s - delay_s, delay_s) if delay_s <= Fraction(1, 2) else (t0_s, Fraction(0))
