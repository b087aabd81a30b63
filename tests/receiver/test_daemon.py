"""The real daemon, in its own process, with real subscribers."""

import csv
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import digital_rf
import numpy as np
import pytest

from receiver import Subscriber, read_ionogram
from tests.support import EPOCH_S, free_endpoint, shared_data, sounder, write_toml

SIMULATOR = {
    "driver": "simulator",
    "sample_rate_hz": 400e3,
    "center_frequency_hz": 15e6,
    "start_time": "2026-09-21T14:02:28Z",
}


def station(folder, endpoint, radio, *sounders, **sections):
    return write_toml(
        folder / "station.toml",
        station={"name": "rx"},
        radio=radio,
        sounder=list(sounders) or [sounder()],
        publish={"bind": endpoint},
        **sections,
    )


def frames_until_stopped(subscriber):
    while frame := subscriber.receive(60):
        yield frame
        if frame.header.get("state") == "stopped":
            return
    pytest.fail("the daemon fell silent")


def test_sigterm_keeps_the_partial_sweep(tmp_path, spawn):
    endpoint = free_endpoint()
    sequences, ionograms = defaultdict(list), []
    with Subscriber(endpoint) as subscriber:
        daemon = spawn("run", station(tmp_path, endpoint, SIMULATOR))
        for frame in frames_until_stopped(subscriber):
            sequences[frame.topic].append(frame.header["sequence"])
            if frame.kind == "column" and frame.header["sequence"] == 1:
                daemon.terminate()
            ionograms += [frame.ionogram()] if frame.kind == "ionogram" else []
    assert daemon.wait(30) == 0
    assert {"status/rx/", "column/rx/tx/", "ionogram/rx/tx/"} <= set(sequences)
    assert all(
        numbers == list(range(numbers[0], numbers[-1] + 1)) for numbers in sequences.values()
    )
    (stored,) = map(read_ionogram, (tmp_path / "ionograms/2026-09-21").glob("*.nc"))
    np.testing.assert_array_equal(stored.snr_db, ionograms[0].snr_db)
    assert (stored.attributes["complete"], stored.attributes["simulated"]) == (0, 1)


def test_subscribe_and_the_documented_subscriber_get_the_ionogram(tmp_path, spawn):
    endpoint = free_endpoint()
    page = (Path(__file__).parents[2] / "docs/frames.md").read_text()
    script = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    script = script.replace("tcp://127.0.0.1:5600", endpoint)
    config = station(tmp_path, endpoint, {**SIMULATOR, "speed": 10}, sounder(period_s=4))
    spawn("run", config)
    saver = spawn(
        "subscribe", endpoint, "--topic", "ionogram/", "--count", 1, "--out", tmp_path / "got"
    )
    with subprocess.Popen([sys.executable, "-uc", script], stdout=subprocess.PIPE) as reader:
        line = reader.stdout.readline()
        reader.kill()
    assert b"MHz" in line
    assert saver.wait(60) == 0
    (saved,) = (tmp_path / "got").rglob("*.nc")
    assert read_ionogram(saved).attributes["station"] == "rx"


def test_the_replay_gives_one_ionogram_by_every_route(tmp_path, ionosonde, spawn):
    recording = shared_data("replay.sigmf-meta")
    entry = sounder(period_s=300, chirp_time_s=240, start_hz=5e6)
    endpoint = free_endpoint()
    config = station(
        tmp_path, endpoint, {"driver": "recording", "path": str(recording), "speed": 0}, entry
    )

    def process(path, *options):
        outcome = ionosonde(
            "process", path, "--config", config, "--out", tmp_path, "--json", *options
        )
        return read_ionogram(*outcome.json["ionograms"])

    ionogram = process(recording)
    strongest = {}
    with shared_data("replay-echoes.csv").open() as file:
        for row in sorted(csv.DictReader(file), key=lambda row: float(row["snr_dbhz"])):
            strongest[float(row["frequency_hz"])] = float(row["delay_s"])
    assert len(strongest) == 10
    for frequency_hz, delay_s in strongest.items():
        column = ionogram.snr_db[np.argmin(np.abs(ionogram.frequency_hz - frequency_hz))]
        assert ionogram.delay_s[np.argmax(column)] == pytest.approx(delay_s, abs=5.001e-6)

    (tmp_path / "drf/ch0").mkdir(parents=True)
    first = (EPOCH_S + 90) * 10**6
    with digital_rf.DigitalRFWriter(
        str(tmp_path / "drf/ch0"), np.int8, 3600, 1000, first, 10**6, 1, "x", marching_periods=False
    ) as writer:
        writer.rf_write(np.fromfile(recording.with_suffix(".sigmf-data"), np.int8).reshape(-1, 2))
    from_drf = process(tmp_path / "drf", "--center-frequency-hz", 15.5e6)
    np.testing.assert_allclose(
        10 ** (from_drf.snr_db / 20), 10 ** (ionogram.snr_db / 20), 0.005, 0.02
    )

    with Subscriber(endpoint) as subscriber:
        daemon = spawn("run", config)
        (frame,) = [f for f in frames_until_stopped(subscriber) if f.kind == "ionogram"]
    assert daemon.wait(30) == 0
    np.testing.assert_array_equal(frame.ionogram().snr_db, ionogram.snr_db)
