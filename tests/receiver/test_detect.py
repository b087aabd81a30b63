"""The search of a recording, as `detect` gives it to a user."""

import re

import numpy as np
import pytest

from receiver.survey.known import identify, load_transmitters
from receiver.survey.recorded import survey
from tests.recorders import ORIGIN, START_S, scene, stamped_wav, swapped
from tests.support import as_parts, blocks_of, chirp, noise, shared_data
from timing.instants import exact, parse_instant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ORIGIN_S = round(ORIGIN.timestamp())
NARROW = {"rate_hz": 62_500}


def recording(folder, start_s=START_S + 1, stated_s=None, change=None, **keys):
    """Three seconds of 62.5 kS/s, which a sweep of 100 kHz/s at 300:240 crosses in the middle."""
    keys = {"seconds": 3, **NARROW, **keys}
    samples = scene(start_s=start_s, **keys)
    samples = change(samples) if change else samples
    return stamped_wav(folder / "r.wav", samples, stated_s or start_s, keys["rate_hz"])


def arrival_s(entry):
    return float(parse_instant(entry["chirp_time"]) - ORIGIN_S)


@pytest.mark.parametrize(
    ("sample_rate_hz", "rate_hz_per_s", "level_db_hz"),
    [
        (12_000, 25e3, 27),
        (12_000, 1e6, 70),
        (48_000, 37_123, 26),
        (192_000, 333_333, 28),
        (500_000, 987_654, 30),
    ],
)
def test_any_rate_is_found_and_measured(sample_rate_hz, rate_hz_per_s, level_db_hz):
    count, passes_s = 2 * sample_rate_hz, 1.0
    since_s = 14e6 / rate_hz_per_s - passes_s
    rays = [(0, 10 ** (level_db_hz / 20))]
    signal = chirp(count, sample_rate_hz, 14e6, rate_hz_per_s, since_s, rays)
    samples = as_parts(signal + noise(count, sample_rate_hz, 1))
    (sweep,) = survey(*blocks_of(samples, sample_rate_hz, 14e6, 0)).sweeps
    # Across the band, the error of the rate must move an echo by less than one delay cell.
    drift_s = sample_rate_hz * abs(1 / sweep.rate_hz_per_s - 1 / rate_hz_per_s)
    assert drift_s < max(1 / sample_rate_hz, 10e-6)
    assert sweep.chirp_time_s + 14e6 / sweep.rate_hz_per_s == pytest.approx(passes_s, abs=1e-4)


def test_a_sweep_is_found_across_gaps_and_silence():
    signal = chirp(300_000, 100e3, 14e6, 50e3, 278.5, [(0, 60)]) + noise(300_000, 100e3, 1)
    signal[:30_000] = 0
    lost = [(100_000, 110_000), (150_000, 205_000)]
    (sweep,) = survey(*blocks_of(as_parts(signal), 100e3, 14e6, 0, lost)).sweeps
    assert (sweep.rate_hz_per_s, sweep.chirp_time_s) == pytest.approx((50e3, -278.5), abs=1e-4)


@pytest.mark.parametrize("rate_hz", [12_000, 20_250])
def test_a_kiwisdrs_narrow_band_gives_one_named_sweep(tmp_path, ionosonde, rate_hz):
    path = recording(tmp_path, 376, seconds=10, rate_hz=rate_hz, snr_db_hz=55)
    (entry,) = ionosonde("detect", path, "--json").json
    assert (entry["rate_hz_per_s"], entry["transmitter"]) == (100e3, "Cyprus")
    assert arrival_s(entry) == pytest.approx(240.011, abs=2e-5)
    path = recording(tmp_path, 379, seconds=4, rate_hz=rate_hz)
    (entry,) = ionosonde("detect", path, "--rates-hz-per-s", 100e3, "--json").json
    assert arrival_s(entry) == pytest.approx(240.011, abs=2e-5)


def test_an_off_air_recording_of_a_time_signal_holds_no_sweep(ionosonde):
    outcome = ionosonde("detect", shared_data("20200813T065220Z_77500_HB9ODP_iq.wav"), "--json")
    assert (outcome.status, outcome.json) == (0, [])
    assert re.search(r"30\.1 s from 2020-08-13T06:52:20Z.* 25 to 1000 kHz/s", outcome.err)
    assert "Sounders use 2 to 30 MHz" in outcome.err


def test_cyprus_is_named_five_seconds_earlier_too_and_the_next_step_works(tmp_path, ionosonde):
    outcome = ionosonde("detect", recording(tmp_path, START_S - 4, chirp_time_s=235))
    assert re.search(r"13:58:55\.01[01]\d* +100\.0000 .* Cyprus", outcome.out)
    words = re.search(r"ionosonde (process .*)", outcome.err)[1].split()
    assert len(ionosonde(*words, "--out", tmp_path / "out", "--json").json["ionograms"]) == 1


def test_a_neighbour_on_a_fast_clock_is_not_given_a_known_name(tmp_path, ionosonde):
    path = recording(tmp_path, START_S - 1, START_S + 1, chirp_time_s=238)
    outcome = ionosonde("detect", path, "--time-uncertainty-s", 2, "--json")
    (entry,) = outcome.json
    assert arrival_s(entry) == pytest.approx(240.011, abs=1e-4)
    assert (entry["transmitter"], entry["time_uncertainty_s"]) == (None, 2)
    assert "cannot tell one transmitter from another" in outcome.err


@pytest.mark.parametrize(
    ("heard_s", "uncertainty_s", "name"),
    [
        (240.011, None, "Cyprus"),
        (240.3, None, None),
        (240.3, 0.3, "Cyprus"),
        (239.8, 0.3, "Cyprus"),
        (240.6, 0.3, None),
        (240.011, 0.5, None),
    ],
)
def test_a_name_needs_a_time_that_tells_one_second_from_the_next(heard_s, uncertainty_s, name):
    match = identify(load_transmitters(), 100e3, ORIGIN_S + exact(heard_s), 14e6, uncertainty_s)
    assert (match and match[0].name) == name


def test_exchanged_i_and_q_are_noticed_even_beside_their_image(tmp_path, ionosonde):
    path = recording(tmp_path, snr_db_hz=70, change=lambda z: swapped(z + 0.03 * z.conj()))
    outcome = ionosonde("detect", path, "--json")
    assert outcome.json == []
    assert "--swap-iq" in outcome.err
    outcome = ionosonde("detect", path, "--swap-iq", "--json")
    (entry,) = outcome.json
    assert (entry["transmitter"], arrival_s(entry)) == ("Cyprus", pytest.approx(240.011, abs=1e-4))
    assert "probably exchanged" not in outcome.err


def test_listed_rates_may_be_negative_and_exclude_the_others(tmp_path, ionosonde):
    path = recording(tmp_path, change=np.conj)
    (entry,) = ionosonde("detect", path, "--rates-hz-per-s", 5e4, "-100e3", "--json").json
    # It passes 14.1 MHz at the same moment as the upward sweep, and reaches 0 Hz 141 s later.
    assert (entry["rate_hz_per_s"], arrival_s(entry)) == pytest.approx((-1e5, 522.011), abs=1e-4)
    outcome = ionosonde("detect", recording(tmp_path), "--rates-hz-per-s", 5e4, "--json")
    assert outcome.json == []
    assert "--rates-hz-per-s 100000" in outcome.err
    assert "-29.4e3" in ionosonde("detect", path, "--rates-hz-per-s=-29.4").err


@pytest.mark.parametrize(("rate", "options"), [(-29405, ["--rates-hz-per-s=-29405"]), (50000, [])])
def test_a_sea_radar_is_listed_apart_and_is_no_sounder(tmp_path, ionosonde, rate, options):
    path = recording(tmp_path, seconds=4, sweep_hz_per_s=rate, period_s=1)
    outcome = ionosonde("detect", path, *options)
    head, row = outcome.out.splitlines()
    assert head.startswith("radar")
    assert (float(row.split()[1]), row[-9:]) == (pytest.approx(rate / 1e3, abs=0.01), "every 1 s")
    assert "--swap-iq" not in outcome.err
    assert ionosonde("detect", path, *options, "--json").json == []


def test_a_steep_trace_that_bends_is_not_taken_for_another_rate():
    # The delay grows by 0.5 ms over 300 kHz, and ever faster, as below a critical frequency.
    time_s = np.arange(900_000) / 300e3
    late_s = 0.5e-3 * (time_s / 3) ** 2
    turns = np.cumsum(110e3 * (time_s - 1.5 - late_s)) / 300e3
    signal = 100 * np.exp(2j * np.pi * turns) * (abs(time_s - 1.5) < 1.3) + noise(900_000, 300e3, 1)
    (sweep,) = survey(*blocks_of(as_parts(signal), 300e3, 7e6, 0)).sweeps
    assert sweep.rate_hz_per_s == 110e3
