"""Whether a finished ionogram holds anything, and what its clock leaves in doubt."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import gammainccinv

from receiver.ionogram import Ionogram
from receiver.pipeline.reception import Reception
from receiver.pipeline.sought import Sought, delay_width_s
from receiver.presets import SHORTEST_WINDOW_HZ
from receiver.settings.sounder import FOUND_PRIORITY
from receiver.survey.known import NAMING_LIMIT_S

# How often noise alone would pass for an echo, if its level were known exactly.
_FALSE_ECHO_CHANCE = 1e-4
# From one column to the next, a trace stays within this many delay cells.
_NEIGHBOURS = 9
_STRIP_COLUMNS = 16
_FLOOR_CELLS = 41


def holds_echo(ionogram: Ionogram) -> bool:
    """Whether a cell, a pair in adjoining columns or a whole row is higher than noise would reach.

    Of n cells of noise, the highest passes x times the mean with the chance n exp(-x).
    """
    attributes = ionogram.attributes
    snr = 10 ** (np.nan_to_num(ionogram.snr_db, nan=-np.inf) / 10)
    window_hz = abs(float(attributes["window_s"]) * float(attributes["rate_hz_per_s"]))
    if window_hz < 1.5 * SHORTEST_WINDOW_HZ:
        # In so short a window, what is left of a station raises the floor at some delays only.
        snr /= np.maximum(median_filter(snr, (1, _FLOOR_CELLS)) / math.log(2), 1)
    single = math.log(snr.size / _FALSE_ECHO_CHANCE)
    if snr.max() > single:
        return True
    # Columns that share more than half their samples share their noise too.
    apart = math.ceil(window_hz / 2 / float(attributes["step_hz"]) - 1e-6)
    pairs = np.minimum(snr[:-apart], maximum_filter1d(snr[apart:], _NEIGHBOURS, axis=1))
    if pairs.max(initial=0) > (single + math.log(_NEIGHBOURS)) / 2:
        return True
    # In a narrow strip a ray is level, so the columns can be added up.
    strip = snr[::apart]
    if len(strip) > _STRIP_COLUMNS:
        return False
    return bool(strip.sum(axis=0).max() > gammainccinv(len(strip), math.exp(-single)))


def time_doubts(ionogram: Ionogram, reception: Reception) -> tuple[bool, dict[str, str]]:
    """Whether the delays are relative, and a sentence for each kind of doubt."""
    sought = reception if isinstance(reception, Sought) else None
    listed = sought.slot.layout if sought else reception.layout
    relative = bool(ionogram.attributes["delay_is_relative"])
    uncertainty_s = float(ionogram.attributes["time_uncertainty_s"])
    if not math.isnan(uncertainty_s):
        # One badly timed tuning shows in its own columns, and leaves the others' delays true.
        uncertainty_s = float(np.nanmedian(ionogram.variables["time_uncertainty_s"].values))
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
    return f"{round(seconds, 3):g} s" if seconds >= 0.1 else f"{seconds * 1e3:.3g} ms"
