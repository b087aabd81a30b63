"""Collect a sweep's columns into its ionogram."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.ionogram import SNR_STEP_DB, Attributes, Column, Ionogram, Variable


class Assembly:
    def __init__(self) -> None:
        self._frequency_hz: list[float] = []
        self._measures: list[dict[str, float]] = []
        # As int16, since a hundred sweeps may be under way at once. Unmeasured columns are absent.
        self._steps: dict[int, NDArray[np.int16]] = {}

    def add(self, columns: Iterable[Column]) -> None:
        for column in columns:
            if column.amplitude is not None:
                steps = (column.snr_db / SNR_STEP_DB).astype(np.int16)
                self._steps[len(self._frequency_hz)] = steps
            self._frequency_hz.append(column.frequency_hz)
            self._measures.append(column.measures)

    @property
    def measured(self) -> int:
        return len(self._steps)

    def ionogram(self, delay_s: NDArray[Any], attributes: Attributes) -> Ionogram:
        """From the first measured column to the last."""
        kept = slice(min(self._steps), max(self._steps) + 1)
        snr_db = np.full((kept.stop - kept.start, len(delay_s)), np.nan, np.float32)
        for number, steps in self._steps.items():
            snr_db[number - kept.start] = steps
        snr_db *= SNR_STEP_DB
        variables = {
            "frequency_hz": Variable(("frequency_hz",), np.array(self._frequency_hz[kept])),
            "delay_s": Variable(("delay_s",), delay_s),
            "snr_db": Variable(("frequency_hz", "delay_s"), snr_db),
        }
        for name in self._measures[0]:
            values = np.array([measures[name] for measures in self._measures[kept]], np.float32)
            variables[name] = Variable(("frequency_hz",), values)
        return Ionogram(attributes, variables)
