"""The injected pulse on a real antenna: under stations, in any shape, and with edges missed."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from receiver import InputError, read_ionogram
from receiver.radios.holdback import Holdback
from receiver.radios.injected import InjectedPps
from receiver.settings.simulation import Arcing, Pulse, Simulation, SwitchingSupply
from receiver.settings.timing import Timing
from receiver.simulator.interference import Interference
from receiver.simulator.pulse import Pulses
from tests.radios.scenarios import DELAY_S
from tests.radios.stations import Antenna, Station, broadcasts, column_errors, draw_station
from tests.radios.virtual import World
from tests.support import (
    EPOCH_S,
    as_parts,
    blocks_of,
    chirp,
    noise,
    peak,
    sounder,
    write_sigmf,
    write_toml,
)
from timing.instants import format_instant
from timing.mapping import TimeMapping

RATE_HZ, START_S = 40_000, 0.3


def quiet(seconds=9, rate_hz=RATE_HZ):
    return noise(seconds * rate_hz, rate_hz, 1 / rate_hz)


def with_edges(wave, width_s, missed=(), sign=1, rate_hz=RATE_HZ, level_db=30):
    """`missed` holds (second, whether the edge trails)."""
    for second in range(1, len(wave) // rate_hz):
        for trails in {False, width_s is not None}:
            at = (second + (width_s if trails else 0) - START_S) * rate_hz
            near = np.arange(int(at) - 16, int(at) + 17)
            if (second, trails) not in missed:
                height = sign * (-1) ** trails * 10 ** (level_db / 20)
                wave[near] += height * np.sinc(0.8 * (near - at))
    return wave


def timed(wave, late_s=0.002, bound_s=0.005, rate_hz=RATE_HZ, **timing):
    """The blocks of a live stream whose coarse clock is late, and the stage's status."""
    stream, blocks = blocks_of(as_parts(wave), rate_hz, 14e6, START_S + late_s)
    pulses = InjectedPps(stream, Timing(**{"source": "injected_pps", **timing}))
    holdback, coarse = Holdback(pulses), replace(blocks[0].mapping, uncertainty_s=bound_s)
    items = [*(replace(block, mapping=coarse) for block in blocks), None]
    return [block for item in items for block in holdback.push(item)], pulses.status()


def errors_s(blocks, rate_hz=RATE_HZ):
    """The true and the stated error of each block's time."""
    true_s = [abs(float(block.start_s) - START_S - block.index / rate_hz) for block in blocks]
    return np.array(true_s), np.array([block.mapping.uncertainty_s for block in blocks])


def assert_exact(blocks, rate_hz=RATE_HZ):
    true_s, stated_s = errors_s(blocks, rate_hz)
    assert {block.mapping.source for block in blocks} == {"injected_pps"}
    assert np.all(true_s < stated_s)
    assert np.median(stated_s) < 3 / rate_hz


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("width_s", [10e-6, 60e-6, 250e-6, 0.003, 0.1, 0.5, 0.9])
def test_the_leading_edge_is_found_at_any_width_and_polarity(width_s, sign):
    blocks, status = timed(with_edges(quiet(7), width_s, sign=sign))
    assert_exact(blocks)
    if width_s > 100e-6:
        assert status["pulse_width_s"] == pytest.approx(width_s, abs=0.5 / RATE_HZ)


@pytest.mark.parametrize(
    "missed",
    [
        [(1, False)],
        [(1, False), (2, False)],
        [(6, False), (7, False)],
        [(5, True), (6, False), (6, True), (7, False), (7, True)],
    ],
)
@pytest.mark.parametrize("width_s", [250e-6, 0.1, 0.5])
def test_missed_edges_neither_move_time_nor_count_as_lost_samples(width_s, missed):
    blocks, status = timed(with_edges(quiet(), width_s, missed))
    assert_exact(blocks)
    assert (status["silent_losses"], sum(block.count for block in blocks)) == (0, 9 * RATE_HZ)


@pytest.mark.parametrize(("width_s", "late_s"), [(0.1, -0.09), (0.5, 0.3), (0.9, 0.08)])
def test_where_the_edge_cannot_be_told_the_uncertainty_spans_both(width_s, late_s):
    blocks, _ = timed(with_edges(quiet(7), width_s), late_s, bound_s=0.4)
    true_s, stated_s = errors_s(blocks)
    assert np.all(true_s < stated_s)
    assert stated_s == pytest.approx(min(width_s, 1 - width_s), abs=1e-3)
    assert "which edge" in blocks[0].mapping.warnings[-1]


@pytest.mark.parametrize(("width_s", "late_s"), [(0.1, -0.09), (0.9, 0.08)])
def test_the_width_setting_tells_the_edges_apart(width_s, late_s):
    assert_exact(timed(with_edges(quiet(7), width_s), late_s, 0.4, pps_width_s=width_s)[0])


def test_a_wrong_width_setting_is_reported_and_does_no_harm():
    blocks, _ = timed(with_edges(quiet(7), 0.1), pps_width_s=0.2)
    assert_exact(blocks)
    assert "pps_width_s" in blocks[20].mapping.warnings[-1]


@pytest.mark.parametrize(("sign", "polarity"), [(1, "positive"), (-1, "negative")])
def test_the_sign_tells_the_edges_apart_in_real_samples_only(sign, polarity):
    wave = with_edges(quiet(7), 0.5, sign=sign)
    assert_exact(timed(wave.real, 0.3, 0.4, pps_polarity=polarity)[0])
    with pytest.raises(InputError, match="only in real samples"):
        timed(wave, pps_polarity=polarity)


def test_trailing_edges_alone_are_not_taken_for_the_second():
    wave = with_edges(quiet(), 0.1, [(second, False) for second in range(9)])
    true_s, stated_s = errors_s(timed(wave)[0])
    assert np.all(true_s < stated_s)
    true_s, stated_s = errors_s(timed(wave, pps_width_s=0.1)[0])
    assert true_s.max() < 1 / RATE_HZ


def test_a_short_pulses_leading_edge_is_taken_up_when_it_shows():
    wave = with_edges(quiet(10), 250e-6, [(second, False) for second in range(5)])
    blocks, status = timed(wave)
    assert_exact(blocks)
    assert status["pulse_width_s"] == pytest.approx(250e-6, abs=5e-6)


def test_an_edge_that_the_converter_clips_hard_states_its_width():
    wave = with_edges(quiet(7), 0.1, level_db=55)
    true_s, stated_s = errors_s(timed(wave.real.clip(-20, 20) + 1j * wave.imag.clip(-20, 20))[0])
    assert np.all(true_s < stated_s)
    assert stated_s.max() < 20 / RATE_HZ


def test_steady_signs_show_which_edge_came_after_a_loss():
    wave = with_edges(quiet(10), 0.1, [(second, False) for second in range(7, 10)])
    blocks, status = timed(np.delete(wave, np.s_[260_000:260_040]))
    assert status["silent_losses"] == 1
    assert_exact(blocks)
    assert blocks[-1].end_index == len(wave)


def test_a_step_on_the_pulses_own_channel_is_timed():
    time_s = START_S + np.arange(7 * RATE_HZ) / RATE_HZ
    level = np.clip(np.minimum((time_s + 0.5) % 1 - 0.5, 0.2 - time_s % 1) * RATE_HZ + 0.5, 0, 1)
    assert_exact(timed(np.stack([quiet(7), quiet(7) + 100 * level]), pps_channel=1)[0])


@pytest.mark.parametrize(
    ("shape", "interference"),
    [
        ({}, {"arcing": [Arcing(sparks=1, level_db=26, drift_hz=0)]}),
        ({"ringing_s": 100e-6, "ringing_db": 0, "ringing_offset_hz": 2e4}, {"arcing": [Arcing()]}),
        (
            {"clipped_db": 10},
            {"switching_supply": [SwitchingSupply(switching_hz=2e3, level_db=30)]},
        ),
    ],
)
def test_a_25_db_pulse_is_timed_under_stations_50_db_stronger(shape, interference):
    rate_hz, wave = 200_000, quiet(8, 200_000)
    wave += np.resize(broadcasts(rate_hz, 5, 75, np.random.default_rng(1), 2**16), len(wave))
    Interference(Simulation(**interference), rate_hz, 14e6).add_to(wave, 0, 1.0)
    truth = TimeMapping(0, Fraction(START_S), Fraction(rate_hz), "truth")
    Pulses(Pulse(width_s=0.1, mixed=True, **shape), 10 ** (25 / 20), 0).add_to(
        wave, 0, truth, 70.13
    )
    true_s, stated_s = errors_s(timed(wave, rate_hz=rate_hz)[0], rate_hz)
    assert np.all(true_s < stated_s)
    assert np.median(true_s) < 1 / rate_hz
    # Ringing widens an edge by a few samples, half of which is stated.
    assert np.median(stated_s) < (5 if "ringing_s" in shape else 3) / rate_hz


@pytest.mark.parametrize("per_s", [4, 100])
def test_impulses_that_keep_perfect_time_are_no_pulse(per_s):
    wave = quiet()
    wave[:: RATE_HZ // per_s] += 40
    assert timed(wave.copy())[1]["pulses"] == 0
    blocks, status = timed(with_edges(wave, 0.1037, [(6, False), (6, True)]), late_s=0.0)
    assert (status["silent_losses"], np.all(np.less(*errors_s(blocks)))) == (0, True)


def test_a_switching_supply_that_keeps_perfect_time_is_no_pulse():
    wave = quiet()
    wave[::25] += 56 * noise(len(wave) // 25, 1, 1, seed=1)
    assert timed(wave, bound_s=None)[1]["pulses"] == 0


@pytest.mark.parametrize("bound_s", [0.005, None])
def test_bursts_that_recur_each_second_are_no_pulse_unless_one_is_promised(bound_s):
    """A supply that skips cycles in a fixed rhythm leaves lone bursts of random height."""
    wave, rng = quiet(12), np.random.default_rng(2)
    places = (
        rng.choice(np.arange(200, RATE_HZ, 200), 12, replace=False)[:, None]
    ) + RATE_HZ * np.arange(12)
    wave[places.ravel()] += 56 * noise(places.size, 1, 1, seed=1)
    blocks, _ = timed(wave, bound_s=bound_s, source="auto")
    assert "injected_pps" not in {block.mapping.source for block in blocks}


def test_taking_the_pulse_out_leaves_the_stations_whole():
    rate_hz, floor = 200_000, quiet(6, 200_000)
    stations = np.resize(broadcasts(rate_hz, 4, 70, np.random.default_rng(2), 2**16), len(floor))
    wave = with_edges(floor + stations, 0.1, rate_hz=rate_hz, level_db=40)
    blocks, _ = timed(wave, rate_hz=rate_hz)
    left = np.concatenate([block.samples[0] @ [1, 1j] for block in blocks]) - stations - floor
    # The part of each edge that lies under the stations stays. A hole of one sample would be 70 dB.
    assert np.sum(np.abs(left) ** 2) / 10 < 0.5 * 10 ** (40 / 10)


@pytest.mark.parametrize(
    ("width_s", "missed", "carriers"),
    [(0.1, [], 8), (0.5, [(1, False)], 0), (0.1, [(6, False), (7, False)], 0)],
    ids=["under stations", "half a second wide", "leading edges missed"],
)
def test_process_times_a_recording_whose_stamp_is_late(
    ionosonde, tmp_path, width_s, missed, carriers
):
    rate_hz, rng = 200_000, np.random.default_rng(3)
    wave = with_edges(quiet(9, rate_hz), width_s, missed, rate_hz=rate_hz)
    wave += chirp(len(wave), rate_hz, 14e6, 100e3, 133 + START_S, [(0.0095, 0.4)])
    if carriers:
        wave += np.resize(broadcasts(rate_hz, carriers, 45, rng, 2**16), len(wave))
    stamp = format_instant(EPOCH_S + 133 + Fraction("0.302"))
    capture = {"sample_start": 0, "frequency": 14e6, "datetime": stamp}
    meta = write_sigmf(tmp_path / "a", as_parts(wave * 1e-4), "cf32_le", rate_hz, [capture])
    entry = sounder(start_hz=13.9e6, stop_hz=14.1e6, min_delay_s=0.008, max_delay_s=0.013)
    sections = {"station": {"name": "rx"}, "timing": {"source": "injected_pps"}}
    config = write_toml(tmp_path / "a.toml", sounder=[entry], **sections)
    words = "--config", config, "--out", tmp_path, "--time-uncertainty-s", 0.005, "--json"
    outcome = ionosonde("process", meta, *words)
    ionogram = read_ionogram(*outcome.json["ionograms"])
    delay_s, snr_db = peak(ionogram, 1)
    assert abs(delay_s - 0.0095) < ionogram.variables["time_uncertainty_s"].values[1] < 60e-6
    assert (ionogram.attributes["time_source"], snr_db > 35) == ("injected_pps", True)
    assert "lost" not in outcome.err
    assert ionogram.variables["valid_fraction"].values[1] == 1


def test_a_tuning_without_the_pulse_costs_only_its_own_columns():
    # An Airspy HF+ at an eighth of its rate and the sweep's: each retune loses a transfer.
    sweep = {"rate_hz_per_s": 12.5e3, "start_hz": 625e3, "stop_hz": 950e3, "chirp_time_s": -42}
    entry = sounder(**sweep, step_hz=6250, window_s=1)
    world = World(96e3, rays=[(entry, DELAY_S)], lost_on_tuning=384)
    antenna = Antenna(Pulse(level_db=35, width_s=0.1), hidden_s=(18.5, 26.5))
    run = Station(world, antenna, entry, {}, {"source": "injected_pps"}, {}, 35).run()
    (ionogram,), (true_s, stated_s) = run.ionograms, column_errors(run)
    assert len(true_s) >= 50
    assert np.all(true_s < stated_s)
    assert true_s.max() < 30e-6
    assert 10 <= np.sum(stated_s > 1e-3) <= 16
    assert np.median(stated_s) < 30e-6
    assert ionogram.attributes["time_source"] == "injected_pps"
    assert not ionogram.attributes["delay_is_relative"]
    assert ionogram.attributes["time_uncertainty_s"] == pytest.approx(stated_s.max())


def test_seeded_stations_state_their_errors_truly():
    # The last has a half-second pulse that both rings and clips, so that each edge has many peaks.
    runs = [draw_station(seed, 13).run() for seed in (3, 5, 1010)]
    true_s, stated_s = np.hstack([column_errors(run) for run in runs])
    assert not any(run.radio.status()["radio"]["silent_losses"] for run in runs)
    assert len(true_s) > 55
    assert np.all(true_s <= stated_s)
    assert np.median(true_s) < 3e-6
