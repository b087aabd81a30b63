"""A host that pauses or delivers late costs a gap and a recount, and never the radio."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from tests.radios.pauses import PausedRadio, airspy_station, lost_columns
from tests.radios.scenarios import DELAY_S
from tests.radios.virtual import Crystal, Host, Run, VirtualRadio, World
from tests.support import EPOCH_S, peak, sounder

RATE_HZ = 48e3
NARROW = sounder(period_s=1, start_hz=9.985e6, stop_hz=10.015e6, window_s=0.25)
SELDOM = {**NARROW, "period_s": 600}


class NumberedRadio(PausedRadio):
    """Each sample's I is its own number, from which its true time follows."""

    def read(self, samples):
        count, _ = super().read(samples)
        samples[0, :count, 0] = np.arange(self.next - count, self.next) / 1024
        return count, None


def host_timed(seconds, **troubles):
    """The run, and for each block its first sample's number, its error and the stated bound."""
    world = World(RATE_HZ, host=Host(bound_s=0.001), crystal=Crystal(0, 0, ()), gain=1)
    radio, device = {"center_frequency_hz": 10e6}, partial(NumberedRadio, **troubles)
    run, rows = Run(world, [SELDOM], radio, {"source": "host"}, device=device), []
    while world.host.now_s < seconds:
        known = len(run.blocks)
        run.until(world.host.now_s + 1e-6)
        for block in run.blocks[known:]:
            numbers = 1024 * block.samples[0, :, 0].astype(float)
            assert np.ptp(numbers) == block.count - 1, "a block spans a loss"
            error_s = float(block.start_s - EPOCH_S) - numbers[0] / RATE_HZ
            rows.append((numbers[0], error_s, block.mapping.uncertainty_s))
    return run, *np.array(rows).T


@pytest.mark.parametrize(("pause_s", "silent"), [(0.04, False), (0.04, True), (3, False)])
def test_a_pause_is_a_gap_whose_length_is_known_within_the_stated_bound(pause_s, silent):
    run, numbers, errors_s, stated_s = host_timed(13, pause_s=pause_s, every_s=4, silent=silent)
    assert len(run.world.openings) == 1
    assert np.all(np.abs(errors_s) < stated_s)
    seams = [i for i, (a, b) in enumerate(pairwise(run.blocks)) if a.epoch != b.epoch]
    assert len(seams) == run.radio.status()["radio"]["recounts"] >= 2
    for at in seams:
        before, after = run.blocks[at : at + 2]
        gap_s = (numbers[at + 1] - numbers[at] - before.count) / RATE_HZ
        assert gap_s < pause_s + 0.1
        assert (
            abs((after.index - before.end_index) / RATE_HZ - gap_s) < after.recount_error_s < 0.03
        )


@pytest.mark.parametrize(
    "late_s",
    [
        lambda s: 0.05 * (s > 4),
        lambda s: 0.05 * (4 < s < 11),
        lambda s: 0.3 * np.random.default_rng(int(s)).random() * (s > 4),
    ],
    ids=["for good", "for a while", "by fits"],
)
def test_late_deliveries_reopen_nothing_and_the_time_stays_within_its_bound(late_s):
    run, numbers, errors_s, stated_s = host_timed(20, late_s=late_s)
    assert len(run.world.openings) == 1
    assert sum(block.count for block in run.blocks) > 0.93 * np.ptp(numbers)
    assert np.all(np.abs(errors_s) < stated_s)
    if late_s(20) == 0:
        assert (stated_s[-1] < 0.02, run.mapping.warnings) == (True, ())


@pytest.mark.parametrize(
    "troubles",
    [
        {"pause_s": 0.04},
        {"pause_s": 0.04, "silent": True},
        {"late_s": lambda s: 0.05 * (s % 20 > 10)},
    ],
    ids=["overflows", "silent losses", "late deliveries"],
)
def test_an_airspy_on_a_host_that_pauses_loses_under_3_percent_of_columns(troubles):
    run = airspy_station(25, scale=1 / 8, **troubles)
    # One delay cell, at an eighth of the sweep's rate.
    lost, total = lost_columns(run, 80e-6)
    # The pulse shows that late samples are all there.
    assert (run.radio.status()["radio"]["recounts"] >= 2) == ("pause_s" in troubles)
    assert (len(run.world.openings), lost < 0.03 * total) == (1, True)


def test_late_deliveries_with_timestamps_lose_nothing():
    class Late(VirtualRadio):
        def read(self, samples):
            result = super().read(samples)
            sampled_s = self.next / RATE_HZ
            self.world.host.now_s = max(self.world.host.now_s, sampled_s + 0.4 * (sampled_s > 5))
            return result

    run = Run(
        World(RATE_HZ, stamps="pps"), [SELDOM], {"center_frequency_hz": 10e6}, device=Late
    ).until(16)
    assert (len(run.world.openings), run.mapping.source) == (1, "hardware_pps")
    assert all(a.end_index == b.index for a, b in pairwise(run.blocks))


def test_a_host_that_can_never_keep_up_is_a_fault_that_says_so(caplog):
    host_timed(4, pause_s=0.03, every_s=0.035)
    assert "cannot keep up with the radio" in caplog.text


@pytest.mark.parametrize(
    ("radio", "heard"),
    [({}, False), ({"swap_iq": True}, True)],
)
def test_swap_iq_mends_a_radio_that_delivers_q_first(radio, heard):
    class QFirst(VirtualRadio):
        def read(self, samples):
            count, time_ns = super().read(samples)
            samples[:, :count] = samples[:, :count, ::-1].copy()
            return count, time_ns

    world = World(RATE_HZ, rays=[(NARROW, DELAY_S)], stamps="pps", crystal=Crystal(0, 0, ()))
    run = Run(world, [NARROW], {"center_frequency_hz": 10e6, **radio}, device=QFirst).until(9)
    delay_s, snr_db = peak(run.ionograms[-1], 0)[:2]
    assert (abs(delay_s - DELAY_S) < 5e-6 and snr_db > 20) == heard
