"""A real hub, with real keys."""

import os
import shutil
import stat
import subprocess
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import pytest
import zmq
import zmq.auth

from receiver import Client, InputError, LinkError, Subscriber, read_ionogram
from receiver.archive.catalogue import Catalogue
from receiver.archive.naming import relative_path
from receiver.archive.store import store
from receiver.ionogram import Variable
from receiver.network.frames import Frame, encode, frame_of
from receiver.network.keys import credentials, make_keys
from receiver.network.requests import Requester
from receiver.network.sockets import outward
from receiver.network.uplink import Delivery
from tests.network_support import (
    Link,
    eventually,
    first_frame,
    ionogram_at,
    names_in,
    running_hub,
)
from tests.support import EPOCH_S, free_endpoint, sounder, write_toml

STATIONS = ("TGO", "<b>=1+1", "../up")


class Network:
    """Keys for a hub, three stations (0, 1, 2), a reader and a stranger."""

    def __init__(self, folder):
        self.folder, self.archive = folder, folder / "ionograms"
        self.gate, self.feed = free_endpoint(), free_endpoint()
        self.keys = {who: make_keys(folder / str(who)) for who in ("hub", 0, 1, 2, "reader", "x")}
        self.sections = {
            "hub": {"bind": self.gate, "key_file": "hub.key_secret", "max_frame_bytes": 1e6},
            "station": [{"name": name, "key": self.keys[i]} for i, name in enumerate(STATIONS)],
            "publish": {
                "bind": self.feed,
                "key_file": "hub.key_secret",
                "subscriber_keys": [self.keys["reader"]],
            },
        }

    def access(self, who):
        return {"key_file": self.folder / f"{who}.key_secret", "server_key": self.keys["hub"]}

    def delivery(self, root, who=0):
        keys = credentials(**self.access(who))
        return closing(Delivery(Catalogue(root), STATIONS[0], self.gate, keys))

    def dealer(self, who):
        keys = credentials(**self.access(who)) if who is not None else None
        socket = outward(zmq.Context.instance(), zmq.DEALER, keys, sndtimeo=0)
        socket.connect(self.gate)
        return socket


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    network = Network(tmp_path_factory.mktemp("hub"))
    with running_hub(network.folder, **network.sections):
        yield network


def deliver(delivery):
    while delivery.step():
        pass
    return delivery.status()


def test_three_stations_a_cut_link_and_a_killed_hub_lose_and_repeat_nothing(tmp_path, spawn):
    network = Network(tmp_path)
    config = write_toml(tmp_path / "hub.toml", **network.sections)
    roots = [tmp_path / f"archive{i}" for i in range(3)]

    def at_hub():
        return set(names_in(network.archive))

    with closing(Link(network.gate)) as link:
        hub, daemons = spawn("hub", config), []
        for i, name in enumerate(STATIONS):
            station = write_toml(
                tmp_path / f"station{i}.toml",
                station={"name": name},
                radio={"driver": "simulator", "sample_rate_hz": 100e3, "center_frequency_hz": 15e6},
                sounder=[sounder(period_s=1, start_hz=14.98e6, stop_hz=15.02e6, window_s=0.3)],
                publish={"bind": free_endpoint()},
                archive={"path": str(roots[i])},
                scaling={"enabled": False},
                uplink={
                    "hub": network.gate if i else link.endpoint,
                    "hub_key": network.keys["hub"],
                    "key_file": f"{i}.key_secret",
                },
            )
            daemons.append(spawn("run", station))
        with Subscriber(network.feed, ["column/"], **network.access("reader")) as feed:
            for name in STATIONS:
                first_frame(feed, lambda frame, name=name: frame.header["station"] == name)
        eventually(lambda: any("/TGO_" in name for name in at_hub()))
        link.up = False
        eventually(lambda: len(set(names_in(roots[0])) - at_hub()) >= 3)
        hub.kill()
        hub.wait()
        eventually(lambda: all(set(names_in(root)) - at_hub() for root in roots))
        backlog = {name for root in roots for name in names_in(root)}
        hub, link.up = spawn("hub", config), True
        eventually(lambda: backlog <= at_hub())
        for daemon in daemons:
            daemon.terminate()
        assert [daemon.wait(60) for daemon in daemons] == [0, 0, 0]

    made = {name: root for root in roots for name in names_in(root)}
    with Client(network.feed, **network.access("reader"), timeout_s=60) as client:
        eventually(lambda: sorted(entry.id for entry in client.entries()) == sorted(made))
        assert {entry.station for entry in client.latest()} == set(STATIONS)
    hub.terminate()
    assert hub.wait(60) == 0
    assert len(list(network.archive.rglob("*.nc"))) == len(made)
    for name, root in made.items():
        ours, theirs = read_ionogram(root / name), read_ionogram(network.archive / name)
        np.testing.assert_equal(theirs.attributes, ours.attributes)
        np.testing.assert_array_equal(theirs.snr_db, ours.snr_db)


def test_the_archived_version_replaces_the_live_one(network, tmp_path, monkeypatch):
    monkeypatch.setattr("receiver.hub.intake._HOLD_S", 0)
    live = ionogram_at(EPOCH_S, "TGO", "versions")
    copy = network.archive / relative_path(live)
    with network.dealer(0) as dealer, network.delivery(tmp_path) as delivery:
        dealer.send_multipart(encode(frame_of(live)))
        eventually(copy.exists)
        scaled = ionogram_at(EPOCH_S, "TGO", "versions", mof_hz=12e6, scaled='{"modes": []}')
        scaled.variables["none_s"] = Variable(("trace",), np.zeros(0))
        scaled.variables["one_hz"] = Variable((), np.array(7))
        for count, scaled.attributes["mof_hz"] in enumerate((12e6, 13e6)):
            store(tmp_path, scaled)
            eventually(lambda count=count: deliver(delivery)["delivered"] == count + 1)
            assert read_ionogram(copy).attributes == scaled.attributes
        assert read_ionogram(copy).variables["one_hz"].values == 7
        assert read_ionogram(copy).variables["none_s"].values.shape == (0,)
    with network.delivery(tmp_path) as restarted:
        assert deliver(restarted)["delivered"] == 0


def test_what_the_hub_cannot_take_holds_up_nothing_else(network, tmp_path):
    store(tmp_path, ionogram_at(EPOCH_S + 2, "TGO", "faults")).write_bytes(b"damaged")
    large = ionogram_at(EPOCH_S + 1, "TGO", "faults")
    large.variables["extra"] = Variable(("extra",), np.zeros(200_000))
    store(tmp_path, large)
    good = store(tmp_path, ionogram_at(EPOCH_S, "TGO", "faults"))
    with network.delivery(tmp_path) as delivery:
        assert deliver(delivery) == {"connected": True, "delivered": 1, "pending": 0, "refused": 2}
    assert [path.name for path in network.archive.rglob("*faults*")] == [good.name]


def test_a_hub_does_not_fetch_again_what_it_has_removed(tmp_path):
    gate, root = free_endpoint(), tmp_path / "station"
    os.utime(store(root, ionogram_at(10**9)), (10**9, 10**9))
    replayed = store(root, ionogram_at(10**9 + 1))
    sections = {"publish": {"bind": free_endpoint()}, "archive": {"max_age_s": 86400}}
    with (
        running_hub(tmp_path, hub={"bind": gate}, **sections),
        closing(Delivery(Catalogue(root), "rx", gate, None)) as delivery,
    ):
        assert deliver(delivery)["delivered"] == 1
    assert [path.name for path in (tmp_path / "ionograms").rglob("*.nc")] == [replayed.name]


def test_a_wrong_key_gets_nothing(network, tmp_path):
    store(tmp_path, ionogram_at(EPOCH_S, "TGO", "stranger"))
    for who in ("x", "reader"):
        with network.delivery(tmp_path, who) as delivery, pytest.raises(LinkError, match="permit"):
            delivery.step()
    with ExitStack() as held:
        reader, *others = (
            held.enter_context(Subscriber(network.feed, **access))
            for access in (network.access("reader"), network.access("x"), network.access(0), {})
        )
        for who in ("x", None):
            dealer = held.enter_context(network.dealer(who))
            # The refusal may come before there is time to send.
            with suppress(zmq.Again):
                dealer.send_multipart(encode(frame_of(ionogram_at(EPOCH_S, "TGO", "stranger"))))
        frames = [eventually(lambda: reader.receive(1)) for _ in range(2)]
        assert {frame.kind for frame in frames} == {"hub"}
        assert [other.receive(0) for other in others] == [None] * 3
    catch_up = f"tcp://127.0.0.1:{frames[0].header['catch_up_port']}"
    for keys in (credentials(**network.access("x")), None):
        with closing(Requester(lambda: catch_up, keys)) as requester, pytest.raises(LinkError):
            requester.ask({"request": "days"}, (), 60)
    assert not list(network.archive.rglob("*stranger*"))


def test_a_station_speaks_only_for_itself_and_only_in_good_frames(network):
    theirs = ionogram_at(EPOCH_S, STATIONS[1], "forged")
    forged = encode(frame_of(theirs))
    honest = encode(Frame({"kind": "status", "station": "TGO"}))
    large = {name: Variable(("x",), np.zeros(100_000)) for name in ("a", "b")}
    bad = [
        forged,
        [forged[0], *honest[1:]],
        encode(Frame({"kind": "hub", "station": "TGO"})),
        encode(Frame({"kind": "ionogram", "station": "TGO"})),
        encode(Frame({"kind": "column", "station": "TGO"}, large)),
        [honest[0], honest[1].replace(b"1", b"NaN")],
        [b""],
        [b"", b"\xff"],
    ]
    with Subscriber(network.feed, **network.access("reader")) as feed, network.dealer(0) as dealer:
        before = first_frame(feed, lambda frame: frame.kind == "hub").header["refused_messages"]
        for parts in [*bad, encode(Frame({"kind": "novel", "station": "TGO", "a": [{"b": 1}]}))]:
            dealer.send_multipart(parts)
        assert first_frame(feed, lambda frame: frame.kind != "hub").header["a"] == [{"b": 1}]
        after = first_frame(feed, lambda frame: frame.kind == "hub").header["refused_messages"]
        assert after - before == len(bad)

    ours = ionogram_at(EPOCH_S, "TGO", "forged")
    attempts = [
        (STATIONS[1], relative_path(theirs), theirs, "cannot speak for"),
        ("TGO", relative_path(theirs), theirs, "expected an ionogram of TGO"),
        ("TGO", relative_path(theirs), ours, "contents belong to"),
        ("TGO", "../forged.nc", ours, "contents belong to"),
        ("TGO", "", ionogram_at(EPOCH_S, "TGO", chirp_time="0001-01-01T00:00Z"), "out of range"),
        ("TGO", relative_path(ours), ionogram_at(EPOCH_S, "TGO", "forged", CLASS=1), "CLASS"),
    ]
    with closing(Requester(lambda: network.gate, credentials(**network.access(0)))) as requester:
        for station, path, ionogram, why in attempts:
            request = {"request": "store", "station": station, "id": str(path), "written_ns": 1}
            with pytest.raises(InputError, match=why):
                requester.ask(request, encode(frame_of(ionogram)), 60)
    assert not list(network.folder.rglob("*forged*"))


def test_keys_are_private_standard_and_never_replaced(tmp_path, ionosonde):
    made = ionosonde("make-keys", tmp_path / "a.b", "--json").json
    public, secret = zmq.auth.load_certificate(made["key_file"])
    assert public.decode() == made["public_key"] == zmq.curve_public(secret).decode()
    assert stat.S_IMODE(Path(made["key_file"]).stat().st_mode) == 0o600
    assert zmq.auth.load_certificate(tmp_path / "a.b.key") == (public, None)
    assert ionosonde("make-keys", tmp_path / "a.b").status == 2
    assert zmq.auth.load_certificate(made["key_file"]) == (public, secret)


KEY = zmq.curve_keypair()[0].decode()


@pytest.mark.parametrize(
    ("sections", "fault"),
    [
        ({"hub": {"bind": "tcp://*:5700"}}, "allow_unencrypted"),
        ({"publish": {"bind": "tcp://0.0.0.0:5701"}}, "allow_unencrypted"),
        ({"publish": {"bind": "tcp://[::]:5701"}}, "allow_unencrypted"),
        ({"publish": {"bind": "tcp://127.0.0.1.example:5701"}}, "allow_unencrypted"),
        ({"publish": {"bind": "tcp://[::1]:5701"}}, None),
        ({"hub": {"bind": "tcp://eth0:5700", "allow_unencrypted": True}}, None),
        ({"station": [{"name": "a", "key": KEY}]}, "key_file"),
        ({"publish": {"subscriber_keys": [KEY]}}, "key_file"),
        ({"station": [{"name": "a", "key": "short"}]}, "40 characters"),
        ({"hub": {"key_file": "k"}, "station": [{"name": n, "key": KEY} for n in "ab"]}, "repeats"),
        ({"hub": {"key_file": "hub.toml"}, "station": [{"name": "a", "key": KEY}]}, "no secret"),
        ({"archive": {"max_age_s": 30}}, "write 2592000"),
        ({"archive": {"max_size_bytes": 50}}, "write 50e9"),
    ],
)
def test_unsafe_settings_are_refused_before_anything_listens(tmp_path, ionosonde, sections, fault):
    outcome = ionosonde("hub", "--check", write_toml(tmp_path / "hub.toml", **sections))
    assert outcome.status == (2 if fault else 0)
    assert (fault or "") in outcome.err


@pytest.mark.parametrize(
    "section", [{"publish": {"bind": "tcp://*:5600"}}, {"uplink": {"hub": "tcp://hub.example:1"}}]
)
def test_a_station_too_needs_keys_beyond_loopback(tmp_path, ionosonde, section):
    config = write_toml(tmp_path / "s.toml", station={"name": "a"}, sounder=[sounder()], **section)
    outcome = ionosonde("check", config)
    assert outcome.status == 2
    assert "allow_unencrypted" in outcome.err


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_unit_is_valid_and_confined():
    unit = Path(__file__).parents[2] / "systemd/ionosonde-hub.service"
    verify = ["systemd-analyze", "verify", "--recursive-errors=no", unit]
    outcome = subprocess.run(verify, capture_output=True, text=True)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    security = ["systemd-analyze", "security", "--offline=true", "--threshold=20", unit]
    assert subprocess.run(security, capture_output=True).returncode == 0
