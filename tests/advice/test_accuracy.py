"""Floors under the forecasts' accuracy, on seeded days that obey the continuity equation.

The density follows dN/dt = q - beta N. Weather moves production and loss, and the model is the day
without weather. Nothing here shares the forecaster's description of a departure.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.fof2_series import CAMPAIGNS, as_export, is_sunrise
from propagation.forecast.circuits import Circuit
from propagation.forecast.extrapolation import by_model, by_ratio, by_sunspots, fit_sunspots
from propagation.forecast.forecaster import Forecaster, Readings
from propagation.forecast.model import HOPS_M, Model, Month
from propagation.forecast.scores import replay, rms
from receiver.advice.paths import Request
from receiver.advice.situation import Situation
from receiver.advice.study import open_study
from receiver.settings.advice import Advice
from tests.support import shared_data

START_S, STEP_S, DAYS = 1_773_532_800.0, 900, 10
TIME_S = START_S + np.arange(0, DAYS * 86400, STEP_S)
HERE, FAR = (Circuit((point,), 0.0, extraordinary=False) for point in ((45.0, 0.0), (-35.0, 0.0)))


def fof2_hz(production=0.0, loss=0.0):
    """The arguments are logarithms. Night's loss takes 5 hours, and the day's 2."""
    sun = np.clip(-np.cos(2 * np.pi * TIME_S / 86400), 0, None)
    q, beta = (0.02 + sun**0.6) * np.exp(production), (0.2 + 0.3 * sun**0.5) * np.exp(loss)
    density, found = 0.3, []
    for level, kept in zip(q / beta, np.exp(-beta * STEP_S / 3600), strict=True):
        found.append(density := level + (density - level) * kept)
    return 6e6 * np.sqrt(found)


def month(*_):
    hourly_hz = fof2_hz()[-96::4, None] * [0.8, 1.2]
    return Month(None, hourly_hz[:, :, None, None] * np.ones((2, len(HOPS_M))))


MODEL = Model(cache(month), lambda time_s: 50 + 0 * time_s, lambda time_s: 15 + 0 * time_s)


def weather(seed, gain=1.0):
    rng = np.random.default_rng(seed)

    def wandering(sigma, life_h):
        kept = np.exp(-STEP_S / 3600 / life_h)
        return lfilter([sigma * np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=len(TIME_S)))

    hz = gain * fof2_hz(wandering(0.12, 24), wandering(0.35, 1.5)) * np.exp(wandering(0.025, 0.3))
    return Readings(TIME_S, hz, 0 * hz, hz < 0)


@pytest.fixture(scope="module")
def days():
    return Forecaster(weather(1), MODEL, HERE)


def hour_ahead(readings, truth):
    """Errors against `truth`, and whether each was in its interval."""
    found = Forecaster(readings, MODEL, HERE).predict(truth.time_s - 3600, 3600)
    inside = (found.low_hz <= truth.mof_hz) & (truth.mof_hz <= found.high_hz)
    known = np.isfinite(found.mof_hz)
    return (found.mof_hz / truth.mof_hz - 1)[known], inside[known]


def carried_errors(readings):
    """Of the last reading, carried on for an hour along the model's trend."""
    departure = readings.mof_hz / MODEL.muf_hz(HERE, readings.time_s)
    return departure[:-4] / departure[4:] - 1


@pytest.mark.parametrize(("lead_s", "share"), [(900, 0.85), (3600, 0.6)])
def test_forecasts_beat_persistence_with_true_intervals(days, lead_s, share):
    trial = replay(days, lead_s)
    assert rms(trial.errors("forecast")) < share * rms(trial.errors("persistence"))
    assert 0.85 <= trial.covered.mean() <= 0.95


def test_the_nights_departure_is_not_carried_through_sunrise(days):
    trial = replay(days, 3600)
    sunrise = np.isin(trial.target_s % 86400, 3600 * np.arange(6.75, 8, 0.25))
    forecast = rms(trial.errors("forecast")[sunrise])
    assert forecast < rms(trial.errors("model")[sunrise])
    assert forecast < 0.85 * rms(carried_errors(days.readings)[sunrise])


def test_slips_of_the_scaler_cost_little(days):
    truth = days.readings
    slips = np.where(np.random.default_rng(2).random(len(truth)) < 0.05, 0.6, 1.0)
    errors, _ = hour_ahead(replace(truth, mof_hz=truth.mof_hz * slips), truth)
    assert rms(errors) < 1.2 * rms(replay(days, 3600).errors("forecast"))


def test_intervals_hold_across_gaps(days):
    truth = days.readings
    heard = np.random.default_rng(3).random(len(truth) // 8).repeat(8) < 0.5
    errors, inside = hour_ahead(truth[heard], truth)
    assert rms(errors) < rms(replay(days, 3600).errors("model")) and 0.85 <= inside.mean() <= 0.95


def test_hours_of_history_are_enough(days):
    parts = [days.readings[first : first + 12] for first in range(0, 900, 26)]
    errors, inside = map(np.concatenate, zip(*(hour_ahead(p, p) for p in parts), strict=True))
    assert rms(errors) < rms(np.concatenate([carried_errors(part) for part in parts]))
    assert inside.mean() >= 0.85


def test_a_storms_depression_is_not_expected_to_lift_within_the_hour(days):
    quiet = days.readings[: 6 * 96]
    hours = (quiet.time_s - START_S) / 3600 - 4.5 * 24
    stormy = replace(quiet, mof_hz=quiet.mof_hz * np.interp(hours, [0, 3], [1, 0.6]))
    errors, inside = hour_ahead(stormy, stormy[(hours > 9) & (hours < 24)])
    assert abs(errors.mean()) < 0.04 and inside.mean() >= 0.8


def elsewhere(source):
    origin_s = TIME_S[96::2]
    fit = fit_sunspots(MODEL, [source], origin_s, 0.03)
    yield by_ratio(MODEL, [source], FAR, origin_s, 0.0)[0]
    yield by_sunspots(MODEL, [source], FAR, origin_s, 0.0, fit)


def test_unrelated_weather_is_not_carried_to_a_far_place(days):
    true_hz, bare = weather(4).mof_hz[96::2], by_model(MODEL, FAR, TIME_S[96::2])
    for found in elsewhere(days):
        assert rms(found.mof_hz / true_hz - 1) <= 1.001 * rms(bare.mof_hz / true_hz - 1)
        assert np.mean((found.low_hz <= true_hz) & (true_hz <= found.high_hz)) >= 0.85


def test_a_wrong_solar_index_is_corrected_at_a_far_place():
    true_hz, bare = weather(4, 0.65).mof_hz[96::2], by_model(MODEL, FAR, TIME_S[96::2])
    for found in elsewhere(Forecaster(weather(1, 0.65), MODEL, HERE)):
        assert rms(found.mof_hz / true_hz - 1) < 0.4 * rms(bare.mof_hz / true_hz - 1)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Eglin, which no parameter was fitted to, and Millstone Hill, 1,900 km from it."""
    pytest.importorskip("PyIRI")
    folder = tmp_path_factory.mktemp("giro")
    for code in ("EG931", "MHJ45"):
        (folder / code).write_text(as_export(shared_data(f"series/giro2019_{code}.csv"), code))
    with open_study([folder], Advice(f107_sfu=CAMPAIGNS[1].f107_sfu)) as study:
        yield study, *(study.forecaster(history, "foF2") for history in study.query(0, np.inf))


def test_measured_fof2_is_forecast_as_well_as_the_manual_says(measured):
    soon, later = (replay(measured[1], lead_s) for lead_s in (900, 3600))
    assert rms(soon.errors("forecast")) < 0.044 and rms(later.errors("forecast")) < 0.09
    assert all(0.85 <= trial.covered.mean() <= 0.95 for trial in (soon, later))
    sunrise = is_sunrise(measured[1].circuit.points[0], later.target_s)
    assert rms(later.errors("forecast")[sunrise]) < rms(later.errors("model")[sunrise])


def test_measured_fof2_carried_elsewhere_beats_the_model_and_the_copy(measured):
    study, target, source = measured
    truth = target.readings[source.age_s(target.readings.time_s) <= 1200]
    found = by_ratio(study.model, [source], target.circuit, truth.time_s, 0.0)[0]
    copy_hz = source.readings.mof_hz[source.readings.last(truth.time_s)]
    for other_hz in (study.model.muf_hz(target.circuit, truth.time_s), copy_hz):
        assert rms(found.mof_hz / truth.mof_hz - 1) < 0.95 * rms(other_hz / truth.mof_hz - 1)
    assert 0.85 <= np.mean((found.low_hz <= truth.mof_hz) & (truth.mof_hz <= found.high_hz)) <= 0.95


def test_a_live_forecast_is_the_one_that_is_verified(measured):
    study, whole, _ = measured
    for now_s in whole.readings.time_s[[400, 901, 1502]]:
        live = Situation(study, Request("EG931"), now_s).futures[0].ahead(3600)
        replayed = whole.predict(np.array([now_s]), 3600)
        assert live.mof_hz == pytest.approx(replayed.mof_hz, rel=0.015)
        assert live.sigma == pytest.approx(replayed.sigma, rel=0.15)
