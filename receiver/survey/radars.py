"""Radars that repeat a short sweep, which the search reports apart from the sounders."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Radar:
    #: Negative for a sweep that runs downwards.
    rate_hz_per_s: float
    period_s: float
    low_hz: float
    high_hz: float
    snr_db: float
    first_heard_s: Fraction
    last_heard_s: Fraction
