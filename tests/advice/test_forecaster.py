import numpy as np
import pytest

from propagation.forecast.circuits import Circuit, Link, destination
from propagation.forecast.extrapolation import by_ratio, by_sunspots, fit_sunspots
from propagation.forecast.forecaster import Forecaster, Readings
from propagation.forecast.model import HOPS_M, Model, Month, muf_by_hop
from propagation.forecast.scores import replay, rms
from propagation.layers import Layer, Profile

START_S = 1_773_532_800.0
HERE = Circuit(((45.0, 0.0),), 2000e3, extraordinary=False)


def day_hz(time_s, point=(45.0, 0.0), index=50.0):
    """A closed-form ionosphere, with a day, a latitude and a solar cycle."""
    local = 2 * np.pi * (time_s / 86400 + point[1] / 360)
    return 14e6 * np.exp(-0.4 * np.cos(local) - 0.01 * (point[0] - 45)) * (1 + index / 200)


def toy_month(point, _):
    hourly_hz = np.stack([day_hz(3600.0 * np.arange(24), point, index) for index in (0, 100)], 1)
    return Month(None, hourly_hz[:, :, None, None] * np.ones((2, len(HOPS_M))))


MODEL = Model(toy_month, lambda time_s: np.full(len(time_s), 50.0))


def times(hours, step_s=300):
    return START_S + np.arange(0, hours * 3600, step_s)


def readings(time_s, mof_hz, noise=0.0, seed=0):
    mof_hz = mof_hz * (1 + noise * np.random.default_rng(seed).standard_normal(len(time_s)))
    return Readings(time_s, mof_hz, np.zeros(len(time_s)), np.zeros(len(time_s), bool))


def test_a_thin_layer_obeys_the_secant_law():
    profile = Profile.from_layers([Layer(3e6, 110e3, 300), Layer(8e6, 300e3, 300)], step_m=10e3)
    for curve, critical_hz, height_m in zip(
        muf_by_hop(profile), (3e6, 8e6), (110e3, 300e3), strict=True
    ):
        for hop_m in (0, 500e3, 1000e3):
            angle = hop_m / 2 / 6371e3
            incidence = np.arctan2(np.sin(angle), 1 + height_m / 6371e3 - np.cos(angle))
            expected_hz = critical_hz / np.cos(incidence)
            assert np.interp(hop_m, HOPS_M, curve) == pytest.approx(expected_hz, rel=0.03)


def test_points_lie_on_the_great_circle():
    assert Link((0, 170), (0, -150)).point(0.5) == pytest.approx((0, -170), abs=1e-9)
    assert Link((60, 0), (60, 180)).point(0.5)[0] == pytest.approx(90)
    assert destination((10, 20), 0, 6371e3 * np.pi / 18) == pytest.approx((20, 20))
    assert list(Link((0, 0), (0, 60)).modes()) == ["2F", "3F"]


def test_the_model_passes_smoothly_between_hours_and_levels():
    time_s = times(30, 433)
    found_hz = MODEL.muf_hz(HERE, time_s, np.full(len(time_s), 130.0))
    assert found_hz == pytest.approx(day_hz(time_s, index=130), rel=1e-3)


def test_later_readings_change_no_forecast():
    time_s = times(54, 900)
    whole = readings(time_s, day_hz(time_s + 3000), 0.02)
    full = Forecaster(whole, MODEL, HERE)
    east = Circuit(((45.0, 40.0),), 2000e3)
    for count in (1, 2, 30, 120, 205):
        cut, origin_s = Forecaster(whole[:count], MODEL, HERE), time_s[count - 1 : count] + 10
        for ask in (
            lambda f, at_s=origin_s: f.predict(at_s, 3600),
            lambda f, at_s=origin_s: by_ratio(MODEL, [f], east, at_s, 3600)[0],
            lambda f, at_s=origin_s: by_sunspots(
                MODEL, [f], east, at_s, 900, fit_sunspots(MODEL, [f], at_s, 0.03)
            ),
        ):
            assert ask(cut).mof_hz == pytest.approx(ask(full).mof_hz, rel=1e-9)
            assert ask(cut).sigma == pytest.approx(ask(full).sigma, rel=1e-6)
        assert cut.classic_hz(origin_s, 900) == pytest.approx(full.classic_hz(origin_s, 900))


def test_replay_gives_each_method_only_the_past():
    time_s = times(2)
    trial = replay(Forecaster(readings(time_s, 10e6 + 1e5 * np.arange(24))), 900)
    assert list(trial.target_s) == list(time_s[3:])
    assert trial.observed_hz - trial.predicted_hz["persistence"] == pytest.approx(3e5)
    assert "model" not in trial.predicted_hz


def test_the_classic_method_is_a_line_through_three_times_the_trend():
    time_s = times(0.3)
    forecaster = Forecaster(readings(time_s, np.array([99e6, 10e6, 13e6, 10e6])), MODEL, HERE)
    trend = day_hz(time_s[-1] + 3600) / day_hz(time_s[-1])
    assert forecaster.classic_hz(time_s[-1:], 3600) == pytest.approx(11e6 * trend, rel=1e-3)


def test_it_follows_the_trend_of_a_model_that_has_the_level_wrong():
    time_s = times(8)
    trial = replay(Forecaster(readings(time_s, 0.7 * day_hz(time_s)), MODEL, HERE), 3600)
    assert rms(trial.errors("forecast")) < 0.002 < 0.05 < rms(trial.errors("persistence"))
    assert trial.errors("model") == pytest.approx(1 / 0.7 - 1, abs=0.002)


def test_it_foresees_a_travelling_wave():
    time_s = times(10)
    wavy_hz = 15e6 * (1 + 0.05 * np.sin(2 * np.pi * time_s / 2500))
    trial = replay(Forecaster(readings(time_s, wavy_hz, 0.003)), 900)
    assert rms(trial.errors("forecast")[30:]) < rms(trial.errors("persistence")[30:]) / 3


def test_without_a_model_it_learns_the_day():
    time_s = times(96, 900)
    trial = replay(Forecaster(readings(time_s, day_hz(time_s), 0.01)), 3600)
    first, last = (rms(trial.errors("forecast")[day]) for day in (slice(0, 90), slice(-90, None)))
    assert last < 0.6 * first


def test_one_wild_reading_is_a_slip_and_two_are_a_jump():
    time_s = times(4)
    mof_hz = np.where(np.arange(48) < 46, 20e6, 13e6)
    found_hz = Forecaster(readings(time_s, mof_hz, 0.003)).predict(time_s[-2:], 900).mof_hz
    assert found_hz == pytest.approx([20e6, 13e6], rel=0.08)


@pytest.mark.parametrize("step", [0.003, 0.03])
def test_intervals_hold_nine_in_ten_of_a_random_walk(step):
    time_s = times(72)
    walk = np.cumsum(np.random.default_rng(1).normal(0, step, len(time_s)))
    trial = replay(Forecaster(readings(time_s, 15e6 * np.exp(walk))), 900)
    assert 0.85 <= trial.covered.mean() <= 0.95


def test_intervals_widen_with_age_until_nothing_is_said():
    time_s = times(3)
    forecaster = Forecaster(readings(time_s, day_hz(time_s), 0.01), MODEL, HERE)
    sigma = forecaster.predict(time_s[-1] + np.array([0, 1800, 7200, 11000]), 900).sigma
    assert sigma[0] < sigma[1] < sigma[2] and np.isnan(sigma[3])


def test_both_extrapolations_recover_another_path_and_doubt_a_far_one():
    time_s = times(6)
    source = Forecaster(readings(time_s, day_hz(time_s, index=110)), MODEL, HERE)
    origin_s, sigmas = time_s[-1:], []
    fit = fit_sunspots(MODEL, [source], origin_s, 0.03)
    assert fit.number == pytest.approx(110, abs=1) and fit.refits == 1
    for point in ((46.0, 1.0), (40.0, 10.0), (25.0, -30.0)):
        there = Circuit((point,), 2000e3, extraordinary=False)
        ratio = by_ratio(MODEL, [source], there, origin_s, 900)[0]
        sunspot = by_sunspots(MODEL, [source], there, origin_s, 900, fit)
        for estimate in (ratio, sunspot):
            assert estimate.mof_hz == pytest.approx(day_hz(origin_s + 900, point, 110), rel=0.005)
        sigmas.append([ratio.sigma[0], sunspot.sigma[0]])
    assert (np.diff(sigmas, axis=0) > 0).all()


def test_the_sunspot_number_stays_until_the_error_passes_the_limit():
    time_s = times(6)
    # From 50, the MUF rises by 2% and later by 16%.
    index = np.repeat([50, 55, 90], 24)
    source = Forecaster(readings(time_s, day_hz(time_s, index=index)), MODEL, HERE)
    numbers = fit_sunspots(MODEL, [source], time_s[[23, 47, 71]], 0.03).number
    assert numbers[0] == numbers[1] == pytest.approx(50, abs=1)
    assert numbers[2] == pytest.approx(90, abs=9)


def test_the_nearer_source_counts_for_more():
    time_s = times(3)
    sources = [
        Forecaster(readings(time_s, gain * day_hz(time_s, p), 0.01), MODEL, Circuit((p,), 2000e3))
        for gain, p in ((1.2, (44.0, 0.0)), (0.8, (20.0, 0.0)))
    ]
    there = Circuit(HERE.points, 2000e3)
    estimate, weights = by_ratio(MODEL, sources, there, time_s[-1:], 0)
    assert weights[0] > 0.9 and estimate.mof_hz == pytest.approx(
        1.2 * day_hz(time_s[-1:]), rel=0.03
    )


def test_a_daily_error_of_the_model_is_carried_east_by_local_time():
    time_s = times(24 * 7, 1800)
    late_s, east = -2 * 3600, (45.0, 30.0)
    source = Forecaster(readings(time_s, day_hz(time_s + late_s)), MODEL, HERE)
    origin_s = time_s[-48:]
    found = by_ratio(MODEL, [source], Circuit((east,), 2000e3, "F", False), origin_s, 0)[0]
    true_hz = day_hz(origin_s + late_s, east)
    plain_hz = day_hz(origin_s + late_s) * day_hz(origin_s, east) / day_hz(origin_s)
    assert rms(found.mof_hz / true_hz - 1) < rms(plain_hz / true_hz - 1)
    # Only a part is carried 2,400 km, but it comes on time, and not 2 h later as at the source.
    turn = np.exp(2j * np.pi * origin_s / 86400)
    carried, true = (np.log(hz / day_hz(origin_s, east)) @ turn for hz in (found.mof_hz, true_hz))
    assert (
        abs(np.angle(carried / true)) / (2 * np.pi) * 86400 < 1800 and 0.6 < abs(carried / true) < 1
    )
