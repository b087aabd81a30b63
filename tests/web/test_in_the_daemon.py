"""[web], in a running station."""

import socket
from pathlib import Path

from receiver.network.keys import make_keys
from receiver.network.subscriber import Subscriber
from tests.network_support import eventually, first_frame
from tests.support import free_endpoint, sounder, write_toml
from tests.web.bench import STATION, fetch


def configure(folder, **sections):
    return write_toml(
        folder / "station.toml",
        station={"name": STATION},
        radio={"driver": "simulator", "sample_rate_hz": 1e5, "center_frequency_hz": 10.05e6},
        sounder=[sounder(period_s=1, start_hz=10.02e6, stop_hz=10.08e6, window_s=0.2)],
        scaling={"enabled": False},
        **sections,
    )


def has_ended(pid):
    try:
        return "zombie" in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return True


def test_the_page_reads_a_keyed_station_and_ends_when_that_is_killed(tmp_path, spawn):
    keys = {name: make_keys(tmp_path / name) for name in ("station", "reader")}
    endpoint = free_endpoint()
    lock = {"key_file": "station.key_secret", "subscriber_keys": [keys["reader"]]}
    daemon = spawn("run", configure(tmp_path, publish={"bind": endpoint, **lock}, web={"port": 0}))
    access = {"key_file": tmp_path / "reader.key_secret", "server_key": keys["station"]}
    with Subscriber(endpoint, ["status/"], **access) as reader:
        page = first_frame(reader, lambda frame: frame.header["web"]["pid"]).header["web"]
    assert page["pid"] != daemon.pid
    url = page["url"]
    eventually(lambda: fetch(f"{url}healthz")[0] == 200)
    assert f'ionosonde_simulated{{station="{STATION}"}} 1.0' in fetch(f"{url}metrics")[1]
    assert fetch(f"{url}page/days", station=STATION, sounder="tx")[0] == 200
    daemon.kill()
    eventually(lambda: has_ended(page["pid"]))


def test_a_port_that_is_taken_stops_the_start(tmp_path, ionosonde):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        web = {"port": taken.getsockname()[1]}
        outcome = ionosonde("run", configure(tmp_path, publish={"bind": free_endpoint()}, web=web))
    assert (outcome.status, "already in use" in outcome.err) == (2, True)
