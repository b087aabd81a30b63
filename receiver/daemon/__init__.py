"""The running station: source -> ring buffer -> pipeline -> subscribers and archive."""

import logging
import time
from contextlib import ExitStack
from fractions import Fraction

from receiver.archive.store import claim
from receiver.daemon.acquisition import Acquisition
from receiver.daemon.health import Health
from receiver.daemon.outputs import Outputs
from receiver.daemon.services import Services
from receiver.errors import InputError, OperationError
from receiver.network.frames import Frame
from receiver.network.publisher import Publisher
from receiver.pipeline import Pipeline
from receiver.radios import open_source, speed_of
from receiver.settings import Settings
from receiver.stream import Block
from timing.instants import format_instant

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 1.0
_POLL_S = 0.1
# Subscribers that were waiting retry every 0.1 to 0.2 s; this lets them see the first frames.
_JOIN_S = 0.3
# After a request to stop, how long a source may take to return.
_STOP_PATIENCE_S = 5.0


class Daemon:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stop_at_s: float | None = None

    def stop(self) -> None:
        """Safe in a signal handler or another thread."""
        self._stop_at_s = self._stop_at_s or time.monotonic()

    def run(self) -> None:
        """Until `stop`, or the end of a recording. Sweeps under way are kept, whatever ends it."""
        settings = self._settings
        with ExitStack() as held:
            held.enter_context(claim(settings.archive.path))
            self._publisher = Publisher(settings.publish.bind)
            held.callback(self._publisher.close)
            self._services = Services(settings, self._publisher)
            held.callback(self._services.close)
            self._source = open_source(settings)
            self._acquisition = Acquisition(self._source, speed_of(settings))
            held.callback(self._close_source)
            self._pipeline = Pipeline(settings, self._source.stream)
            self._outputs = Outputs(settings, self._publisher)
            self._health = Health()
            log.info(
                "publishing on %s, archiving in %s", settings.publish.bind, settings.archive.path
            )
            time.sleep(_JOIN_S)
            self._acquisition.start()
            try:
                self._receive()
            finally:
                self._outputs.deliver(self._pipeline.finish())
                self._outputs.close()
                self._publish_status(state="stopped")
        if self._outputs.unsaved:
            raise OperationError(f"{self._outputs.unsaved} ionograms could not be archived")
        if problems := self._source.problems():
            raise InputError("\n".join(problems))

    def _receive(self) -> None:
        status_due_s = time.monotonic()
        while not self._acquisition.ended:
            now_s = time.monotonic()
            if now_s >= status_due_s:
                self._publish_status()
                status_due_s = max(status_due_s + _STATUS_EVERY_S, now_s + _STATUS_EVERY_S / 2)
            if self._stop_at_s is not None:
                self._acquisition.stop()
                if now_s > self._stop_at_s + _STOP_PATIENCE_S:
                    return
            elif self._outputs.crowded and not self._source.stream.live:
                time.sleep(_POLL_S)
                self._outputs.deliver([])
                continue
            with self._acquisition.take(_POLL_S) as item:
                if isinstance(item, Block):
                    self._health.count(item)
                products = self._pipeline.feed(item, self._acquisition.backlog)
            self._outputs.deliver(products)

    def _close_source(self) -> None:
        self._acquisition.stop()
        # Closing a device under a read that has hung would crash rather than exit.
        if self._acquisition.join(_STOP_PATIENCE_S):
            self._source.close()

    def _publish_status(self, **overrides: str) -> None:
        stream = self._source.stream
        header = {
            "kind": "status",
            "station": self._settings.station.name,
            "time": format_instant(Fraction(time.time_ns(), 10**9)),
            "simulated": int(stream.simulated),
            "sample_rate_hz": float(stream.sample_rate_hz),
            **self._health.report(),
            "dropped_samples": self._acquisition.dropped_samples,
            "backlog": self._acquisition.backlog,
            "problems": self._source.problems(),
            **self._outputs.status(),
            **self._services.status(),
            **self._pipeline.status(),
            **self._source.status(),
            **overrides,
        }
        self._publisher.publish(Frame(header))
