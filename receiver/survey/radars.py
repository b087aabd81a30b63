"""Radars that repeat a short sweep, which the search reports apart from the sounders."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

from dsp.search import LOOK_S
from dsp.search.radars import Repeater
from timing.instants import exact, format_instant


@dataclass(frozen=True)
class Radar:
    #: Negative for a sweep that runs downwards.
    rate_hz_per_s: float
    period_s: float
    low_hz: float
    high_hz: float
    #: As a sounder of the same power would have.
    snr_db: float
    first_heard_s: Fraction
    last_heard_s: Fraction

    @classmethod
    def of(cls, heard: Repeater, origin_s: Fraction) -> "Radar":
        return cls(
            float(f"{heard.rate_hz_per_s:.5g}"),
            float(f"{heard.period_s:.4g}"),
            round(heard.low_hz, -2),
            round(heard.high_hz, -2),
            round(10 * math.log10(max(heard.strength_hz * LOOK_S, 1)), 1),
            origin_s + exact(round(heard.first_s, 1)),
            origin_s + exact(round(heard.last_s, 1)),
        )

    def entry(self) -> dict[str, Any]:
        entry = asdict(self)
        for key in ("first_heard", "last_heard"):
            entry[key] = format_instant(entry.pop(f"{key}_s"))
        return entry


def radar_table(radars: Sequence[Radar]) -> list[str]:
    """Lines for a terminal; none if there is no radar."""
    head = f"{'radar first heard (UTC)':26} {'kHz/s':>9} {'SNR dB':>7} {'heard MHz':>13}  repeats"
    rows = [
        f"{format_instant(r.first_heard_s)[:19]:26} {r.rate_hz_per_s / 1e3:9.5g} {r.snr_db:7.1f} "
        f"{f'{r.low_hz / 1e6:.3f}-{r.high_hz / 1e6:.3f}':>13}  every {r.period_s:.3g} s"
        for r in radars
    ]
    return [head, *rows] if rows else []
