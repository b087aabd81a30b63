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
from receiver.daemon.services import Services
from receiver.network.archivist import Chore
from receiver.network.frames import Frame
from receiver.network.keys import make_keys
from receiver.network.publisher import HIGH_WATER_FRAMES, Publisher
from tests.network_support import first_frame, ionogram_at
from tests.support import EPOCH_S, free_endpoint, settings_for, sounder, write_toml

RADIO = {"driver": "simulator", "sample_rate_hz": 100e3, "center_frequency_hz": 15e6}
SWEEP = {"period_s": 0.5, "start_hz": 14.975e6, "stop_hz": 15.025e6, "window_s": 0.05}


# The simulator would wait for a slow daemon. A radio drops samples instead.
WITH_A_RADIO = """
import dataclasses, sys
import receiver.cli, receiver.daemon, receiver.radios

def open_source(settings):
    source = receiver.radios.open_source(settings)
    source.stream = dataclasses.replace(source.stream, live=True)
    return source

receiver.daemon.open_source = open_source
sys.exit(receiver.cli.main())
"""


def station(folder, endpoint, entry, **radio):
    return write_toml(
        folder / "station.toml",
        station={"name": "rx"},
        radio=RADIO | radio,
        sounder=[entry],
        publish={"bind": endpoint},
    )


def test_a_hundred_subscribers_one_of_them_frozen_cost_no_samples(tmp_path):
    # A local socket buffers little, so the frozen subscriber's queue overflows within the run.
    endpoint = f"ipc://{tmp_path}/f"
    config = station(tmp_path, endpoint, sounder(**SWEEP, step_hz=200), duration_s=6)
    with ExitStack() as held:
        context = held.enter_context(zmq.Context())
        frozen, *readers = (held.enter_context(context.socket(zmq.SUB)) for _ in range(100))
        frozen.rcvhwm = 1
        for socket in (frozen, *readers):
            socket.subscribe("")
            socket.connect(endpoint)
        command = [sys.executable, "-c", WITH_A_RADIO, "run", config]
        daemon = held.enter_context(subprocess.Popen(command))
        held.callback(daemon.kill)
        columns, last = dict.fromkeys(readers, 0), {}
        while readers := [socket for socket in readers if socket not in last]:
            ready = zmq.select(readers, [], [], 60)[0]
            assert ready
            for socket in ready:
                topic, header, *_ = socket.recv_multipart()
                columns[socket] += topic.startswith(b"column/")
                if b'"stopped"' in header:
                    last[socket] = json.loads(header)
        assert daemon.wait(60) == 0
        assert frozen.poll(0)
    status = last.popitem()[1]
    assert (status["samples"], status["lost_samples"], status["dropped_samples"]) == (600_000, 0, 0)
    assert min(columns.values()) > HIGH_WATER_FRAMES + 300


def test_publishing_goes_on_when_nothing_can_be_written(tmp_path, spawn):
    endpoint = free_endpoint()
    with Subscriber(endpoint) as subscriber:
        spawn(
            *("run", station(tmp_path, endpoint, sounder(**SWEEP))),
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        )
        status = first_frame(subscriber, lambda f: f.header.get("archive", {}).get("error")).header
        assert status["archive"]["error"] == os.strerror(errno.EFBIG)
        assert first_frame(subscriber, lambda frame: frame.kind == "ionogram").ionogram()
    assert not list(tmp_path.rglob("*.nc"))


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
        publisher = held.enter_context(closing(Publisher(endpoint)))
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
