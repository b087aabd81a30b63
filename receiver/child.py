"""A worker's own process. Apart from `daemon`, which would make each one import the pipeline."""

import os
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from threadpoolctl import threadpool_limits


def serve(connection: Connection, function: Callable[[Any], Any]) -> None:
    # A stop signal reaches the whole group, but the last ionograms are still to come. The pipe
    # closes when the daemon ends, however it ends.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    threadpool_limits(1)
    try:
        while True:
            connection.send(_outcome(function, connection.recv()))
    except (EOFError, OSError):
        # Not by returning: Python's clean-up would wait for ever on sockets that threads hold.
        os._exit(0)


def _outcome(function: Callable[[Any], Any], job: Any) -> tuple[str, Any]:
    try:
        return "done", function(job)
    except OSError as error:
        return "retry", error.strerror or str(error)
    except Exception as error:  # noqa: BLE001 (reported by the daemon)
        return "failed", f"{type(error).__name__}: {error}"
