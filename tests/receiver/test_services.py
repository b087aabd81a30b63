"""A station's services, and what they may not cost it."""

import errno
import json
import multiprocessing
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
import zmq

from receiver import Client, InputError, Subscriber
from receiver.archive.store import store
from receiver.daemon.services import Services, station_lock
from receiver.network.archivist import Chore
from receiver.network.frames import Frame
from receiver.network.keys import make_keys
from receiver.network.publisher import HIGH_WATER_FRAMES, Publisher
from tests.network_support import first_frame, ionogram_at
from tests.support import EPOCH_S, free_endpoint, settings_for, sounder, write_toml

RADIO = {"driver": "simulator", "sample_rate_hz": 100e3, "center_frequency_hz": 15e6}
SWEEP = {"period_s": 0.5, "start_hz": 14.975e6, "stop_hz": 15.025e6, "window_s": 0.2}


# The simulator would wait for a slow daemon, where a radio drops samples. The filler does at once
# to a frozen subscriber's queue what some minutes of columns would.
WITH_A_RADIO = f"""
import dataclasses, sys
import receiver.cli, receiver.daemon, receiver.radios
from receiver.network.frames import Frame

def open_source(settings):
    source = receiver.radios.open_source(settings)
    source.stream = dataclasses.replace(source.stream, live=True)
    return source

class Publisher(receiver.daemon.Publisher):
    filler = [Frame(dict(kind="filler", station="rx", text="x" * 1000))] * {2 * HIGH_WATER_FRAMES}

    def publish(self, frame):
        super().publish(frame)
        while frame.kind == "column" and self.filler:
            super().publish(self.filler.pop())

receiver.daemon.open_source, receiver.daemon.Publisher = open_source, Publisher
sys.exit(receiver.cli.main())
"""


def station(folder, endpoint, entry, **radio):
    return write_toml(
        folder / "station.toml",
        station={"name": "rx"},
        radio=RADIO | radio,
        sounder=[entry],
        publish={"bind": endpoint},
        scaling={"enabled": False},
    )


def test_a_hundred_subscribers_one_of_them_frozen_cost_no_samples(tmp_path):
    # A local socket, because the kernel would buffer megabytes for TCP.
    endpoint = f"ipc://{tmp_path}/f"
    config = station(tmp_path, endpoint, sounder(**SWEEP), duration_s=3)
    with ExitStack() as held:
        context = held.enter_context(zmq.Context())
        frozen, *readers = (held.enter_context(context.socket(zmq.SUB)) for _ in range(100))
        frozen.rcvhwm = 1
        frozen.subscribe("filler/")
        for socket in (frozen, *readers):
            for prefix in ("status/", "column/", "ionogram/"):
                socket.subscribe(prefix)
            socket.connect(endpoint)
        command = [sys.executable, "-c", WITH_A_RADIO, "run", config]
        daemon = held.enter_context(subprocess.Popen(command))
        held.callback(daemon.kill)
        sequences, last = {socket: [] for socket in readers}, {}
        while readers := [socket for socket in readers if socket not in last]:
            ready = zmq.select(readers, [], [], 60)[0]
            assert ready
            for socket in ready:
                header = json.loads(socket.recv_multipart()[1])
                if header["kind"] == "column":
                    sequences[socket].append(header["sequence"])
                elif header.get("state") == "stopped":
                    last[socket] = header
        thawed = []
        while frozen.poll(200):
            thawed.append(frozen.recv_multipart()[0])
        assert daemon.wait(60) == 0
    assert 0 < thawed.count(b"filler/rx/") < 2 * HIGH_WATER_FRAMES
    status = last.popitem()[1]
    assert (status["samples"], status["lost_samples"], status["dropped_samples"]) == (300_000, 0, 0)
    assert all(got == list(range(got[0], status["columns"])) for got in sequences.values())


def test_publishing_goes_on_when_nothing_can_be_written(tmp_path, spawn):
    endpoint = free_endpoint()
    with Subscriber(endpoint) as subscriber:
        daemon = spawn(
            *("run", station(tmp_path, endpoint, sounder(**SWEEP))),
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        )
        status = first_frame(subscriber, lambda f: f.header.get("archive", {}).get("error")).header
        assert status["archive"]["error"] == os.strerror(errno.EFBIG)
        assert first_frame(subscriber, lambda frame: frame.kind == "ionogram").ionogram()
        first_frame(subscriber, lambda frame: frame.header.get("catch_up_port"))
    assert not list(tmp_path.rglob("*.nc"))
    # The pipe closes only when the workers have gone too.
    daemon.kill()
    assert "File too large" in daemon.communicate(timeout=60)[1]


def test_services_are_keyed_replaced_when_they_die_and_never_waited_for(tmp_path, monkeypatch):
    keys = {name: make_keys(tmp_path / name) for name in ("station", "reader")}
    access = {"key_file": tmp_path / "reader.key_secret", "server_key": keys["station"]}
    endpoint, catch_up = free_endpoint(), free_endpoint()
    publish = {
        "bind": endpoint,
        "key_file": tmp_path / "station.key_secret",
        "subscriber_keys": [keys["reader"]],
        "catch_up_port": int(catch_up.rpartition(":")[2]),
    }
    settings = settings_for(sounder(), publish=publish, archive={"path": tmp_path})
    size_bytes = store(tmp_path, ionogram_at(EPOCH_S)).stat().st_size
    with ExitStack() as held:
        stranger = held.enter_context(Subscriber(endpoint))
        publisher = held.enter_context(closing(Publisher(endpoint, station_lock(settings))))
        with closing(Publisher(catch_up)), pytest.raises(InputError, match="catch_up_port"):
            Services(settings, publisher)
        running = held.enter_context(closing(Services(settings, publisher)))
        status = {"kind": "status", "station": "rx"}
        beat = Chore("beat", lambda: publisher.publish(Frame(status | running.status())), 0.05)
        held.callback(beat.finish, 10)
        reader = held.enter_context(Subscriber(endpoint, **access))
        client = held.enter_context(Client(endpoint, **access, timeout_s=60))

        disk = first_frame(reader, lambda frame: frame.header["disk"]["free_bytes"]).header["disk"]
        assert disk["total_bytes"] == shutil.disk_usage(tmp_path).total
        assert (disk["archive_bytes"], disk["error"]) == (size_bytes, None)
        assert len(client.latest()) == 1

        (worker,) = [p for p in multiprocessing.active_children() if p.name == "services"]
        monkeypatch.setattr("receiver.daemon.services._SILENT_AFTER_S", 0.3)
        # As good as a disk that hangs.
        os.kill(worker.pid, signal.SIGSTOP)
        first_frame(reader, lambda f: f.header["disk"]["error"] == "the disk does not answer")
        worker.kill()
        first_frame(reader, lambda frame: frame.header["disk"]["error"] is None)
        assert client.days() == {"2026-09-21": 1}
        assert stranger.receive(0) is None
