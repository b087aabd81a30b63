"""Where ZeroMQ's manual leaves the care to its users. Every socket here is the test's own."""

import socket
from contextlib import closing

import pytest
import zmq

from receiver import InputError, Subscriber
from receiver.network.frames import Frame
from receiver.network.keys import lock_of, make_keys
from receiver.network.publisher import Publisher
from receiver.network.sockets import Door
from tests.network_support import eventually
from tests.support import free_endpoint, sounder, write_toml


def heard(publisher, subscriber):
    publisher.publish(Frame({"kind": "status", "station": "rx"}))
    return subscriber.receive(0.02)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Relative names keep a socket's path short, wherever the tests run."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_second_station_cannot_take_a_socket_file_in_use(here):
    with closing(Publisher("ipc://feed")) as first:
        with pytest.raises(InputError, match="in use"):
            Publisher("ipc://feed")
        with Subscriber("ipc://feed") as subscriber:
            assert eventually(lambda: heard(first, subscriber)).header["run_id"] == first.run_id


def test_a_dead_socket_file_is_replaced_and_any_other_file_kept(here):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("feed")
    Publisher("ipc://feed").close()
    (here / "notes").write_text("mine")
    with pytest.raises(InputError, match="not a socket"):
        Publisher("ipc://notes")
    assert (here / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("bind", "expected"),
    [
        ("ipc://f", "ipc://{}/f"),
        ("ipc://@f", "ipc://@f"),
        # Linux allows 107 bytes, and the catch-up socket's name is nine longer.
        ("ipc:///" + "f" * 97, "ipc:///" + "f" * 97),
        ("ipc:///" + "f" * 98, None),
        ("ipc://*", None),
    ],
    ids=["relative", "abstract", "longest", "too long", "wildcard"],
)
def test_socket_paths_in_the_settings(tmp_path_factory, ionosonde, bind, expected):
    folder = tmp_path_factory.mktemp("s")
    sections = {"station": {"name": "rx"}, "sounder": [sounder()], "publish": {"bind": bind}}
    outcome = ionosonde("check", write_toml(folder / "s.toml", **sections), "--json")
    if expected:
        assert outcome.json["publish"]["bind"] == expected.format(folder)
    else:
        assert (outcome.status, "[publish] bind" in outcome.err) == (2, True)


def test_a_port_beyond_65535_does_not_wrap_round():
    endpoint = free_endpoint()
    host, _, port = endpoint.rpartition(":")
    with closing(Publisher(endpoint)), pytest.raises(InputError, match="not an endpoint"):
        Subscriber(f"{host}:{int(port) + 65536}")


def test_a_deadline_that_has_passed_is_no_wait(here):
    with Subscriber("ipc://feed") as subscriber:
        assert subscriber.receive(-1) is None


@pytest.mark.parametrize(("locked", "cause"), [(True, "does not permit"), (False, "both ends")])
def test_a_refused_subscriber_says_so_and_tries_again(here, caplog, monkeypatch, locked, cause):
    monkeypatch.setattr("receiver.network.subscriber._REDIAL_S", 0.1)
    keys = {name: make_keys(here / name) for name in ("station", "reader")}
    endpoint = free_endpoint()
    access = {"key_file": here / "reader.key_secret", "server_key": keys["station"]}
    shut, opened = (lock_of(here / "station.key_secret", k) for k in ([], [keys["reader"]]))
    with Subscriber(endpoint, **access) as subscriber:
        with closing(Publisher(endpoint, shut if locked else None)) as publisher:
            eventually(lambda: heard(publisher, subscriber) or cause in caplog.text, 20)
            assert cause in caplog.text
        with closing(Publisher(endpoint, opened)) as publisher:
            assert eventually(lambda: heard(publisher, subscriber), 20).kind == "status"


def test_a_locked_socket_names_a_domain_for_its_authenticator(here):
    make_keys(here / "station")
    with closing(Door(lock_of(here / "station.key_secret", []))) as door:
        assert door.listen(zmq.PUB, "ipc://feed", "bind").zap_domain
