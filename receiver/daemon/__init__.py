"""The running station: source -> ring buffer -> pipeline -> subscribers and archive."""

import logging
import time
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

from receiver.archive.store import claim
from receiver.daemon.acquisition import Acquisition
from receiver.daemon.doppler import DopplerService
from receiver.daemon.health import Health
from receiver.daemon.notify import Notifier
from receiver.daemon.outputs import Outputs
from receiver.daemon.records import Records, recall
from receiver.daemon.services import Services, station_lock
from receiver.daemon.timekeeping import Timekeeping
from receiver.errors import InputError, OperationError
from receiver.network.frames import Frame
from receiver.network.publisher import Publisher
from receiver.pipeline import Pipeline, Product
from receiver.radios import open_radio, open_source, reconfigure, speed_of
from receiver.settings import Settings, load_settings
from receiver.settings.hardware import HardwareRadio
from receiver.stream import Block, Silence, Source
from timing.instants import format_instant

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 1.0
_POLL_S = 0.1
# Subscribers that were waiting retry every 0.1 to 0.2 s; this lets them see the first frames.
_JOIN_S = 0.3
# After a request to stop, how long a source may take to return.
_STOP_PATIENCE_S = 5.0
_GPS_PATIENCE_S = 3.0


class Daemon:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # As the pipeline has them, with the GPS's position.
        self._in_force = settings
        self._stop_at_s: float | None = None
        self._reload_from: Path | None = None
        self._notifier = Notifier()

    def reload(self, path: Path) -> None:
        """Take the sounders and the position from this file. Safe in a signal handler."""
        self._reload_from = path

    def stop(self) -> None:
        """Safe in a signal handler or another thread."""
        self._stop_at_s = self._stop_at_s or time.monotonic()

    def run(self) -> None:
        """Until `stop`, or the end of a recording. Sweeps under way are kept, whatever ends it."""
        settings = self._settings
        with ExitStack() as held:
            held.enter_context(claim(settings.archive.path))
            self._publisher = Publisher(settings.publish.bind, station_lock(settings))
            held.callback(self._publisher.close)
            self._services = Services(settings, self._publisher)
            held.callback(self._services.close)
            self._time = Timekeeping(settings)
            held.callback(self._time.close)
            self._time.await_gps(_GPS_PATIENCE_S)
            if isinstance(settings.radio, HardwareRadio):
                self._source: Source = open_radio(settings, self._time.reference, isolated=True)
            else:
                self._source = open_source(settings)
            self._acquisition = Acquisition(self._source, speed_of(settings))
            held.callback(self._close_source)
            self._pipeline = Pipeline(settings, self._source.stream, recall(settings))
            self._doppler = DopplerService(settings, self._source.stream, self._publisher)
            self._outputs = Outputs(settings, self._publisher)
            self._records = Records(settings.archive.path, self._publisher)
            self._health = Health()
            log.info(
                "publishing on %s, archiving in %s", settings.publish.bind, settings.archive.path
            )
            time.sleep(_JOIN_S)
            self._acquisition.start()
            self._notifier.send("READY=1")
            try:
                self._receive()
            finally:
                self._notifier.send("STOPPING=1")
                self._deliver(self._process(None))
                self._deliver(self._pipeline.finish())
                self._outputs.close()
                self._records.close()
                self._doppler.close()
                self._publish_status(state="stopped")
        if self._outputs.unsaved:
            raise OperationError(f"{self._outputs.unsaved} ionograms could not be archived")
        if problems := self._source.problems():
            raise InputError("\n".join(problems))

    def _receive(self) -> None:
        status_due_s = time.monotonic()
        while not self._acquisition.ended:
            now_s = time.monotonic()
            if self._reload_from is not None:
                self._reload(self._reload_from)
            if now_s >= status_due_s:
                self._follow_gps()
                self._publish_status()
                status_due_s = max(status_due_s + _STATUS_EVERY_S, now_s + _STATUS_EVERY_S / 2)
            if self._stop_at_s is not None:
                self._acquisition.stop()
                if now_s > self._stop_at_s + _STOP_PATIENCE_S:
                    return
            elif (self._outputs.crowded or self._doppler.crowded) and not self._source.stream.live:
                time.sleep(_POLL_S)
                self._outputs.deliver([])
                continue
            with self._acquisition.take(_POLL_S) as item:
                products = self._process(item)
            self._deliver(products)

    def _deliver(self, products: list[Product]) -> None:
        self._outputs.deliver(products)
        self._records.deliver(products, self._pipeline.findings())

    def _process(self, raw: Block | Silence | None) -> list[Product]:
        products = []
        for item in self._source.refine(raw):
            if isinstance(item, Block):
                self._health.count(item)
            products += self._pipeline.feed(item, self._acquisition.backlog)
            self._doppler.feed(item, self._acquisition.backlog)
        return products

    def _follow_gps(self) -> None:
        located = self._time.located(self._settings)
        if located.station != self._in_force.station:
            log.info("the GPS puts the station at %s", located.station.position)
            try:
                self._apply(located)
            except (InputError, ValueError) as error:
                log.error("the GPS's position cannot be used: %s", error)
                self._in_force = located

    def _reload(self, path: Path) -> None:
        self._reload_from, old = None, self._settings
        self._notifier.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            new = load_settings(path)
            station = new.station.model_copy(update={"name": old.station.name})
            taken = old.model_copy(update={"sounder": new.sounder, "station": station})
            self._apply(self._time.located(taken))
        except (InputError, ValueError) as error:
            log.error("not reloaded, so the earlier settings stay: %s", error)
        else:
            self._settings = taken
            log.info("reloaded %d sounders", len(new.sounder))
            if rest := [f"[{name}]" for name, value in new if value != getattr(taken, name)]:
                log.warning("the change to %s needs a restart", ", ".join(rest))
        self._notifier.send("READY=1")

    def _apply(self, settings: Settings) -> None:
        self._doppler.configure(settings)
        self._pipeline.configure(settings)
        self._outputs.adviser.configure(settings)
        reconfigure(self._source, settings)
        self._in_force = settings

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
            **self._records.status(),
            **self._doppler.status(),
            **self._services.status(),
            **self._pipeline.status(),
            **self._time.status(),
            **self._source.status(),
            **overrides,
        }
        self._publisher.publish(Frame(header))
        self._notifier.report(header)
