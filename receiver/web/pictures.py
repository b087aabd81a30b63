"""Ionograms and spectra at the size of a screen. Merged cells keep the strongest."""

import base64
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.ionogram import Ionogram
from receiver.network.frames import Frame, FrameError
from receiver.web.shapes import OCCUPANCY, SWEEP, Record, keep, number

MAX_COLUMNS, MAX_ROWS = 1000, 700
# A cell is one byte: 0 for no data, or else this many steps above the lowest level.
_LOWEST_DB, _STEP_DB = -20.5, 0.5


def sweep_of(header: Record) -> Record:
    sweep: Record = keep(header, SWEEP)
    if sweep["start_time"] is None:
        sweep["start_time"] = sweep["chirp_time"]
    if None in (sweep["station"], sweep["sounder"], sweep["start_time"]):
        raise FrameError("a sweep has a station, a sounder and a time")
    # As in the archive's listings.
    sweep["start_time"] = math.floor(sweep["start_time"] * 1000 + 1e-3) / 1000
    return sweep


class Picture:
    """Grows by a column at a time, or is made whole."""

    def __init__(self, sweep: Record, delay_s: NDArray[Any]) -> None:
        self.sweep = sweep
        self._cells = len(delay_s)
        self._row_starts = _groups(len(delay_s), MAX_ROWS)
        self._delay_s = _middles(delay_s, self._row_starts)
        self._frequency_hz: list[float] = []
        self._columns: list[NDArray[np.uint8]] = []

    @classmethod
    def of(cls, ionogram: Ionogram) -> "Picture":
        picture = cls(sweep_of(ionogram.attributes), ionogram.delay_s)
        starts = _groups(len(ionogram.frequency_hz), MAX_COLUMNS)
        picture._frequency_hz = _middles(ionogram.frequency_hz, starts).tolist()
        picture._columns = list(picture._levels(np.fmax.reduceat(ionogram.snr_db, starts)))
        return picture

    def add(self, frame: Frame) -> None:
        frequency_hz, snr_db = number(frame.header.get("frequency_hz")), frame.arrays.get("snr_db")
        if frequency_hz is None or snr_db is None or snr_db.shape != (self._cells,):
            raise FrameError("a column has a frequency, and an SNR for each delay")
        if self._frequency_hz and frequency_hz <= self._frequency_hz[-1]:
            raise FrameError("the columns of a sweep ascend")
        span_hz = (self.sweep["stop_hz"] or 0) - (self.sweep["start_hz"] or 0)
        levels = self._levels(snr_db)
        if len(self._columns) == MAX_COLUMNS or (
            self._columns and frequency_hz < self._frequency_hz[-1] + span_hz / MAX_COLUMNS
        ):
            self._columns[-1] = np.maximum(self._columns[-1], levels)
        else:
            self._frequency_hz.append(frequency_hz)
            self._columns.append(levels)

    def view(self, first: int = 0) -> Record:
        """With the columns from number `first` on."""
        return {
            "sweep": self.sweep,
            "first": first,
            "frequency_hz": self._frequency_hz[first:],
            "delay_s": None if first else self._delay_s.round(9).tolist(),
            "lowest_db": _LOWEST_DB,
            "step_db": _STEP_DB,
            "cells": base64.b64encode(b"".join(c.data for c in self._columns[first:])).decode(),
        }

    def _levels(self, snr_db: NDArray[Any]) -> NDArray[np.uint8]:
        strongest = np.fmax.reduceat(snr_db, self._row_starts, axis=-1).astype(float)
        steps = np.rint((np.clip(strongest, -100, 200) - _LOWEST_DB) / _STEP_DB).clip(1, 255)
        return np.ascontiguousarray(np.nan_to_num(steps, nan=0), np.uint8)


def spectrum_of(frame: Frame) -> Record:
    """Of an `occupancy` frame."""
    arrays = frame.arrays
    starts = _groups(np.size(arrays.get("frequency_hz", ())), MAX_COLUMNS)
    spectrum: Record = keep(frame.header, OCCUPANCY)
    spectrum["frequency_hz"] = _middles(arrays["frequency_hz"], starts)
    for name, merge in (("level_db", np.fmax), ("noise_db", np.fmin), ("busy_fraction", np.fmax)):
        if name not in arrays or arrays[name].shape != arrays["frequency_hz"].shape:
            raise FrameError(f"occupancy has {name} for each frequency")
        spectrum[name] = merge.reduceat(arrays[name], starts).astype(float).clip(-999, 999).round(2)
    return spectrum


def _groups(count: int, most: int) -> NDArray[np.intp]:
    if not count:
        raise FrameError("an axis is missing or empty")
    return np.arange(0, count, math.ceil(count / most))


def _middles(axis: NDArray[Any], starts: NDArray[np.intp]) -> NDArray[np.float64]:
    axis = axis.astype(float)
    if axis.ndim != 1 or not np.all(np.abs(axis) < 1e12) or np.any(np.diff(axis) <= 0):
        raise FrameError("an axis is a list of ascending numbers")
    return np.asarray(np.add.reduceat(axis, starts) / np.diff(starts, append=len(axis)))
