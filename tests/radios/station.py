"""Watch a running daemon."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from tests.support import peak


@dataclass
class Station:
    process: Any
    subscriber: Any
    config: Path
    sections: dict

    def wait_for(self, kind, condition=lambda frame: True):
        deadline_s, last = time.monotonic() + 60, None
        while time.monotonic() < deadline_s and self.process.poll() is None:
            frame = self.subscriber.receive(0.5)
            if frame and frame.kind == kind and condition(frame):
                return frame
            last = frame.header if frame and frame.kind == "status" else last
        self.process.kill()
        pytest.fail(f"no such {kind} came; last status {last}\n{self.process.stderr.read()}")

    def status(self, condition):
        return self.wait_for("status", lambda frame: condition(frame.header)).header

    def ionogram(self, source):
        """The next one that is timed by `source` and has lost next to nothing."""

        def suits(frame):
            whole = frame.ionogram().variables["valid_fraction"].values.min() > 0.98
            return whole and frame.header["complete"] and frame.header["time_source"] == source

        return self.wait_for("ionogram", suits).ionogram()

    def stop(self):
        """Returns the log."""
        self.process.terminate()
        assert self.process.wait(30) == 0
        return self.process.stderr.read()


def delay_of(ionogram):
    return float(np.median([peak(ionogram, i)[0] for i in range(len(ionogram.frequency_hz))]))
