"""Run the page in a process of its own, and replace that process when it dies or hangs."""

import logging
import multiprocessing
import os
import signal
import socket
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

import zmq

from receiver.logs import set_up_logging
from receiver.network.keys import read_secret_key
from receiver.settings.outputs import Publish
from receiver.settings.web import Web
from receiver.web.site import Upstream, listen, url_of

log = logging.getLogger(__name__)

_HUNG_AFTER_S = 120.0
_FIRST_REST_S, _LONGEST_REST_S = 1.0, 60.0
_NICENESS = 5


def own_upstream(publish: Publish) -> Upstream:
    """A station's feed, from its own machine. With keys, the page uses the station's."""
    endpoint = publish.bind
    for anywhere, here in (("*", "127.0.0.1"), ("0.0.0.0", "127.0.0.1"), ("lo", "127.0.0.1"),
                           ("[::]", "[::1]")):  # fmt: skip
        endpoint = endpoint.replace(f"tcp://{anywhere}:", f"tcp://{here}:")
    if publish.key_file is None:
        return Upstream(endpoint)
    public_key = zmq.curve_public(read_secret_key(publish.key_file)).decode()
    return Upstream(endpoint, publish.key_file, public_key)


class PageSupervisor:
    """The port is taken here, so that a wrong one stops the start and a restart cannot lose it."""

    def __init__(self, upstream: Upstream, web: Web) -> None:
        self._upstream, self._web = upstream, web
        self._listener = listen(web)
        self.url = url_of(self._listener)
        self._pid: int | None = None
        self._restarts = 0
        self._error: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)
        self._thread.start()

    def status(self) -> dict[str, Any]:
        return {"url": self.url, "pid": self._pid, "restarts": self._restarts, "error": self._error}

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._listener.close()

    def _run(self) -> None:
        rest_s = _FIRST_REST_S
        while True:
            began_s = time.monotonic()
            try:
                fault = self._watch()
            except OSError as error:
                fault = f"cannot be started: {error}"
            if self._closing.is_set():
                return
            self._error = f"the page's process {fault}"
            log.error("%s; starting another", self._error)
            lasted = time.monotonic() - began_s > _LONGEST_REST_S
            rest_s = _FIRST_REST_S if lasted else min(2 * rest_s, _LONGEST_REST_S)
            if self._closing.wait(rest_s):
                return
            self._restarts += 1

    def _watch(self) -> str:
        # Not forked: the child must not inherit the radio, the sockets or the archive's lock.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe(duplex=False)
        arguments = self._upstream, self._web, self._listener, theirs
        process = context.Process(target=_serve, args=arguments, name="web", daemon=True)
        with ours:
            with theirs:
                process.start()
            heard_s = time.monotonic()
            try:
                while not self._closing.is_set() and time.monotonic() < heard_s + _HUNG_AFTER_S:
                    if ours.poll(0.2):
                        ours.recv_bytes()
                        self._pid, self._error, heard_s = process.pid, None, time.monotonic()
                return "hangs"
            except EOFError:
                return "died"
            finally:
                self._pid = None
                process.kill()
                process.join()


def _serve(upstream: Upstream, web: Web, listener: socket.socket, parent: Connection) -> None:
    # Signals to the group are for the parent. The pipe breaks when it ends, however it ends.
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # The samples come first.
    os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), _NICENESS))
    set_up_logging(unattended=True)
    # Imported here, so that the daemon's own process never loads the server.
    from receiver.web.server import serve

    def beat() -> bool:
        try:
            parent.send_bytes(b"")
        except BrokenPipeError:
            return False
        return True

    serve(upstream, web, listener, beat)
