"""Files and a frame as format version 1 wrote them. Later releases must read them unchanged.

They are simulated: a path of 2,092 km under an F layer of 8 MHz. Never make them again.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import receiver
from receiver.archive.doppler import read_doppler
from receiver.archive.journal import last_recorded
from receiver.archive.occupancy import read_occupancy
from receiver.network.frames import decode
from receiver.scaling.stored import stored_values
from receiver.survey.logbook import read_logbook
from timing.instants import parse_instant

V1 = Path(__file__).with_name("fixtures") / "v1"
ARCHIVE = V1 / "archive"
NOON_S = parse_instant("2026-12-20T12:00:00Z")
(IONOGRAM,) = ARCHIVE.glob("2026-12-20/*.nc")


def test_the_public_names_stay():
    names = {
        "Client",
        "Frame",
        "FrameError",
        "InputError",
        "Ionogram",
        "Subscriber",
        "read_ionogram",
    }
    assert all(callable(getattr(receiver, name)) for name in names | set(receiver.__all__))


def test_the_settings_still_load(ionosonde):
    assert ionosonde("check", V1 / "station.toml", "--json").json["station"]["name"] == "Tromsø"


def test_the_ionogram_and_its_frame_agree():
    stored = receiver.read_ionogram(IONOGRAM)
    sent = decode([path.read_bytes() for path in sorted((V1 / "frame").iterdir())]).ionogram()
    assert set(sent.variables) == set(stored.variables)
    for name, variable in sent.variables.items():
        np.testing.assert_array_equal(variable.values, stored.variables[name].values)
    assert sent.attributes.items() <= stored.attributes.items()
    np.testing.assert_allclose(stored.frequency_hz, 11.575e6 + 50e3 * np.arange(18))
    assert "1F" in [mode["name"] for mode in stored_values(stored)["modes"]]


def test_the_dechirped_sweep_gives_the_same_echoes_again(tmp_path, ionosonde):
    saved = IONOGRAM.with_suffix(".sigmf-meta")
    outcome = ionosonde(
        "process", saved, "--config", V1 / "station.toml", "--out", tmp_path, "--json"
    )
    again, first = map(receiver.read_ionogram, (*outcome.json["ionograms"], IONOGRAM))
    np.testing.assert_allclose(again.snr_db.max(axis=1), first.snr_db.max(axis=1), atol=1)


def test_the_other_records():
    occupancy = read_occupancy(*ARCHIVE.glob("occupancy/*/*.nc"))
    assert np.diff(occupancy.variables["frequency_hz"].values) == pytest.approx(25e3)
    doppler = read_doppler(*ARCHIVE.glob("doppler/*/*.nc"))
    assert doppler.attributes["period_s"] == 0.1
    assert np.abs(doppler.variables["ray_doppler_hz"].values).min() < 0.05
    (detection,) = read_logbook(ARCHIVE).detections
    assert detection.rate_hz_per_s == 500e3
    # It left 11.55 MHz at 0.1 s, and took about 7.5 ms.
    assert detection.chirp_time_s - NOON_S == pytest.approx(0.1 - 23.1 + 0.0075, abs=0.001)
    starts_s = {name: float(s - NOON_S) for name, s in last_recorded(ARCHIVE, "Tromsø").items()}
    assert starts_s == pytest.approx({"slow": 0.1, "late": 2.17}, abs=0.002)


@pytest.mark.parametrize("name", ["values.csv", "values.xml"])
def test_the_archive_can_be_exported(tmp_path, ionosonde, name):
    shutil.copytree(ARCHIVE, tmp_path / "archive")
    assert ionosonde("export", tmp_path / "archive", "--out", tmp_path / name).status == 0
    assert "Tromsø" in (tmp_path / name).read_text("utf-8")
