"""What lies before the converter: an upconverter, and too much or too little gain."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from receiver.settings.hardware import HardwareRadio
from receiver.stream import Band, Block, Stream

log = logging.getLogger(__name__)

# Decimating filters round off a clipped peak, so it seldom reaches the last code.
_CLIPPED_FROM = 0.98
_CLIPPING_SHARE = 1e-4


class Converter:
    """Between frequencies at the antenna and at the radio. Without one they are the same."""

    def __init__(self, radio: HardwareRadio) -> None:
        self._offset_hz, self._inverts = radio.converter_offset_hz, radio.converter_inverts
        # Exchanging I and Q mirrors the band, and so does an inverting converter.
        self._mirrored = radio.converter_inverts != radio.swap_iq
        #: The part of the radio's tuning that the pipeline cannot see, and so cannot correct.
        self.foreign_hz = 0.0 if radio.converter_shares_clock else self._offset_hz
        self._uncertainty_hz = self.foreign_hz * radio.converter_uncertainty_ppm * 1e-6
        self._uncertainty_hz += radio.tuning_uncertainty_hz
        self._correction_hz = 0.0

    def at_radio(self, antenna_hz: float) -> float:
        return self._offset_hz + (-antenna_hz if self._inverts else antenna_hz)

    def at_antenna(self, radio_hz: float) -> float:
        return self._offset_hz - radio_hz if self._inverts else radio_hz - self._offset_hz

    def reach(self, range_hz: Band) -> Band:
        low_hz, high_hz = sorted(map(self.at_antenna, range_hz))
        return max(low_hz, 0.0), high_hz

    def undo(self, block: Block, stream: Stream) -> tuple[Block, float]:
        """The block as if there were no converter, and a bound on the error of its frequencies."""
        if self._mirrored:
            block = replace(block, samples=block.samples[..., ::-1])
        if not self.foreign_hz:
            return block, self._uncertainty_hz
        # The pipeline scales the centre by the radio's error, which the converter does not share.
        wanted_hz = self.foreign_hz * float(1 - stream.sample_rate_hz / block.mapping.rate_hz)
        unknown_hz = self._uncertainty_hz + self.foreign_hz * block.mapping.rate_uncertainty
        # A new centre breaks the phase, so it waits until it matters.
        if abs(wanted_hz - self._correction_hz) > max(unknown_hz / 2, 0.1):
            self._correction_hz = round(wanted_hz, 3)
        shift_hz = -self._correction_hz if self._inverts else self._correction_hz
        block = replace(block, center_frequency_hz=block.center_frequency_hz + shift_hz)
        return block, unknown_hz + abs(wanted_hz - self._correction_hz)


class Levels:
    def __init__(self, full_scale: float) -> None:
        self._full_scale = full_scale
        self._clipped = 0
        self._peak = self._power = 0.0

    def watch(self, block: Block) -> Block:
        """Counts clipping. A block in which nothing varies is a dead radio's, and becomes a gap."""
        samples, limit = block.samples, _CLIPPED_FROM * self._full_scale
        low, high = float(samples.min()), float(samples.max())
        self._peak = max(high, -low)
        sparse = samples[:, :: max(block.count // 1024, 1)].astype(np.float32)
        self._power = 2 * float(np.mean(sparse**2))
        if self._peak >= limit:
            over = (samples >= limit) | (samples <= -limit)
            clipped = int(np.count_nonzero(over[..., 0] | over[..., 1]))
            self._clipped += clipped
            if clipped > _CLIPPING_SHARE * block.count:
                log.warning("%.2f%% of samples clip: lower the gain", 100 * clipped / block.count)
        flat = block.count > 1000 and (sparse == sparse[:, :1]).all()
        if block.missing < block.count and flat and (samples == samples[:, :1]).all():
            log.warning("the radio's samples do not vary: it has hung, or needs far more gain")
        elif math.isfinite(high - low):
            return block
        samples[...] = 0
        return replace(block, gaps=np.array([[0, block.count]]))

    def status(self) -> dict[str, Any]:
        def decibels(ratio: float) -> float | None:
            return 10 * math.log10(ratio) if 0 < ratio < math.inf else None

        return {
            "clipped_samples": self._clipped,
            "peak_db": decibels((self._peak / self._full_scale) ** 2),
            "level_db": decibels(self._power / self._full_scale**2),
        }
