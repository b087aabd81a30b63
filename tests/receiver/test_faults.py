"""The real daemon at a hostile site."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path

import pytest

from receiver import Subscriber, read_ionogram
from tests.network_support import eventually, first_frame
from tests.support import free_endpoint, sounder, write_toml
from timing.instants import parse_instant

SHORT = sounder(period_s=0.5, start_hz=14.98e6, stop_hz=15.02e6)
RADIO = {"driver": "simulator", "sample_rate_hz": 50e3, "center_frequency_hz": 15e6}


def configure(folder, name="s", endpoint=None, **sections):
    endpoint = endpoint or free_endpoint()
    sections = {"radio": RADIO, "sounder": [SHORT], "scaling": {"enabled": False}, **sections}
    path = folder / f"{name}.toml"
    return write_toml(
        path, station={"name": "rx"}, publish={"bind": endpoint}, **sections
    ), endpoint


def status(subscriber, condition):
    return first_frame(subscriber, lambda f: f.kind == "status" and condition(f.header)).header


def children(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    found = [int(child) for task in tasks for child in task.read_text().split()]
    return [c for c in found if b"spawn_main" in Path(f"/proc/{c}/cmdline").read_bytes()]


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def starts_on_record(root):
    """The start of every sweep that has an ionogram, and of every one entered as missed."""
    stored = {read_ionogram(path).attributes["start_time"] for path in root.glob("*/*.nc")}
    lines = [line for path in root.glob("*/*.jsonl") for line in path.read_text().splitlines()]
    return stored, {entry["start_time"]: entry["reason"] for entry in map(json.loads, lines)}


def assert_no_sweep_unaccounted(root):
    stored, missed = starts_on_record(root)
    starts_s = sorted(map(parse_instant, stored | set(missed)))
    assert starts_s == [starts_s[0] + Fraction(number, 2) for number in range(len(starts_s))]
    return stored, missed


def test_failure_14_after_kill_9_files_are_whole_and_the_lost_sweeps_on_record(tmp_path, spawn):
    config, endpoint = configure(tmp_path)
    rng, runs = random.Random(0), []
    with Subscriber(endpoint) as subscriber:
        for last in (False, False, True):
            daemon = spawn("run", config)
            runs.append(status(subscriber, lambda s: s["run_id"] not in runs)["run_id"])
            status(subscriber, lambda s: s["archive"]["done"] and not s["records"]["pending"])
            workers = children(daemon.pid)
            time.sleep(rng.random() / 2)
            daemon.send_signal(signal.SIGTERM if last else signal.SIGKILL)
            assert daemon.wait(60) == (0 if last else -9)
            eventually(lambda w=workers: not any(map(alive, w)))
    _, missed = assert_no_sweep_unaccounted(tmp_path / "ionograms")
    assert "the station was not running" in missed.values()
    assert not list(tmp_path.rglob("*.partial"))


def test_failure_14_nothing_is_lost_at_new_year(tmp_path, spawn):
    radio = {**RADIO, "start_time": "2026-12-31T23:59:57Z", "duration_s": 6, "speed": 0}
    config, _ = configure(tmp_path, radio=radio, occupancy={"interval_s": 3})
    assert spawn("run", config).wait(90) == 0
    stored, _ = assert_no_sweep_unaccounted(tmp_path / "ionograms")
    assert len(stored) >= 12
    for day in ("2026-12-31", "2027-01-01"):
        assert len(list(tmp_path.glob(f"ionograms/{day}/*.nc"))) >= 6
        assert len(list(tmp_path.glob(f"ionograms/occupancy/{day}/*.nc"))) == 1


def test_a_hanging_or_dead_worker_costs_no_ionogram(tmp_path, spawn):
    config, endpoint = configure(tmp_path)
    with Subscriber(endpoint) as subscriber:
        daemon = spawn("run", config)
        status(subscriber, lambda s: s["archive"]["done"])
        # Stopped, they are as a disk that never answers would leave them.
        workers = children(daemon.pid)
        for worker in workers:
            os.kill(worker, signal.SIGSTOP)
        done = status(subscriber, lambda s: s["archive"]["pending"] + s["scaling"]["pending"] >= 3)
        first_frame(subscriber, lambda frame: frame.kind == "ionogram")
        for worker in workers:
            os.kill(worker, signal.SIGKILL)
        status(subscriber, lambda s: s["archive"]["done"] > done["archive"]["done"] + 3)
        daemon.terminate()
        last = status(subscriber, lambda s: s["state"] == "stopped")
    assert daemon.wait(60) == 0
    assert len(assert_no_sweep_unaccounted(tmp_path / "ionograms")[0]) == last["ionograms"]


def test_failure_13_a_full_or_read_only_disk_is_reported_and_outlasted(tmp_path):
    isolate = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*isolate, "true"]).returncode:
        pytest.skip("this machine allows no private mounts")
    config, endpoint = configure(tmp_path)
    disk = tmp_path / "ionograms"
    disk.mkdir()
    script = 'mount -t tmpfs -o size=4m small "$1" && exec "$2" -m receiver run "$3"'
    command = [*isolate, "sh", "-c", script, "sh", disk, sys.executable, config]
    with Subscriber(endpoint) as subscriber, subprocess.Popen(command) as daemon:
        try:
            inside = [
                "nsenter",
                "--preserve-credentials",
                "-U",
                "-m",
                "-t",
                str(daemon.pid),
                "sh",
                "-c",
            ]
            for harm, cure, cause in (
                ('cat /dev/zero > "$1/fill"', 'rm "$1/fill"', "No space left"),
                ('mount --bind -o ro "$1" "$1"', 'umount -l "$1"', "Read-only"),
            ):
                status(subscriber, lambda s: s["archive"]["done"] and not s["archive"]["error"])
                subprocess.run([*inside, harm, "sh", disk], stderr=subprocess.DEVNULL)
                status(subscriber, lambda s, cause=cause: cause in (s["archive"]["error"] or ""))
                first_frame(subscriber, lambda frame: frame.kind == "ionogram")
                subprocess.run([*inside, cure, "sh", disk], check=True)
            daemon.terminate()
            last = status(subscriber, lambda s: s["state"] == "stopped")
            assert daemon.wait(60) == 0
        finally:
            daemon.kill()
    assert last["archive"]["done"] == last["ionograms"]


def test_a_second_daemon_is_refused_the_archive_and_the_port(tmp_path, spawn, ionosonde):
    config, endpoint = configure(tmp_path)
    with Subscriber(endpoint) as subscriber:
        spawn("run", config)
        status(subscriber, lambda s: s["state"] == "receiving")
        same_archive = ionosonde("run", configure(tmp_path, "b")[0])
        same_port = ionosonde("run", configure(tmp_path, "c", endpoint, archive={"path": "c"})[0])
        first_frame(subscriber, lambda frame: frame.kind == "ionogram")
    assert (same_archive.status, same_port.status) == (2, 2)
    assert "another daemon is using" in same_archive.err
    assert "Address already in use" in same_port.err


def test_the_search_runs_live_and_survives_a_damaged_logbook(tmp_path, spawn):
    radio = {**RADIO, "sample_rate_hz": 400e3, "start_time": "2026-09-21T14:02:28Z"}
    sections = {"radio": {**radio, "duration_s": 4, "speed": 0}, "search": {}, "occupancy": {}}
    config, endpoint = configure(tmp_path, sounder=[sounder()], **sections)
    (tmp_path / "ionograms").mkdir()
    (tmp_path / "ionograms/detections.json").write_text("{")
    with Subscriber(endpoint, ["detection/", "occupancy/"]) as subscriber:
        daemon = spawn("run", config)
        frames = {frame.topic: frame for frame in (subscriber.receive(90), subscriber.receive(90))}
    assert daemon.wait(60) == 0
    assert frames["detection/rx/"].header["listed_as"] == "tx"
    assert frames["occupancy/rx/"].arrays["busy_fraction"].shape == (132,)
    assert "learning starts afresh" in daemon.stderr.read()
    assert [path.read_text() for path in tmp_path.glob("ionograms/*.unreadable")] == ["{"]
    assert len(json.loads((tmp_path / "ionograms/detections.json").read_text())["detections"]) == 1
