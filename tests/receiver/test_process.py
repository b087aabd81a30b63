"""`ionosonde process` as a newcomer uses it: a desktop program's file, and little else."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from receiver import read_ionogram
from receiver.offline import ionograms_in
from receiver.recordings import open_recording
from receiver.scaling.stored import stored_values
from tests.recorders import CENTER_HZ, DELAY_S, ORIGIN, scene, sdr_sharp, stamped_wav, swapped
from tests.support import peak, write_toml
from timing.instants import parse_instant

STATION = {"name": "me"}
CYPRUS = {
    "name": "cyprus",
    "rate_hz_per_s": 100e3,
    "period_s": 300,
    "chirp_time_s": 240,
    "start_hz": 2e6,
    "stop_hz": 30e6,
}
#: The configurations besides none at all.
SECTIONS = {"search": {"search": {}}, "listed": {"sounder": [CYPRUS]}}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def configured(kind, **sections):
    if kind is None:
        return []
    return ["--config", write_toml(Path("s.toml"), station=STATION, **SECTIONS[kind], **sections)]


def only_ionogram():
    (file,) = Path("ionograms").rglob("*.nc")
    return read_ionogram(file)


def arrivals_s(ionogram):
    """The strongest ray's chirp time in each column, in seconds after ORIGIN."""
    sent_s = float(parse_instant(ionogram.attributes["chirp_time"]) - int(ORIGIN.timestamp()))
    return np.array([sent_s + peak(ionogram, i)[0] for i in range(len(ionogram.frequency_hz))])


def late_recording():
    """It began at 378.037 s, and its name says 379."""
    return sdr_sharp(Path(), scene(start_s=378.037), start_s=379)


def test_with_no_configuration_the_sweep_is_found_drawn_and_listed(ionosonde):
    outcome = ionosonde("process", late_recording())
    ionogram = only_ionogram()
    assert outcome.status == 0
    assert arrivals_s(ionogram) == pytest.approx(240 + DELAY_S + 0.963, abs=5e-6)
    assert ionogram.attributes["delay_is_relative"] == 1
    assert stored_values(ionogram)["delay_is_relative"] == 1
    # The first window begins at the lower edge of the band, before the search could have heard it.
    lowest_hz = ionogram.frequency_hz[0] - ionogram.attributes["window_s"] * 100e3 / 2
    assert lowest_hz == pytest.approx(CENTER_HZ - 125e3)
    assert ionogram.variables["valid_fraction"].values.min() > 0.99
    (picture,) = Path("ionograms").rglob("*.png")
    assert picture.read_bytes().startswith(b"\x89PNG")
    row = outcome.out.splitlines()[1].split()
    assert (row[2], row[3], row[6]) == ("unknown-100", "100", "relative")
    assert str(picture) in outcome.out


def test_a_listed_sounder_is_centred_on_within_the_stated_uncertainty(ionosonde):
    words = [late_recording(), *configured("listed", processing={"save_dechirped": True})]
    outcome = ionosonde("process", *words, "--time-uncertainty-s", 2)
    ionogram = only_ionogram()
    assert arrivals_s(ionogram) == pytest.approx(240 + DELAY_S + 0.963, abs=5e-6)
    assert ionogram.delay_s[[0, -1]] == pytest.approx([-0.018, 0.018])
    assert stored_values(ionogram)["delay_is_relative"] == 1
    assert "delays are relative" in outcome.err
    assert "the name is uncertain" in outcome.err
    # With a configuration, the output is the files' names and nothing is drawn.
    assert Path(outcome.out.strip()).suffix == ".nc"
    assert not list(Path().rglob("*.png"))

    (saved,) = Path().rglob("*.sigmf-meta")
    again = read_ionogram(ionosonde("process", saved, *words[1:], "--out", "again").out.strip())
    assert arrivals_s(again) == pytest.approx(240 + DELAY_S + 0.963, abs=5e-6)
    assert ionosonde("process", saved).status == 2


def test_an_empty_window_is_explained_and_the_advice_works(ionosonde):
    words = ["process", late_recording(), *configured("listed"), "--json"]
    outcome = ionosonde(*words)
    assert outcome.json["empty"] == outcome.json["ionograms"] != []
    assert "window is empty and the clock's error is unknown" in outcome.err
    assert "0.974 s after the schedule of cyprus" in outcome.err
    advised = outcome.err.split()[-2:]
    assert advised[0] == "--time-uncertainty-s"
    assert ionosonde(*words, *advised).json["empty"] == []


@pytest.mark.parametrize("uncertainty", [[], ["--time-uncertainty-s", 1e-6]])
def test_the_configuration_from_init_does_not_pass_noise_off(ionosonde, uncertainty):
    ionosonde("init", "station.toml")
    path = stamped_wav(Path("r.wav"), scene(3, rate_hz=96_000, chirp_time_s=238), rate_hz=96_000)
    outcome = ionosonde("process", path, "--config", "station.toml", *uncertainty)
    assert "no echo stands above the noise" in outcome.err
    assert "Leave out --config" in outcome.err


@pytest.mark.parametrize("kind", [None, "search", "listed"])
def test_exchanged_i_and_q_are_noticed(ionosonde, kind):
    path = stamped_wav(Path("r.wav"), swapped(scene(4, rate_hz=96_000)), rate_hz=96_000)
    outcome = ionosonde("process", path, *configured(kind), "--out", "first")
    assert (outcome.status, "--swap-iq" in outcome.err) == (0, True)
    outcome = ionosonde("process", path, *configured(kind), "--swap-iq")
    assert "--swap-iq" not in outcome.err
    # However often it is read, the file's lack of a time zone is mentioned once.
    assert outcome.err.count("has no zone") == 1
    assert arrivals_s(only_ionogram()) == pytest.approx(240 + DELAY_S, abs=5e-6)


def test_noise_alone_gives_no_ionogram_and_says_what_was_searched(ionosonde):
    path = stamped_wav(Path("r.wav"), scene(3, rate_hz=48_000, snr_db_hz=-99), rate_hz=48_000)
    outcome = ionosonde("process", path, "--json")
    assert (outcome.status, outcome.json["ionograms"], outcome.json["pictures"]) == (0, [], [])
    assert "kHz/s" in outcome.err


@pytest.mark.parametrize("kind", [None, "search", "listed"])
@pytest.mark.parametrize(
    ("rate_hz", "columns"), [(12_000, 1), (20_250, 1), (48_000, 5), (192_000, 7)]
)
def test_the_window_suits_the_band(ionosonde, monkeypatch, kind, rate_hz, columns):
    if rate_hz != 12_000:
        monkeypatch.setattr("receiver.plots.ionogram.plot_ionogram", lambda *_, **__: None)
    samples = scene(4, 379, rate_hz, snr_db_hz=55)
    outcome = ionosonde(
        "process", stamped_wav(Path("r.wav"), samples, 379, rate_hz), *configured(kind)
    )
    ionogram = only_ionogram()
    assert len(ionogram.frequency_hz) == columns
    assert ionogram.variables["valid_fraction"].values.min() > 0.95
    assert arrivals_s(ionogram) == pytest.approx(240 + DELAY_S, abs=0.1 / rate_hz + 2e-6)
    assert ionogram.attributes["delay_is_relative"] == 0
    assert ("delay profile" in outcome.out) == (kind is None and columns == 1)
    assert "Warning" not in outcome.err


def test_check_shows_the_window_that_a_narrow_radio_will_use(ionosonde):
    radio = {"driver": "simulator", "sample_rate_hz": 192e3, "center_frequency_hz": 14e6}
    (entry,) = ionosonde("check", configured("listed", radio=radio)[1], "--json").json["sounder"]
    assert (entry["window_s"], entry["step_hz"]) == pytest.approx((0.48, 24e3))


@pytest.mark.parametrize("kind", [None, "search"])
def test_a_radar_gives_no_ionogram(ionosonde, kind):
    samples = scene(6, rate_hz=96_000, sweep_hz_per_s=50e3, period_s=1)
    path = stamped_wav(Path("r.wav"), samples, rate_hz=96_000)
    outcome = ionosonde("process", path, *configured(kind), "--json")
    assert (outcome.json["ionograms"], outcome.json["detections"]) == ([], [])
    assert "radar" in outcome.err.lower()


def test_from_python_two_files_and_two_sounders_give_two_ionograms_and_write_nothing():
    samples = scene(4, rate_hz=96_000) + scene(
        4, rate_hz=96_000, sweep_hz_per_s=50e3, chirp_time_s=98.5
    )
    paths = [
        stamped_wav(Path(f"{n}.wav"), part, 378.437 + 2 * n, 96_000)
        for n, part in enumerate(np.split(samples, 2))
    ]
    ionograms = {
        i.attributes["rate_hz_per_s"]: i for i in ionograms_in(partial(open_recording, paths))
    }
    assert arrivals_s(ionograms[100e3]) == pytest.approx(240 + DELAY_S, abs=5e-6)
    assert arrivals_s(ionograms[50e3]) == pytest.approx(98.5 + DELAY_S, abs=5e-6)
    assert [stored_values(i) is not None for i in ionograms.values()] == [True, True]
    assert sorted(Path().iterdir()) == paths
