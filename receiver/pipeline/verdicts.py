"""Whether a finished ionogram holds anything, and what its clock leaves in doubt."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from receiver.ionogram import Ionogram
from receiver.pipeline.reception import Reception
from receiver.pipeline.sought import Sought, delay_width_s
from receiver.settings.sounder import FOUND_PRIORITY
from receiver.survey.known import NAMING_LIMIT_S

# How often noise alone would pass for an echo, if its level were known exactly.
_FALSE_ECHO_CHANCE = 1e-4
# From one column to the next, a trace stays within this many delay cells.
_NEIGHBOURS = 9


def holds_echo(ionogram: Ionogram) -> bool:
    """Whether a cell, or a pair in adjoining columns, stands higher than noise would reach.

    Of n cells of noise, the highest passes x times the mean with the chance n exp(-x).
    """
    snr_db = np.nan_to_num(ionogram.snr_db, nan=-np.inf)
    single = math.log(snr_db.size / _FALSE_ECHO_CHANCE)
    if snr_db.max() > 10 * math.log10(single):
        return True
    # Columns that share more than half their samples share their noise too.
    window_hz = float(ionogram.attributes["window_s"]) * float(ionogram.attributes["rate_hz_per_s"])
    apart = math.ceil(abs(window_hz) / 2 / float(ionogram.attributes["step_hz"]) - 1e-6)
    pairs_db = np.minimum(snr_db[:-apart], maximum_filter1d(snr_db[apart:], _NEIGHBOURS, axis=1))
    paired = (single + math.log(_NEIGHBOURS)) / 2
    return bool(pairs_db.max(initial=-np.inf) > 10 * math.log10(paired))


def time_doubts(ionogram: Ionogram, reception: Reception) -> tuple[bool, dict[str, str]]:
    """Whether the delays are relative, and a sentence for each kind of doubt."""
    sought = reception if isinstance(reception, Sought) else None
    listed = sought.slot.layout if sought else reception.layout
    relative = reception.layout.sounder.delay_is_relative
    uncertainty_s = float(ionogram.attributes["time_uncertainty_s"])
    doubts: dict[str, str] = {}
    if listed.sounder.priority == FOUND_PRIORITY:
        return relative, doubts
    if math.isnan(uncertainty_s) and not holds_echo(ionogram):
        doubts["empty"] = (
            "the delay window is empty and the clock's error is unknown, so the sweep may lie "
            "outside it"
        )
    width_s = delay_width_s(listed)
    if uncertainty_s > width_s or (sought and sought.is_moved):
        relative = True
        doubts["relative"] = (
            f"the time is good only to ±{_duration(uncertainty_s)} and the delay window is "
            f"{_duration(width_s)} wide, so delays are relative"
        )
    if sought and (match := sought.match):
        if sought.is_moved:
            side = "after" if match.late_s >= 0 else "before"
            doubts["moved"] = (
                f"centred on a sweep heard {_duration(abs(match.late_s))} {side} the schedule"
            )
        if match.rivals or sought.slot.uncertainty_s > NAMING_LIMIT_S:
            others = " or ".join(match.rivals) or "another sounder of this rate"
            doubts["name"] = f"the name is uncertain, as this clock cannot tell it from {others}"
    elif sought and relative and not holds_echo(ionogram):
        doubts["absent"] = "no sweep was found within that uncertainty"
    elif sought and sought.slot.uncertainty_s > NAMING_LIMIT_S:
        doubts["name"] = (
            "the name is uncertain, as this clock cannot tell it from another sounder of this rate"
        )
    return relative, doubts


def _duration(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds >= 0.1 else f"{seconds * 1e3:.3g} ms"
