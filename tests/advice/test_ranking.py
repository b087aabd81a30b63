import numpy as np
import pytest

from propagation.advice.conditions import Arrival, conditions
from propagation.advice.modelled import modelled_arrivals
from propagation.advice.ranking import Band, Course, Interference, rank
from propagation.forecast.circuits import Link
from propagation.layers import Layer, Profile


def ray(mode, low_mhz, high_mhz, snr_db, delay_ms=7.0):
    frequency_hz = np.arange(low_mhz * 1e6, high_mhz * 1e6 + 1, 50e3)
    level = np.ones(len(frequency_hz))
    return Arrival(mode, frequency_hz, level * delay_ms / 1e3, level * snr_db, 0 * level)


def channels(*mhz):
    return [Band(str(f), f * 1e6 - 1500, f * 1e6 + 1500, 3000) for f in mhz]


def verdicts(choices):
    return [(float(choice.band.name), choice.verdict.name) for choice in choices]


def interference(*loud):
    frequency_hz = 3e3 * (np.arange(1000, 9000) + 0.5)
    level_db = np.zeros(len(frequency_hz))
    for low_mhz, high_mhz, db in loud:
        level_db[(frequency_hz > low_mhz * 1e6) & (frequency_hz < high_mhz * 1e6)] = db
    return Interference(frequency_hz, level_db, level_db, 1.0 * (level_db > 6))


def test_two_equal_rays_add_in_power_and_spread_by_half_their_distance():
    found = conditions(
        [ray("1F", 5, 20, 50), ray("2F", 5, 12, 50, 8)], np.array([1e7, 15e6, 25e6]), {}
    )
    assert list(found.rays) == [2, 1, 0]
    assert found.snr_db[:2] == pytest.approx([53.01, 50], abs=0.01)
    assert found.delay_spread_s[:2] == pytest.approx([0.5e-3, 0])
    assert list(found.dominance_db[:2]) == [0, np.inf]


def test_a_fade_is_bridged_but_a_wide_gap_is_not():
    whole = ray("1F", 5, 20, 50)
    kept = (np.abs(whole.frequency_hz - 8e6) > 0.2e6) & (np.abs(whole.frequency_hz - 15e6) > 1e6)
    broken = Arrival(
        "1F",
        whole.frequency_hz[kept],
        whole.delay_s[kept],
        whole.snr_db[kept],
        whole.spread_s[kept],
    )
    assert list(conditions([broken], np.array([8e6, 15e6]), {}).rays) == [1, 0]


@pytest.mark.parametrize(("other_db", "verdict"), [(49.5, "GOOD"), (50.5, "MULTIPATH")])
def test_a_mode_must_stand_ten_decibels_over_the_rest(other_db, verdict):
    [choice] = rank(channels(10), [ray("1F", 5, 20, 60), ray("2F", 5, 12, other_db, 8)], {})
    assert choice.verdict.name == verdict


def test_a_clean_ray_beats_a_stronger_pair_unless_it_is_too_weak():
    rays = [ray("1F", 5, 12, 60), ray("2F", 5, 12, 60, 8), ray("1E", 14, 20, 54)]
    assert verdicts(rank(channels(10, 15), rays, {})) == [(15, "GOOD"), (10, "MULTIPATH")]
    choices = rank(channels(10, 15), rays, {}, required_sir_db=25)
    assert verdicts(choices) == [(10, "MULTIPATH"), (15, "WEAK")]
    assert choices[1].sir_db == pytest.approx(54 - 10 * np.log10(3000))


def test_where_rays_must_mix_the_closer_pair_wins():
    rays = [ray("1F", 5, 20, 60), ray("2F", 5, 12, 60, 9), ray("1E", 14, 20, 56, 6.8)]
    assert verdicts(rank(channels(10, 15), rays, {})) == [(15, "MULTIPATH"), (10, "MULTIPATH")]


def test_among_clean_rays_the_ratio_to_interference_decides():
    rays = [ray("1F", 5, 12, 60), ray("1E", 14, 20, 59)]
    noisy = interference((9, 11, 5), (16.9, 17.1, 30))
    choices = rank(channels(10, 17, 15), rays, {}, noisy)
    assert verdicts(choices) == [(15, "GOOD"), (10, "GOOD"), (17, "BUSY")]
    assert choices[0].sir_db - choices[1].sir_db == pytest.approx(4)


def test_in_a_band_it_finds_the_gap_that_is_wide_enough():
    crowd = interference((14, 14.1, 30), (14.106, 14.202, 30), (14.214, 14.4, 30))
    [choice] = rank([Band("20 m", 14e6, 14.35e6, 12e3)], [ray("1F", 5, 20, 60)], {}, crowd)
    assert (choice.frequency_hz, choice.busy_fraction) == (14.208e6, 0)


def test_it_stays_clear_of_a_falling_mof():
    rays, offered = [ray("1F", 5, 20, 60)], channels(19.5, 18.5, 15, 22, 35)
    falling = {"1F": Course(20e6, 19e6, 20e6, 18e6)}
    choices = rank(offered, rays, falling, swept_hz=(3e6, 30e6))
    assert verdicts(choices) == [
        (15, "GOOD"),
        (18.5, "NEAR_MOF"),
        (19.5, "NEAR_MOF"),
        (35, "UNKNOWN"),
        (22, "CLOSED"),
    ]
    assert choices[0].mof_margin_hz == 4e6 - 1500


def test_a_rising_second_hop_spoils_a_channel_before_it_arrives():
    rays = [ray("1F", 5, 20, 60), ray("2F", 5, 12, 60, 8)]
    choices = rank(channels(13, 15), rays, {"2F": Course(12e6, 12e6, 14e6, 11e6)})
    assert verdicts(choices) == [(15, "GOOD"), (13, "MULTIPATH")]


def test_modelled_rays_lose_the_low_frequencies_by_day():
    link = Link((40, 0), (55, 0))
    lowest_hz = []
    for foe_hz in (0.5e6, 3.5e6):
        profile = Profile.from_layers([Layer(foe_hz, 110e3, 20e3), Layer(8e6, 300e3, 90e3)], 8e3)
        arrivals = modelled_arrivals(link, profile)
        lowest_hz.append(min(arrival.frequency_hz[0] for arrival in arrivals))
        tops_hz = [max(a.frequency_hz[-1] for a in arrivals if a.mode == m) for m in ("1F", "2F")]
        # The M factors of 1,670 and 830 km are about 2.2 and 1.4.
        assert tops_hz == pytest.approx([2.2 * 8e6, 1.4 * 8e6], rel=0.12)
    assert lowest_hz[0] < 2e6 and lowest_hz[1] > 3.5e6
