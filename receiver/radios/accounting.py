"""The last step in timing a block: state its error as a delay, and mark where the phase breaks."""

import logging
from dataclasses import replace

from receiver.settings import Settings
from receiver.stream import Block

log = logging.getLogger(__name__)

# A correction of more than a delay cell or two would smear a column that spanned it.
_STEP_S = 20e-6


class Accounts:
    """A clock rate that is off by e moves an echo at frequency f by e * f / sweep rate."""

    def __init__(self, settings: Settings) -> None:
        self._last: Block | None = None
        self._coherence = 0
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._sweeps = {(s.start_hz, s.stop_hz, s.rate_hz_per_s) for s in settings.sounder}

    def settle(self, block: Block, tuning_error_hz: float = 0.0) -> Block:
        mapping, (low_hz, high_hz) = block.mapping, block.band_hz
        rates = [rate for start, stop, rate in self._sweeps if start < high_hz and stop > low_hz]
        slowest = min(rates, default=100e3)
        lever_s = high_hz / slowest

        last, self._last = self._last, block
        if last is None or mapping.source != last.mapping.source:
            log.info("time comes from %s", mapping.source)
        for warning in mapping.warnings:
            if last is None or warning not in last.mapping.warnings:
                log.warning("time: %s", warning)
        if last is not None:
            step_s = abs(float(block.start_s - last.mapping.instant_of(block.index)))
            step_s += lever_s * abs(float(mapping.rate_hz / last.mapping.rate_hz - 1))
            self._coherence += step_s > _STEP_S or _phase_of(block) != _phase_of(last)

        uncertainty_s = mapping.uncertainty_s
        if uncertainty_s is not None:
            uncertainty_s += mapping.rate_uncertainty * lever_s + tuning_error_hz / slowest
        mapping = replace(mapping, uncertainty_s=uncertainty_s, rate_uncertainty=0.0)
        return replace(block, mapping=mapping, coherence=self._coherence)


def _phase_of(block: Block) -> tuple[int, int, float]:
    return block.coherence, block.epoch, block.center_frequency_hz
