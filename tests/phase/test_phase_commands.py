"""The commands, on recordings and on saved dechirped sweeps."""

import tomllib
from pathlib import Path as File

import numpy as np
import pytest
import xarray

from receiver import read_ionogram
from receiver.archive.dechirped import write_dechirped
from receiver.network.frames import decode, encode
from receiver.phase.stored import phase_frame
from tests.phase import signals as s
from tests.phase.signals import record
from tests.support import EPOCH_S


def test_phase_gives_file_frame_and_pictures_by_both_routes(tmp_path, ionosonde):
    def gains(frequency_hz):
        return np.vstack(
            [s.plane_wave(123, 35)(frequency_hz), np.tile([[1], [1j]], len(frequency_hz))]
        )

    scene = s.Scene([s.Path(0.006, 200e-12, gains=gains)])
    crossed = {"north_channel": 4, "east_channel": 5, "dip_deg": 70}
    sections = {"phase.antenna": s.array(), "phase.polarisation": crossed}
    recording, *options = record(tmp_path, scene, scene.start_s, **sections)
    options += ["--out", tmp_path / "out", "--band-hz", 14.85e6, 15.15e6]
    (result,) = ionosonde("phase", recording, *options, "--json").json
    assert result["rays"][0]["slope_s_per_hz"] == pytest.approx(200e-12, rel=0.05, abs=0)
    with xarray.open_dataset(result["file"]) as file:
        assert file.ray_transfer_real.dims == ("ray", "ray_point")
        np.testing.assert_allclose(file.echo_azimuth_deg, 123, atol=0.5)
        assert file.snr_o_db.max() > file.snr_x_db.max() + 15
        frame = decode([bytes(part) for part in encode(phase_frame(read_ionogram(result["file"])))])
        assert frame.topic == "phase/rx/tx/"
        for name in ("ray_compensated_imag", "echo_elevation_deg", "snr_x_db"):
            np.testing.assert_array_equal(frame.arrays[name], file[name])
    pictures = ionosonde("plot-phase", result["file"]).out.split()
    assert [File(p).read_bytes()[1:4] for p in pictures] == 3 * [b"PNG"]

    sweep = scene.measure({})
    write_dechirped(tmp_path / "saved.nc", sweep.dechirped, sweep.attributes)
    (again,) = ionosonde("phase", tmp_path / "saved.sigmf-meta", *options, "--json").json
    assert again["rays"][0] == pytest.approx(result["rays"][0], rel=1e-3, abs=0)
    assert "slope us/MHz" in ionosonde("phase", tmp_path / "saved.sigmf-meta", *options).out


def test_the_impossible_exits_2_and_says_why(tmp_path, ionosonde):
    scene = s.Scene([s.Path(0.006)])

    def fault(command, *words, **sections):
        given = record(tmp_path, scene, scene.start_s, **sections)
        outcome = ionosonde(command, *given, "--out", tmp_path / "out", *words)
        assert outcome.status == 2
        return outcome.err

    assert "nothing to measure" in fault("phase")
    assert "at most 1 MHz" in fault("phase", "--band-hz", 14e6, 16e6)
    assert "sweeps the band" in fault("phase", "--band-hz", 7e6, 8e6)
    assert "max_period_s" in fault("doppler")
    assert "only one channel" in fault("phase", **{"phase.antenna": s.array()})
    (kept,) = (tmp_path / "out").rglob("*.nc")
    outcome = ionosonde("plot-phase", kept)
    assert outcome.status == 2
    assert "only one channel" in outcome.err


def test_doppler_gives_a_file_for_each_train(tmp_path, ionosonde):
    train = s.Repeater([(0.004, s.shifted(-0.6))], duration_s=24.1, period_s=0.02)
    given = *record(tmp_path, train, EPOCH_S), "--out", tmp_path / "out", "--integration-s", 12
    outcome = ionosonde("doppler", *given, "--json")
    first, second, tail = outcome.json
    assert outcome.status == 0
    assert second["rays"][0]["doppler_hz"] == pytest.approx(-0.6, abs=0.02)
    assert (tail["file"], list(tail["refusals"])) == (None, ["doppler"])
    with xarray.open_dataset(first["file"]) as file:
        peak = file.scattering_db.max("delay_s").idxmax()
        assert float(peak) == pytest.approx(-0.6, abs=1 / 24)
    pictures = ionosonde("plot-phase", first["file"], "--out", tmp_path / "png").out.split()
    assert [File(p).read_bytes()[1:4] for p in pictures] == 2 * [b"PNG"]

    short = s.Repeater([], duration_s=0.3)
    outcome = ionosonde("doppler", *record(tmp_path, short, EPOCH_S), "--out", tmp_path / "out")
    assert outcome.status == 2
    assert "only 5 whole sweeps" in outcome.err


def test_calibration_recovers_the_cables(tmp_path, ionosonde):
    added = np.array([1, 2 * np.exp(0.7j), 0.5 * np.exp(-2j), np.exp(3j)])
    delay_s = np.array([0, 120e-9, -400e-9, 15e-9])

    def cables(frequency_hz):
        return added[:, None] * np.exp(-2j * np.pi * np.outer(delay_s, frequency_hz))

    path = s.Path(0.006, amplitude=30, gains=lambda f: cables(f) * s.plane_wave(200, 25)(f))
    scene = s.Scene([path], 800_000)
    given = record(tmp_path, scene, scene.start_s, **{"phase.antenna": s.array()})
    printed = ionosonde("calibrate-antennas", *given, "--from-deg", 200, 25).out
    antennas = tomllib.loads(printed)["phase"]["antenna"]
    assert [a["delay_s"] for a in antennas] == pytest.approx(delay_s, abs=2e-9)
    for antenna, truth in zip(antennas, cables([15e6])[:, 0], strict=True):
        turns = antenna["phase_deg"] / 360 - 15e6 * antenna["delay_s"]
        found = 10 ** (antenna["gain_db"] / 20) * np.exp(2j * np.pi * turns)
        assert found == pytest.approx(truth, rel=0.005)

    # One tuner has an oscillator of its own, whose phase wanders.
    scene.samples[2] *= np.exp(
        2j * np.pi * np.cumsum(np.random.default_rng(0).normal(0, 2e-3, 640_000))
    )
    given = record(tmp_path, scene, scene.start_s, **{"phase.antenna": s.array()})
    outcome = ionosonde("calibrate-antennas", *given, "--splitter")
    assert outcome.status == 2
    assert "channel 2 scatters" in outcome.err
