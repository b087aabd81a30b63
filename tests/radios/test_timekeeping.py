"""The radio's time and its recovery, in simulated time. Numbered failures befell real stations."""

import numpy as np
import pytest

from receiver.ionogram import Missed
from tests.radios.scenarios import DELAY_S, delay_errors, following, kept, timed_by
from tests.radios.virtual import Crystal, Host, Run, World
from tests.support import EPOCH_S, peak, sounder
from timing.gps import GpsReport

RATE_HZ = 50e3
NARROW = sounder(period_s=1, start_hz=9.985e6, stop_hz=10.015e6, window_s=0.25)
PULSE = ((0, 100),)


def slow(timing=None, radio=None, gps=None, **world):
    world = World(RATE_HZ, rays=[(NARROW, DELAY_S)], **world)
    return Run(world, [NARROW], {"center_frequency_hz": 10e6, **(radio or {})}, timing, gps)


def error_s(ionogram):
    return peak(ionogram, 0)[0] - DELAY_S


def seconds_behind(run):
    """Whole seconds by which the newest block's time lags the truth."""
    return round(EPOCH_S + run.world.host.now_s - float(run.blocks[-1].end_s))


@pytest.mark.parametrize(("source", "limit_s"), [("hardware_pps", 1e-6), ("injected_pps", 5e-6)])
def test_pulses_correct_a_drifting_crystal_and_a_wrong_host_clock(source, limit_s):
    run = timed_by(source, 44)
    assert {ionogram.attributes["time_source"] for ionogram in run.ionograms} == {source}
    assert delay_errors(run, after_s=24)[0].max() < limit_s
    errors_s, stated_s = delay_errors(run)
    assert np.mean(errors_s <= stated_s) >= 0.95
    assert np.median(stated_s) < 10e-6


def test_host_time_is_as_wrong_as_the_host_clock_and_says_so():
    errors_s, stated_s = delay_errors(timed_by("host", 20))
    assert 0.08 < np.median(errors_s) < 0.12
    assert np.all(errors_s <= stated_s)
    assert stated_s[-1] < 0.15


def test_a_narrow_radio_follows_the_sweep():
    run = following(5.8e6)
    (ionogram,) = run.ionograms
    assert run.radio.status()["radio"]["retunes"] >= 2
    assert ionogram.attributes["complete"]
    assert min(kept(ionogram)) > 0.95
    # The radio gives 50 dB of garbage while it settles.
    assert np.ptp(ionogram.variables["noise_db"].values) < 3


def test_samples_that_a_retune_loses_shift_nothing_and_cost_little():
    # As an Airspy HF+ at 768 kS/s and 100 kHz/s: a retune every 6 s loses 2.7 ms.
    entry = sounder(start_hz=1e6, stop_hz=1.3e6, rate_hz_per_s=12.5e3, chirp_time_s=-70)
    world = World(96e3, rays=[(entry, DELAY_S)], edges=PULSE, lost_on_tuning=256)
    run = Run(world, [entry], timing={"source": "injected_pps"}).until(37).finish()
    (ionogram,), status = run.ionograms, run.radio.status()["radio"]
    assert status["retunes"] >= 3
    assert (status["silent_losses"], len(world.openings)) == (0, 1)
    assert ionogram.attributes["time_source"] == "injected_pps"
    assert ionogram.variables["valid_fraction"].values.mean() > 0.97
    errors_s = [peak(ionogram, i)[0] - DELAY_S for i in range(len(ionogram.frequency_hz))]
    assert np.abs(errors_s).max() < 20e-6


def test_the_sweep_of_lower_priority_is_missed_with_the_reason():
    def entry(name, start_hz, priority):
        keys = sounder(name=name, start_hz=start_hz, stop_hz=start_hz + 200e3, priority=priority)
        return {**keys, "window_s": 0.2, "chirp_time_s": 2 - start_hz / 100e3}

    entries = [entry("minor", 5e6, 0), entry("major", 9e6, 1)]
    run = Run(World(100e3), entries).until(5).finish()
    assert [(i.attributes["sounder"], i.attributes["complete"]) for i in run.ionograms] == [
        ("major", 1)
    ]
    (missed,) = [product for product in run.products if isinstance(product, Missed)]
    assert missed.attributes["sounder"] == "minor"
    assert "following major" in missed.reason


@pytest.mark.parametrize(
    ("world", "source"),
    [
        ({"stamps": "pps", "edges": PULSE}, "hardware_pps"),
        ({"edges": PULSE}, "injected_pps"),
        ({}, "host"),
    ],
)
def test_auto_takes_the_best_source_and_lightning_is_none(world, source):
    assert slow(lightning_per_s=10, **world).until(12).mapping.source == source


def test_failure_1_a_host_clock_on_the_wrong_second_loses_to_the_gps():
    host = Host(error_s=1.0)
    fix = GpsReport("fix", leap_seconds=18, offset_s=EPOCH_S, uncertainty_s=0.4)
    run = slow({"look_ahead_s": 0}, gps=lambda: fix, host=host, stamps="pps").until(6)
    assert seconds_behind(run) == 0
    assert run.mapping.warnings == ("the host clock differs from gpsd by +1 s",)


def test_a_leap_second_renumbers_the_pulses_and_breaks_the_phase():
    host = Host(leap_announced=True, epoch_s=EPOCH_S // 86400 * 86400 - 6)
    run = slow({"look_ahead_s": 0}, host=host, stamps="pps").until(6)
    before = run.blocks[-1]
    host.error_s = -1
    after = run.until(9).blocks[-1]
    assert after.start_s - before.mapping.instant_of(after.index) == pytest.approx(-1, abs=1e-5)
    assert after.coherence != before.coherence
    assert "a leap second has just passed" in after.mapping.warnings


def test_an_unsynchronised_host_that_is_stepped_does_not_renumber_the_pulses():
    run = slow({"look_ahead_s": 0}, stamps="pps").until(5)
    run.world.host.error_s, run.world.host.bound_s = 3, None
    assert seconds_behind(run.until(10)) == 0
    assert "the host clock was stepped" in run.mapping.warnings


def test_failure_3_without_pps_it_neither_waits_for_ever_nor_keeps_quiet():
    run = slow({"source": "hardware_pps"}, stamps="pps", pulsing=False).until(6)
    attributes = run.ionograms[-1].attributes
    assert (attributes["time_source"], attributes["time_warnings"]) == (
        "host",
        "no valid PPS reaches the radio",
    )
    run.world.pulsing = True
    assert run.until(15).mapping.source == "hardware_pps"


@pytest.mark.parametrize("how", ["the pulse stops", "the fix is lost"])
def test_failure_4_a_lost_gps_shows_as_holdover_whose_error_bars_grow(how):
    state = ["fix"]
    run = slow(gps=lambda: GpsReport(state[0]), stamps="pps").until(25)
    locked_s = run.mapping.uncertainty_s
    if how == "the pulse stops":
        run.world.pulsing = False
    else:
        state[0], run.world.pps_shift_s = "no_fix", 0.001
    last = run.until(60).ionograms[-1]
    assert "holdover" in last.attributes["time_warnings"]
    assert abs(error_s(last)) < last.attributes["time_uncertainty_s"] > 10 * locked_s


@pytest.mark.parametrize(
    ("world", "fault"),
    [
        ({"rate_factor": 0.5}, "arrive at 50% of the rate"),
        ({"rate_factor": 2}, "arrive at 200% of the rate"),
        ({"stamps": "pps", "clock_factor": 0.5}, "run slower than its samples"),
        ({"stamps": "pps", "clock_factor": 2}, "arrive at 200% of the rate"),
    ],
)
def test_failure_5_a_clock_at_half_or_double_rate_is_a_fault(world, fault, caplog):
    run = slow(**world).until(14)
    assert fault in caplog.text
    assert all(block.mapping.source == "host" for block in run.blocks)


def test_failure_6_lost_samples_are_a_gap_that_shifts_nothing():
    run = slow({"look_ahead_s": 0}, stamps="pps").until(10)
    run.world.faults = ["overflow", 0, 0, 777]
    run.until(14)
    delivered = sum(block.count for block in run.blocks)
    assert run.blocks[-1].end_index - run.blocks[0].index - delivered == 12345 + 777
    assert len(run.world.openings) == 1
    assert abs(error_s(run.ionograms[-1])) < 5e-6


@pytest.mark.parametrize("fault", ["stall", "jump"])
def test_failure_7_a_dead_stream_or_a_jumping_clock_is_reopened_and_timed_afresh(fault):
    run = slow({"look_ahead_s": 0}, stamps="pps").until(8)
    run.world.faults = [fault]
    run.until(22)
    assert len(run.world.openings) == 2
    assert (run.mapping.source, seconds_behind(run)) == ("hardware_pps", 0)
    assert abs(error_s(run.ionograms[-1])) < 5e-6
    first, last = run.blocks[0], run.blocks[-1]
    assert (last.index - first.index) / RATE_HZ == pytest.approx(
        last.start_s - first.start_s, abs=1.01
    )


def test_an_unplugged_radio_is_tried_ever_less_often_and_every_sweep_is_accounted_for():
    run = slow().until(4)
    run.world.unplugged = True
    run.until(100)
    assert np.diff(run.world.openings)[1:] == pytest.approx([0.5, 1, 2, 4, 8, 16, 30, 30], abs=0.15)
    run.world.unplugged = False
    run.until(130)
    outcomes = [p for p in run.products if isinstance(p, Missed)] + run.ionograms
    assert len({outcome.attributes["chirp_time"] for outcome in outcomes}) == len(outcomes) >= 128
    assert run.radio.status()["radio"]["fault"] is None


def test_the_host_clock_reveals_a_large_silent_loss(caplog):
    run = slow().until(10)
    run.world.faults = [round(0.2 * RATE_HZ)]
    run.until(16)
    assert "lost unreported: the count is 200 ms out" in caplog.text
    assert len(run.world.openings) == 1


@pytest.mark.parametrize("edges", [PULSE, ((0, 100), (0.1, -100))])
@pytest.mark.parametrize("at_s", [12.03, 12.5])
def test_an_injected_pulse_reveals_a_small_silent_loss_and_nothing_is_misplaced(edges, at_s):
    run = slow({"source": "injected_pps"}, edges=edges).until(at_s)
    run.world.faults = [50]
    run.until(20).finish()
    assert run.radio.status()["radio"]["silent_losses"] == 1
    assert len(run.ionograms) >= 15
    # The 50 samples would be 1 ms.
    assert max(abs(error_s(ionogram)) for ionogram in run.ionograms[3:]) < 50e-6
    first, last = run.blocks[0], run.blocks[-1]
    true_s = [Crystal().true_s(i / RATE_HZ + 0.37) for i in (first.index, last.index)]
    assert float(last.start_s - first.start_s) == pytest.approx(np.diff(true_s)[0], abs=1e-5)


def test_both_edges_of_the_pulse_are_blanked():
    run = slow({"source": "injected_pps"}, edges=((0, 100), (0.1, -100))).until(9)
    assert max(np.abs(block.samples).max() for block in run.blocks[10:]) < 5 * run.world.gain
    assert sum(block.missing for block in run.blocks) < 0.005 * RATE_HZ * 9


def test_a_pulse_on_a_second_channel_costs_the_first_nothing():
    timing = {"source": "injected_pps", "pps_channel": 1}
    run = slow(timing, edges=PULSE, channels=2, pulse_channel=1).until(15)
    assert {(len(block.samples), block.missing) for block in run.blocks} == {(1, 0)}
    assert abs(error_s(run.ionograms[-1])) < 10e-6


def test_fixed_delays_move_the_echo_as_they_should():
    timing = {"receiver_delay_s": 300e-6, "pps_delay_s": 100e-6}
    assert error_s(slow(timing, stamps="pps").until(16).ionograms[-1]) == pytest.approx(
        -200e-6, abs=3e-6
    )
    # The injected pulse went through the receiver too.
    assert error_s(slow(timing, edges=PULSE).until(16).ionograms[-1]) == pytest.approx(
        100e-6, abs=10e-6
    )


def test_an_upconverter_does_not_share_the_crystals_error():
    radio = {"converter_offset_hz": 125e6, "converter_uncertainty_ppm": 0}
    run = slow(radio=radio, stamps="pps", converter_hz=125e6, crystal=Crystal(20e-6, 0, ()))
    last = run.until(25).ionograms[-1]
    # Uncorrected, 20 ppm of 125 MHz would be 25 ms.
    assert abs(error_s(last)) < last.attributes["time_uncertainty_s"] < 30e-6


def test_clipping_is_counted_and_unvarying_samples_are_no_samples():
    run = slow({"source": "host"}, gain=32768 * 0.98, crystal=Crystal(0, 0, ()))
    run.world.rays.clear()
    run.until(4)
    # Each part has a variance of a half, so it lies within 1 with the probability erf(1).
    share = run.radio.status()["radio"]["clipped_samples"] / sum(b.count for b in run.blocks)
    assert share == pytest.approx(1 - 0.8427**2, abs=0.01)
    run.world.gain = 0
    assert run.until(5).blocks[-1].missing == run.blocks[-1].count


def test_auto_does_not_take_a_strong_sweep_that_starts_every_second_for_the_pulse():
    assert slow(ray_amplitude=30).until(10).mapping.source == "host"
