import json

import numpy as np
import pytest

from receiver import read_ionogram
from receiver.simulator import Simulator
from tests.support import ionograms_of, peak, settings_for, sounder, write_toml

START = "2026-09-21T14:00:00Z"


def simulate(entry, center_hz, seconds, sample_rate_hz=1e6, **world):
    radio = {
        "driver": "simulator",
        "sample_rate_hz": sample_rate_hz,
        "center_frequency_hz": center_hz,
        "start_time": START,
        "duration_s": seconds,
    }
    quiet = {"stations_per_mhz": 0, "lightning_per_s": 0}
    settings = settings_for(entry, radio=radio, simulation={**quiet, **world})
    simulator = Simulator(settings, settings.radio)
    blocks = list(iter(lambda: simulator.read(simulator.stream.new_buffer()), None))
    return settings, simulator, blocks


def entry_at(frequency_hz, **keys):
    return sounder(rate_hz_per_s=500e3, chirp_time_s=-frequency_hz / 500e3, **keys)


@pytest.mark.parametrize(
    ("mode", "center_hz", "world"),
    [("oblique", 17e6, {"crystal_error_ppm": 30, "losses_per_minute": 60}), ("vertical", 6e6, {})],
)
def test_the_receiver_finds_the_simulators_truth(mode, center_hz, world):
    entry = entry_at(center_hz - 400e3, mode=mode, min_delay_s=0.001, max_delay_s=0.011)
    settings, simulator, blocks = simulate(entry, center_hz, 1.6, **world)
    (ionogram,) = ionograms_of(settings, simulator.stream, blocks)
    truth = simulator.truth()
    assert ionogram.attributes["simulated"] == 1
    assert np.nanmedian(ionogram.variables["noise_db"].values) == pytest.approx(
        truth["noise_db"], abs=0.5
    )
    column = np.argmin(np.abs(ionogram.frequency_hz - center_hz))
    traces = [t for t in truth["paths"][0]["traces"] if t["high"] == (mode == "oblique")]
    traces = [t for t in traces if t["mode"] == "1F"]
    assert {trace["polarisation"] for trace in traces} == {"O", "X"}
    for trace in traces:
        delay_s = np.interp(ionogram.frequency_hz[column], trace["frequency_hz"], trace["delay_s"])
        near = np.abs(ionogram.delay_s - delay_s) < 8e-6
        assert ionogram.snr_db[column, near].max() > 25


def test_backscatter_begins_at_a_leading_edge_that_rises_with_frequency():
    edges_s = []
    for center_hz in (12e6, 18e6):
        entry = entry_at(center_hz - 100e3, mode="backscatter", min_delay_s=0.0, max_delay_s=0.04)
        settings, simulator, blocks = simulate(
            entry, center_hz, 0.4, 250e3, foe_hz=0, signal_db_hz=70
        )
        (ionogram,) = ionograms_of(settings, simulator.stream, blocks)
        edges_s.append(ionogram.delay_s[np.argmax(ionogram.snr_db[len(ionogram.snr_db) // 2] > 15)])
    # Twice the skip distances of about 950 and 1,850 km, and the way up and down.
    assert edges_s == pytest.approx([0.0078, 0.0135], rel=0.12)


def test_a_seed_fixes_the_samples():
    busy = {"stations_per_mhz": 20, "lightning_per_s": 20}
    runs = [simulate(entry_at(12e6), 12e6, 0.2, 200e3, seed=s, **busy)[2] for s in (1, 1, 2)]
    first, again, other = (np.concatenate([block.samples for block in run]) for run in runs)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_simulate_then_process(ionosonde, tmp_path):
    config = write_toml(
        tmp_path / "s.toml",
        station={"name": "rx"},
        sounder=[sounder(rate_hz_per_s=500e3)],
        simulation={"losses_per_minute": 120, "stations_per_mhz": 0},
    )
    tuning = "--sample-rate-hz", 500e3, "--center-frequency-hz", 15e6
    assert ionosonde("simulate", tmp_path / "a.b", "--config", config, *tuning).status == 0
    recording = tmp_path / "a.b.sigmf-meta"
    assert ionosonde("info", recording, "--json").json["gaps"]
    outcome = ionosonde("process", recording, "--config", config, "--out", tmp_path, "--json")
    ionogram = read_ionogram(*outcome.json["ionograms"])
    assert ionogram.attributes["simulated"] == 1
    traces = json.loads((tmp_path / "a.b.truth.json").read_text())["paths"][0]["traces"]
    true_s = [np.interp(15e6, trace["frequency_hz"], trace["delay_s"]) for trace in traces]
    found_s = peak(ionogram, np.argmin(np.abs(ionogram.frequency_hz - 15e6)))[0]
    assert np.abs(np.array(true_s) - found_s).min() < 10e-6


def test_a_simulated_pulse_lets_process_correct_the_crystal(ionosonde, tmp_path):
    entry = sounder(
        start_hz=14e6, stop_hz=16e6, rate_hz_per_s=25e3, chirp_time_s=-597, max_delay_s=0.012
    )
    radio = {
        "sample_rate_hz": 200e3,
        "center_frequency_hz": 15e6,
        "start_time": START,
        "duration_s": 8,
    }
    delays_s = []
    for ppm in (0, 20):
        config = write_toml(
            tmp_path / "a.toml",
            station={"name": "rx"},
            radio={"driver": "simulator", **radio},
            sounder=[entry],
            simulation={"crystal_error_ppm": ppm, "pulse_db": 35, "stations_per_mhz": 20},
            timing={"source": "injected_pps" if ppm else "host"},
        )
        assert ionosonde("simulate", tmp_path / "a", "--config", config).status == 0
        out = tmp_path / str(ppm)
        outcome = ionosonde("process", tmp_path / "a", "--config", config, "--out", out, "--json")
        ionogram = read_ionogram(*outcome.json["ionograms"])
        delays_s.append(peak(ionogram, np.argmin(abs(ionogram.frequency_hz - 15e6)))[0])
    # Uncorrected, 20 ppm would be 12 ms.
    assert delays_s[1] == pytest.approx(delays_s[0], abs=20e-6)
