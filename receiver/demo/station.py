"""A real daemon on one of the packaged configurations."""

import logging
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

log = logging.getLogger(__name__)


def write_config(name: str, folder: Path) -> tuple[Path, str]:
    """The file, and the endpoint on which it publishes."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    template = resources.files("receiver.simulator").joinpath(name).read_text("utf-8")
    config = folder / name
    config.write_text(f'{template}\n[publish]\nbind = "{endpoint}"\n', encoding="utf-8")
    return config, endpoint


@contextmanager
def running(config: Path) -> Iterator["subprocess.Popen[bytes]"]:
    log.info("Starting a simulated station: ionosonde run %s", config)
    with subprocess.Popen([sys.executable, "-P", "-m", "receiver", "run", str(config)]) as daemon:
        try:
            yield daemon
        finally:
            daemon.terminate()
