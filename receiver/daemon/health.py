"""What the `status` frame says about the stream."""

import time
from typing import Any

from receiver.stream import Block
from timing.instants import format_instant

_STALLED_AFTER_S = 3.0


class Health:
    def __init__(self) -> None:
        self.samples = 0
        self._lost_samples = 0
        self._last: Block | None = None
        self._started_s = self._heard_s = self._reported_s = time.monotonic()
        self._cpu_s = time.process_time()

    def count(self, block: Block) -> None:
        skipped = block.index - self._last.end_index if self._last else 0
        self._lost_samples += skipped + block.missing
        self.samples += block.count - block.missing
        self._last, self._heard_s = block, time.monotonic()

    def report(self) -> dict[str, Any]:
        now_s, cpu_s = time.monotonic(), time.process_time()
        load = (cpu_s - self._cpu_s) / max(now_s - self._reported_s, 1e-3)
        self._reported_s, self._cpu_s = now_s, cpu_s
        block = self._last
        state = "receiving" if block else "starting"
        return {
            "state": "no_samples" if now_s - self._heard_s > _STALLED_AFTER_S else state,
            "uptime_s": now_s - self._started_s,
            "cpu_load": load,
            "samples": self.samples,
            "lost_samples": self._lost_samples,
            "stream_time": format_instant(block.end_s) if block else None,
            "center_frequency_hz": block.center_frequency_hz if block else None,
            "time_source": block.mapping.source if block else "none",
            "time_uncertainty_s": block.mapping.uncertainty_s if block else None,
            "time_warnings": "; ".join(block.mapping.warnings) if block else "",
        }
