import h5py
import numpy as np
import pytest

from propagation.forecast.circuits import Circuit
from receiver.advice import iri
from receiver.advice.study import open_study
from receiver.archive.store import store
from receiver.settings.advice import Advice
from tests.advice.archives import (
    MIDDLE,
    NOON_S,
    configure,
    first_point,
    mode,
    occupy,
    sounding,
    steady,
)
from tests.support import shared_data

NOON = "2026-03-15T11:00:00Z"


def test_rays_through_the_model_agree_with_its_own_m_factor(root):
    import PyIRI

    hours = np.array([1.0, 6.5, 11.0, 17.25])
    f2 = PyIRI.main_library.IRI_density_1day(
        2026,
        3,
        15,
        hours,
        np.array([15.0]),
        np.array([45.0]),
        np.array([300.0]),
        130,
        PyIRI.coeff_dir,
    )[0]
    with open_study([root], Advice(f107_sfu=130)) as study:
        fof2_hz, muf_hz = (
            study.model.muf_hz(Circuit((MIDDLE,), hop_m, "F", False), NOON_S + (hours - 11) * 3600)
            for hop_m in (0.0, 3000e3)
        )
    assert fof2_hz == pytest.approx(f2["fo"][:, 0] * 1e6, rel=0.02)
    assert muf_hz / fof2_hz == pytest.approx(f2["M3000"][:, 0], rel=0.08)


def test_advise_ranks_the_list_and_explains(root, ionosonde):
    steady(root)
    occupy(root, NOON_S - 60, {15e6: 30, 16e6: 2})
    # Neither a later report nor another station's may count.
    occupy(root, NOON_S + 120, {16e6: 50})
    occupy(root, NOON_S, {16e6: 50}, station="elsewhere")
    words = (
        "advise",
        configure(root, required_sir_db=10, power_offset_db=-3),
        "--at",
        "2026-03-15T11:02Z",
    )
    answer = ionosonde(*words, "--json").json
    assert [(c["name"], c["verdict"]) for c in answer["choices"]] == [
        ("best", "good"),
        ("low", "multipath"),
        ("jammed", "busy"),
        ("edge", "near_mof"),
        ("over", "closed"),
    ]
    best, low = answer["choices"][:2]
    # 50 dB in 3 Hz is 20 dB in 3 kHz, less the power and the interference.
    assert (best["sir_db"], best["margin_db"], best["age_s"], best["rays"]) == (15, 5, 120, 1)
    assert best["mof_margin_hz"] == pytest.approx(4e6, abs=0.2e6)
    assert low["delay_spread_s"] == 0.5e-3
    assert (answer["status"], answer["basis"], answer["notes"]) == ("fresh", "sounding", [])
    assert answer["indices"]["sunspot_number"] == 80

    table = ionosonde(*words, "--plot", root / "advice.png").out
    assert "from a sounding 2 min old (simulated)" in table and "A single ray, by 1F." in table
    assert (root / "advice.png").read_bytes().startswith(b"\x89PNG")


def test_an_hour_ahead_the_evening_closes_a_channel(root, ionosonde):
    steady(root, end_s=NOON_S + 6 * 3600, mof_hz=17.5e6)
    words = "advise", configure(root), "--at", "latest", "--json", "--hold-s", 0, "--ahead-s"
    for ahead_s, verdicts in ((0, {"good"}), (3600, {"near_mof", "closed"})):
        choices = ionosonde(*words, ahead_s).json["choices"]
        assert next(c for c in choices if c["name"] == "best")["verdict"] in verdicts


@pytest.mark.parametrize(
    ("at", "status", "basis", "note"),
    [
        ("2026-03-15T11:45Z", "stale", "sounding", "stale: it is 45 min old"),
        ("2026-03-15T16:00Z", "missing", "model", "the newest is 5 h old"),
        ("2026-04-10T11:00Z", "missing", "model", "the newest is 26 days old"),
        ("2026-03-15T09:00Z", "missing", "model", "no recent sounding of this path"),
    ],
)
def test_old_soundings_are_said_to_be_so(root, ionosonde, at, status, basis, note):
    steady(root)
    answer = ionosonde("advise", configure(root), "--at", at, "--json").json
    assert (answer["status"], answer["basis"]) == (status, basis) and note in answer["notes"][0]
    assert (answer["choices"][0]["sir_db"] is None) == (basis == "model")


def test_an_empty_sounding_is_said_to_be_so(root, ionosonde):
    steady(root)
    store(root, sounding(NOON_S + 300, []))
    answer = ionosonde("forecast", root, "--at", "latest", "--json").json
    assert (answer["status"], answer["age_s"]) == ("no_signal", 300)


def test_the_end_of_the_sweep_is_not_taken_for_the_mof(root, ionosonde):
    store(root, sounding(NOON_S, [mode("1F", 8e6, 30e6, bound=True)]))
    answer = ionosonde("forecast", root, "--at", NOON, "--json").json
    assert answer["forecast"][0]["is_lower_bound"] and first_point(answer)["high_hz"] is None
    assert ">30.0" in ionosonde("forecast", root, "--at", NOON).out
    assert ionosonde("forecast", root, "--verify", "--json").json["scores"] == []


@pytest.mark.parametrize("method", ["ratio", "sunspot"])
def test_a_path_beside_the_sounded_one_has_its_mof(root, ionosonde, method):
    for time_s in range(NOON_S - 900, NOON_S + 1, 300):
        store(root, sounding(time_s, [mode("1F", 8e6, 17e6)]))
    words = configure(root, extrapolation=method), "--path", "Club", "--at", NOON, "--json"
    answer = ionosonde("advise", *words).json
    point = first_point(answer)
    assert (answer["basis"], answer["sources"][0]["sounder"]) == ("extrapolation", "south")
    assert point["mof_hz"] == point[f"by_{method}_hz"] == pytest.approx(17e6, rel=0.02)
    assert point["model_hz"] > 20e6 and answer["indices"]["effective_sunspot_number"] < 50
    assert {c["name"] for c in answer["choices"] if c["verdict"] == "closed"} == {"edge", "over"}


@pytest.mark.parametrize("kind", ["vertical", "backscatter"])
def test_other_soundings_serve_as_input(root, ionosonde, kind):
    mofs_hz = []
    for gain in (1.0, 1.2):
        table = {"distance_m": [2e6], "muf_hz": [gain * 16e6], "muf_uncertainty_hz": [1e5]}
        values = {"mode": kind, "fof2_hz": gain * 7e6, "muf_by_distance": table}
        store(root, sounding(NOON_S, [], values, sounder="local"))
        # The path's middle is over the station, so that all of the gain is carried.
        words = root, "--transmitter", "45N,15E", "--receiver", "63N,15E", "--at", NOON, "--json"
        words += "--sunspot-number", 60
        mofs_hz.append(first_point(ionosonde("forecast", *words).json)["mof_hz"])
    assert mofs_hz[1] / mofs_hz[0] == pytest.approx(1.2, rel=0.01) and 15e6 < mofs_hz[0] < 23e6
    answer = ionosonde("advise", root, "--at", NOON, "--json").json
    # Straight up, nothing returns from above the critical frequency.
    assert answer["path"]["distance_m"] == 0 and 3e6 < answer["choices"][0]["frequency_hz"] < 9e6


def test_without_pyiri_the_command_to_install_it_is_given(root, ionosonde, monkeypatch):
    monkeypatch.setattr(iri.util, "find_spec", lambda name: None)
    steady(root)
    install = "pip install '.[model]'"
    answer = ionosonde("advise", root, "--at", NOON, "--json").json
    assert install in answer["notes"][0] and answer["choices"][0]["verdict"] == "good"
    refused = ionosonde("forecast", root, "--at", NOON, "--transmitter", "40,0")
    assert refused.status == 2 and install in refused.err


def test_verify_and_history_read_the_archive(root, ionosonde):
    for step in range(8):
        store(root, sounding(NOON_S + 300 * step, [mode("1F", 8e6, 16e6 * 1.02**step)]))
    scores = ionosonde("forecast", root, "--verify", "--json", "--plot", root / "v.png").json[
        "scores"
    ]
    assert [(s["lead_s"], s["cases"]) for s in scores] == [(900, 5), (1800, 2)]
    assert scores[0]["rms_error"]["persistence"] == pytest.approx(1 - 1.02**-3, abs=1e-4)
    assert "persistence" in ionosonde("forecast", root, "--verify").out

    words = "forecast", root, "--history", "--since", "2026-03-15", "--until", "2026-03-15T11:10"
    [series] = ionosonde(*words, "--json").json["series"]
    assert series["time"][0] == NOON and series["mof_hz"] == [16_000_000, 16_320_000, 16_646_400]
    assert ionosonde(*words).out.split()[-3:] == ["2026-03", "3", "16.3"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "choose a path with --sounder or --station: 'south' at 'home', 'west' at 'home'"),
        (["--sounder", "north"], "no soundings of 'north'"),
        (["--at", "noon"], "--at: 'noon' is not an ISO 8601 time"),
        (["--kp", "12"], "kp = 12.0"),
        (["--receiver", "1,2"], "needs --transmitter"),
        (["--index-file", "absent.txt"], "cannot read absent.txt"),
        (["--verify"], "take --since and --until"),
    ],
)
def test_bad_requests_name_their_cause(root, ionosonde, words, cause):
    steady(root, 1)
    steady(root, 1, sounder="west")
    outcome = ionosonde("forecast", root, "--at", NOON, *words)
    assert (outcome.status, outcome.out) == (2, "") and cause in outcome.err


def test_the_rostov_series_is_scaled_and_verified(ionosonde):
    files = sorted(shared_data("ionograms").glob("rostov_2017*.nc"))
    answer = ionosonde("forecast", *files, "--verify", "--json").json
    assert (answer["since"], answer["soundings"]) == ("2017-01-06T10:40:00Z", 8)
    [score] = [s for s in answer["scores"] if (s["name"], s["lead_s"]) == ("1F", 900)]
    # The MOFs in the publisher's own mode lists.
    published = np.array([14513, 14355, 15308, 16261, 16658, 16976, 16738, 16182])
    expected = np.sqrt(np.mean((published[:-3] / published[3:] - 1) ** 2))
    assert score["rms_error"]["persistence"] == pytest.approx(expected, abs=0.015)


def test_a_chirpsounder2_archive_is_placed_by_the_settings(root, ionosonde):
    frequency_hz, path_m = np.arange(5e6, 25e6, 1e5), np.arange(2000e3, 2900e3, 3e3)
    snr = np.random.default_rng(0).exponential(size=(len(frequency_hz), len(path_m)))
    below = np.flatnonzero(frequency_hz < 18e6)
    snr[below, np.searchsorted(path_m, 2110e3 + 70e3 * (frequency_hz[below] / 18e6) ** 8)] = 1000
    with h5py.File(root / f"lfm_ionogram-000-{NOON_S}.00.h5", "w") as file:
        file.update(freqs=frequency_hz, ranges=path_m, SNR=snr, rate=1e5, t0=float(NOON_S))
        file.update(station_name="home", txname="south")
    answer = ionosonde("forecast", configure(root), "--at", "latest", "--json").json
    assert answer["path"]["distance_m"] == pytest.approx(2001.5e3, abs=100)
    assert first_point(answer)["mof_hz"] == pytest.approx(18e6, abs=0.2e6)
    assert first_point(answer)["model_hz"] > 0
