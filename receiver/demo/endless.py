"""`demo --web`: a station and its page, until stopped."""

import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from receiver.archive.store import store
from receiver.demo.past import past_ionograms
from receiver.demo.station import running, write_config
from receiver.errors import OperationError
from receiver.finishing import finish
from receiver.network.subscriber import Subscriber
from receiver.settings import load_settings
from receiver.settings.radio import SimulatorRadio
from receiver.settings.web import Web
from receiver.web.site import Upstream
from receiver.web.supervisor import PageSupervisor
from timing.instants import parse_instant


def run_with_page(
    out: Path, web: Web, announce: Callable[[str], None], stop: threading.Event
) -> None:
    # Each run begins at the same simulated time, so must not find the last one's archive.
    with TemporaryDirectory(prefix="web-", dir=out) as folder:
        config, endpoint = write_config("demo_web.toml", Path(folder))
        settings = load_settings(config)
        assert isinstance(settings.radio, SimulatorRadio) and settings.radio.start_time
        past = past_ionograms(settings, parse_instant(settings.radio.start_time))
        with closing(PageSupervisor(Upstream(endpoint), web)) as page, running(config) as daemon:
            announce(page.url)
            # A starting daemon clears its archive of half-written files.
            with Subscriber(endpoint, ["status/"]) as subscriber:
                while not (stop.is_set() or subscriber.receive(0.2)) and daemon.poll() is None:
                    pass
            while not stop.is_set() and daemon.poll() is None:
                if ionogram := next(past, None):
                    store(settings.archive.path, finish(settings, ionogram))
                else:
                    stop.wait(0.5)
            if not stop.is_set():
                raise OperationError(f"the daemon ended with status {daemon.returncode}")
