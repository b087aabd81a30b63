import numpy as np
import pytest

from timing.repeats import find_repeats

DAY_S = 1_800_000_000


def heard(period_s, phase_s, cycles, share, rng):
    times_s = DAY_S + phase_s + period_s * np.arange(cycles) + rng.uniform(0, 0.003, cycles)
    return times_s[rng.random(cycles) < share].tolist()


@pytest.mark.parametrize(
    "schedules",
    [
        [(300, 240.005), (300, 245.005)],
        [(450, 17.048), (450, 107.048), (450, 287.048), (450, 377.048)],
        [(60, 54.002), (720, 33.03), (12.5, 3.31)],
    ],
)
def test_interleaved_schedules_are_told_apart_despite_misses_and_strays(schedules):
    rng = np.random.default_rng(4)
    times_s = [t for period_s, phase_s in schedules for t in heard(period_s, phase_s, 20, 0.8, rng)]
    times_s += (DAY_S + rng.uniform(0, 9000, 15)).tolist()
    found = sorted((r.period_s, r.chirp_time_s) for r in find_repeats(times_s))
    assert np.array(found) == pytest.approx(np.array(sorted(schedules)), abs=0.002)


def test_chance_times_make_no_schedule():
    assert find_repeats((DAY_S + np.random.default_rng(5).uniform(0, 86400, 200)).tolist()) == []


def test_two_sweeps_are_not_yet_a_schedule():
    assert find_repeats([DAY_S, DAY_S + 60]) == []
    assert find_repeats([DAY_S, DAY_S + 60, DAY_S + 120])[0].period_s == 60
