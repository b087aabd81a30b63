"""The client, against the real catch-up service."""

import json
import shutil
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pytest
import zmq

from receiver import Client, InputError, LinkError, Subscriber
from receiver.archive.naming import relative_path
from receiver.archive.store import store
from receiver.network.frames import frame_of
from tests.network_support import first_frame, ionogram_at, names_in, serving
from tests.support import EPOCH_S, free_endpoint
from timing.instants import format_instant, parse_instant

LONG_NAME = "語" * 64
# Two a minute from 14:00, across midnight.
TIMES_S = range(EPOCH_S, EPOCH_S + 1300 * 30, 30)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    root = tmp_path_factory.mktemp("archive")
    first = store(root, ionogram_at(EPOCH_S))
    for time_s in TIMES_S[1:-1]:
        path = root / relative_path(ionogram_at(time_s))
        path.parent.mkdir(exist_ok=True)
        shutil.copy(first, path)
    store(root, ionogram_at(TIMES_S[-1], mof_hz=17e6))
    store(root, ionogram_at(EPOCH_S, "<b>=1+1", LONG_NAME))
    (root / "occupancy/2026-09-21").mkdir(parents=True)
    shutil.copy(first, root / "occupancy/2026-09-21/rx_occupancy_20260921T140000.000Z.nc")
    first.with_suffix(".sigmf-data").touch()
    (root / "2026-09-21/link_tx_20260921T140000.000Z_5000kHz.nc").symlink_to(first)
    endpoint = free_endpoint()
    with serving(root, endpoint), Client(endpoint, timeout_s=60) as client:
        yield endpoint, client


def times_of(entries):
    return [parse_instant(entry.start_time) for entry in entries]


def test_pages_give_each_ionogram_once_in_order(archive):
    _, client = archive
    assert times_of(client.entries(station="rx")) == list(TIMES_S)
    assert times_of(client.entries(sounder="tx", newest_first=True)) == list(TIMES_S)[::-1]
    since, until = datetime(2026, 9, 21, 23, 59, tzinfo=UTC), "2026-09-22T00:01:00Z"
    midnight_s = EPOCH_S + 10 * 3600
    assert times_of(client.entries(since, until)) == [midnight_s + s for s in (-60, -30, 0, 30)]
    assert client.days() == {"2026-09-21": 1201, "2026-09-22": 100}


def test_latest_has_headers_and_true_names(archive):
    _, client = archive
    odd, last = client.latest()
    assert (odd.station, odd.sounder) == ("<b>=1+1", LONG_NAME)
    assert [(e.sounder, e.header) for e in client.entries(sounder=LONG_NAME)] == [(LONG_NAME, None)]
    assert last.header["mof_hz"] == client.header(last.id)["mof_hz"] == 17e6
    np.testing.assert_array_equal(client.fetch(last.id).snr_db, [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize(
    "identifier",
    [
        "../2026-09-21/rx_tx_20260921T140000.000Z_5000kHz.nc",
        "2026-09-21/rx_tx_20260921T140000.000Z_5000kHz.sigmf-data",
        "2026-09-21/link_tx_20260921T140000.000Z_5000kHz.nc",
        "2026-09-21/rx_tx_20260921T140001.000Z_5000kHz.nc",
        ".lock",
    ],
)
def test_only_archived_ionograms_can_be_fetched(archive, identifier):
    with pytest.raises(InputError, match=r"not the id of an ionogram|not in the archive"):
        archive[1].fetch(identifier)


def test_a_plain_socket_gets_bounded_pages_and_clear_refusals(archive):
    with Subscriber(archive[0]) as subscriber:
        port = first_frame(subscriber, lambda frame: True).header["catch_up_port"]
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.connect(f"tcp://127.0.0.1:{port}")

        def ask(request):
            socket.send(request if isinstance(request, bytes) else json.dumps(request).encode())
            return socket.recv_json()

        for bad in (b"\xff", b"[]", {}, {"request": "list", "since": "May"}, {"request": "header"}):
            assert ask(bad)["error"]
        assert len(ask({"request": "list", "limit": 10**9})["ionograms"]) == 500
        assert len(ask({"request": "list", "headers": True})["ionograms"]) == 50


def test_failure_15_a_late_subscriber_catches_up_across_a_restart(tmp_path):
    endpoint = f"ipc://{tmp_path}/f"

    def next_times(count):
        return [parse_instant(i.attributes["chirp_time"]) - EPOCH_S for i in islice(new, count)]

    with Client(endpoint, timeout_s=60) as client:
        new = client.follow(format_instant(EPOCH_S))
        with serving(tmp_path, endpoint) as publish:
            for second in (-1, 0, 5):
                store(tmp_path, ionogram_at(EPOCH_S + second))
            store(tmp_path, ionogram_at(EPOCH_S + 1)).write_bytes(b"damaged")
            assert next_times(2) == [0, 5]
            publish(frame_of(ionogram_at(EPOCH_S + 6)))
            store(tmp_path, ionogram_at(EPOCH_S + 6, mof_hz=9e6))
            assert next_times(1) == [6]
        # One of these is older than what has been seen, as after a station's outage.
        for second in (3, 7):
            store(tmp_path, ionogram_at(EPOCH_S + second))
        with serving(tmp_path, endpoint):
            assert next_times(2) == [3, 7]


def test_subscribe_catches_up(archive, tmp_path, ionosonde):
    common = "subscribe", archive[0], "--timeout-s", 60
    outcome = ionosonde(*common, "--latest", "--topic", "ionogram/rx/", "--count", 1, "--json")
    assert [header["mof_hz"] for header in outcome.json] == [17e6]
    since = format_instant(TIMES_S[-1])
    assert ionosonde(*common, "--since", since, "--count", 1, "--out", tmp_path).status == 0
    assert names_in(tmp_path) == ["2026-09-22/rx_tx_20260922T004930.000Z_5000kHz.nc"]
    assert ionosonde(*common, "--since", "yesterday").status == 2
    assert ionosonde(*common, "--latest", "--topic", "status/").status == 2


def test_silence_is_an_error():
    with (
        Client(free_endpoint(), timeout_s=0.1) as client,
        pytest.raises(LinkError, match="no station"),
    ):
        client.latest()
