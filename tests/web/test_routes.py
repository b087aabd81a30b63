"""/metrics, /healthz, the CSV and the guards, over HTTP."""

import csv
import json
import re
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from receiver.network.frames import Frame, frame_of
from tests.network_support import eventually
from tests.support import EPOCH_S, free_endpoint
from tests.web.bench import SOUNDER, STATION, fetch, page_of, sounding

PATH = {"station": STATION, "sounder": SOUNDER}


def metric(url, name, /, **labels):
    families = text_string_to_metric_families(fetch(f"{url}metrics")[1])
    samples = [sample for family in families for sample in family.samples]
    found = [s.value for s in samples if (s.name, s.labels) == (f"ionosonde_{name}", labels)]
    return found[0] if found else None


def test_names_stay_text_in_metrics_and_csv(station):
    url = station.url
    assert metric(url, "lost_samples_total", station=STATION) == 1000
    assert metric(url, "time_source_info", station=STATION, source="hardware_pps") == 1
    assert metric(url, "top_frequency_hertz", **PATH, name="1F") == 12e6
    assert metric(url, "gps_satellites_used", station=STATION) is None

    # Heard, but never archived.
    station.send(frame_of(sounding(EPOCH_S - 1, 13e6)))
    eventually(lambda: metric(url, "top_frequency_hertz", **PATH, name="MOF") == 13e6)
    _, text, headers = fetch(f"{url}history.csv", **PATH)
    assert headers["Content-Type"].startswith("text/csv")
    assert [row for row in csv.reader(text.splitlines()) if row[3] != "MOF"] == [
        ["time", "station", "sounder", "name", "frequency_hz", "is_lower_bound", "simulated"],
        ["2026-09-21T13:50:00.000Z", STATION, f"'{SOUNDER}", "1F", "11000000", "1", "0"],
        ["2026-09-21T13:55:00.000Z", STATION, f"'{SOUNDER}", "1F", "12000000", "0", "0"],
        ["2026-09-21T13:59:59.000Z", STATION, f"'{SOUNDER}", "1F", "13000000", "0", "0"],
    ]
    earlier = fetch(f"{url}history.csv", **PATH, date="2026-09-19")[1]
    assert {row["frequency_hz"] for row in csv.DictReader(earlier.splitlines())} == {"9000000"}


def test_healthz_follows_the_station_and_outlives_bad_frames(station):
    healthz = f"{station.url}healthz"
    assert fetch(healthz)[0] == fetch(healthz, station=STATION)[0] == 200
    assert fetch(healthz, station="another")[0] == 503
    for kind in ("column", "ionogram", "scaled", "occupancy", "advice"):
        station.send(Frame({"kind": kind, "station": STATION}))
    eventually(lambda: metric(station.url, "web_refused_frames_total") == 5)

    station.status = {"state": "no_samples", "gps": 7, "time_source": "\ud800", "samples": 10**400}
    eventually(lambda: fetch(healthz)[0] == 503)
    assert json.loads(fetch(healthz)[1])["faults"] == ["the radio delivers no samples"]
    assert metric(station.url, "healthy", station=STATION) == 0


def test_the_page_is_read_only_and_answers_only_to_its_own_names(station):
    url = station.url
    for host in ("localhost:8600", "127.0.0.1", "[::1]:1", "STATION.example.:80"):
        assert fetch(url, {"Host": host})[0] == 200
    for host in ("rebound.example", "127.0.0.1.rebound.example:8600", "localhost.example"):
        code, text, _ = fetch(f"{url}metrics", {"Host": host})
        assert (code, "allowed_hosts" in text) == (421, True)
    policy = fetch(url)[2]["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert fetch(url, method="POST")[0] == 405
    assert fetch(f"{url}page/..%2Froutes.py")[0] == 404
    assert fetch(f"{url}page/sounding", **PATH, time=0, id="../x.nc")[0] == 404
    assert fetch(f"{url}history.csv", **PATH, date="9999-12-31")[0] == 400
    assert fetch(f"{url}history.csv")[0] == 400


def test_a_page_with_no_station_says_so():
    with page_of(free_endpoint()) as url:
        code, text, _ = fetch(f"{url}healthz")
    assert (code, json.loads(text)["faults"]) == (503, ["no status has come yet"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nonsense"], "not an endpoint"),
        (["ipc://unused", "--host", "0.0.0.0"], "allow-unencrypted"),
        (["ipc://unused", "--host", "127.0.0.1:80"], "no port"),
        (["ipc://unused", "--port", "70000"], "port"),
        (["ipc://unused", "--allow-host", "http://a"], "no scheme"),
    ],
)
def test_bad_options(ionosonde, words, cause):
    outcome = ionosonde("web", *words)
    assert (outcome.status, cause in outcome.err) == (2, True)


def test_a_missing_extra_names_its_command(ionosonde, monkeypatch):
    monkeypatch.setattr("receiver.extras.find_spec", lambda name: None)
    outcome = ionosonde("web", free_endpoint())
    assert (outcome.status, 'pip install ".[web]"' in outcome.err) == (2, True)


def test_the_unit_verifies_and_is_confined():
    unit = Path(__file__).parents[2] / "systemd/ionosonde-web.service"
    subprocess.run(["systemd-analyze", "verify", "--recursive-errors=no", unit], check=True)
    command = ["systemd-analyze", "security", "--offline=true", unit]
    report = subprocess.check_output(command, text=True)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0
