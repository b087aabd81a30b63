"""Small ionograms, hubs and cuttable links, all on loopback."""

import select
import socket
import threading
import time
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest

from receiver import Ionogram
from receiver.hub import Hub
from receiver.ionogram import Variable
from receiver.network.archivist import Archivist, Chore
from receiver.network.frames import Frame
from receiver.network.publisher import Publisher
from receiver.settings.hub import HubSettings
from receiver.settings.loading import validate
from receiver.settings.outputs import Archive, Publish
from timing.instants import format_instant


def ionogram_at(time_s, station="rx", sounder="tx", **attributes):
    return Ionogram(
        {
            "format_version": 1,
            "station": station,
            "sounder": sounder,
            "mode": "oblique",
            "chirp_time": format_instant(time_s),
            **attributes,
        },
        {
            "frequency_hz": Variable(("frequency_hz",), np.array([5e6, 6e6])),
            "delay_s": Variable(("delay_s",), np.array([1e-3, 2e-3, 3e-3])),
            "snr_db": Variable(("frequency_hz", "delay_s"), np.float32([[1, 2, 3], [4, 5, 6]])),
        },
    )


def eventually(condition, timeout_s=90):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            pytest.fail(f"waited in vain for line {condition.__code__.co_firstlineno}")
        time.sleep(0.02)
    return value


def first_frame(subscriber, condition):
    return eventually(lambda: (frame := subscriber.receive(0.1)) and condition(frame) and frame)


def names_in(root):
    return sorted(path.relative_to(root).as_posix() for path in root.glob("*/*.nc"))


@contextmanager
def serving(root, endpoint):
    """A station's feed and catch-up service, without its radio. Yields a way to publish."""
    lock = threading.Lock()
    with (
        closing(Publisher(endpoint)) as publisher,
        closing(Archivist(Archive(path=root), Publish(bind=endpoint), None, "rx")) as archivist,
    ):

        def publish(frame):
            with lock:
                publisher.publish(frame)

        status = {"kind": "status", "station": "rx"}
        beat = Chore("status", lambda: publish(Frame(status | archivist.status())), 0.05)
        try:
            yield publish
        finally:
            beat.finish(10)


@contextmanager
def running_hub(folder, **sections):
    hub = Hub(validate(sections, HubSettings, "test", folder))
    thread = threading.Thread(target=hub.run)
    thread.start()
    try:
        yield
    finally:
        hub.stop()
        thread.join()


class Link:
    """Relays TCP to an endpoint while `up`."""

    def __init__(self, endpoint):
        self.up, self._open = True, True
        self._target = "127.0.0.1", int(endpoint.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._peers = {}
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        while self._open:
            for end in select.select([self._listener, *self._peers], [], [], 0.05)[0]:
                if end is self._listener:
                    self._accept()
                elif end in self._peers and not self._relay(end):
                    self._drop(end)
        while self._peers:
            self._drop(next(iter(self._peers)))

    def _accept(self):
        near = self._listener.accept()[0]
        try:
            far = socket.create_connection(self._target)
        except OSError:
            near.close()
        else:
            self._peers |= {near: far, far: near}

    def _relay(self, end):
        with suppress(OSError):
            if (data := end.recv(2**16)) and self.up:
                self._peers[end].sendall(data)
                return True
        return False

    def _drop(self, end):
        other = self._peers.pop(end)
        del self._peers[other]
        end.close()
        other.close()

    def close(self):
        self._open = False
        self._thread.join()
        self._listener.close()
