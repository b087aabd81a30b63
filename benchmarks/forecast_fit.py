"""Fit propagation/forecast/parameters.py: python -m benchmarks.forecast_fit time|place

Only the stations and days that are not held out are read. Each fit starts from the round values
below and is drawn weakly towards them, so what the data cannot tell stays there. Fit `time` first,
and copy what it prints into the parameters before fitting `place`.
"""

import argparse
from dataclasses import asdict, replace
from itertools import permutations

import numpy as np
from scipy import stats
from scipy.optimize import least_squares, minimize

from benchmarks.fof2_series import CAMPAIGNS, HELD_OUT_STATIONS, is_sunrise, opened
from benchmarks.forecast_measured import FRESH_S, LEADS_S
from propagation.forecast.extrapolation import carry, gather
from propagation.forecast.forecaster import Z90, Forecaster
from propagation.forecast.parameters import PlaceParameters, TimeParameters
from propagation.forecast.scores import replay, rms

SEED = 0
#: Cases drawn from each station or pair, so that a fast cadence gains no weight.
CASES = 2000
TIME_START = TimeParameters(
    pattern_smoothing_h=0.5,
    pattern_memory_days=6.0,
    pattern_prior_days=1.0,
    lasting_sigma=0.04,
    lasting_life_h=30.0,
    smooth_sigma=0.1,
    smooth_life_h=1.0,
    rough_sigma=0.04,
    rough_life_h=1.0,
    reading_sigma=0.015,
    dilution=2.0,
    unrest_power=0.7,
    memory_h=1.5,
    trend_doubt=0.1,
)
PLACE_START = PlaceParameters(
    level_reach_m=7000e3,
    level_reach_deg=70.0,
    level_sigma=0.06,
    pattern_reach_m=16000e3,
    pattern_reach_deg=60.0,
    pattern_sigma=0.06,
    weather_reach_m=6000e3,
    weather_reach_deg=60.0,
    weather_sigma=0.1,
    night_factor=1.3,
    anomaly_factor=1.4,
    scatter_power=0.4,
)
# No two of the stations lie east and west of each other, so the other two reaches are not fitted.
REACHES = ("level_reach_m", "level_reach_deg", "pattern_reach_deg", "weather_reach_deg")
SIZES = ("level_sigma", "pattern_sigma", "weather_sigma", "night_factor", "anomaly_factor")
SIZES += ("scatter_power",)

# What a doubled parameter costs. There are few pairs of stations, so theirs are held more firmly.
PULL, PLACE_PULL = 0.05, 0.2
# The weights of the intervals and of sunrise, against that of the other errors.
INTERVALS, SUNRISE_WEIGHT = 0.3, 1.3
# Doing worse than the model at another place is the fault that matters most.
WORSE_THAN_MODEL = 300.0
# A run without a solar index counts for less, since every answer then asks for one.
INDEX_CASES = (({}, 1.0), ({"f107_sfu": None}, 0.3))
# Wide enough to pass over the small jumps that outliers make.
STEP = 0.04
DEGREES = 8


def fitted_stations(folder, **advice):
    """For each campaign, its model and the forecasters of the readings that may be fitted to."""
    for campaign in CAMPAIGNS:
        with opened(campaign, folder, **advice) as study:
            forecasters = []
            for history in study.query(-np.inf, np.inf):
                if history.sounder not in HELD_OUT_STATIONS:
                    readings = history.series["foF2"]
                    series = {"foF2": readings[~campaign.is_held_out(readings.time_s)]}
                    forecasters.append(study.forecaster(replace(history, series=series), "foF2"))
            yield study.model, forecasters


def drawn(rng, count):
    return np.sort(rng.permutation(count)[:CASES])


def unlikelihood(error, sigma):
    """Twice the negative logarithm of Student's t, plus enough to be positive.

    It is scaled so that the 90% interval is that of a normal distribution with `sigma`.
    """
    scale = sigma * Z90 / stats.t.ppf(0.95, DEGREES)
    return (DEGREES + 1) * np.log1p((error / scale) ** 2 / DEGREES) + 2 * np.log(sigma / 0.002)


def scaled(start, names, logarithms):
    """The fits move the logarithms of the parameters, which are all positive."""
    values = zip(names, logarithms, strict=True)
    return replace(start, **{name: getattr(start, name) * np.exp(by) for name, by in values})


def fit_time(folder, rng):
    """The reverting filters alone, which are quick. The blend with the others is not fitted."""
    stations, names = [], list(asdict(TIME_START))
    for _, forecasters in fitted_stations(folder):
        for forecaster in forecasters:
            trials = [replay(forecaster, lead_s) for lead_s in LEADS_S]
            stations.append((forecaster, [(t, drawn(rng, len(t.target_s))) for t in trials]))

    def residuals(x):
        found, parameters = [], scaled(TIME_START, names, x)
        for old, trials in stations:
            forecaster = Forecaster(old.readings, old.model, old.circuit, parameters=parameters)
            for trial, some in trials:
                lead_s = float(trial.target_s[0] - trial.origin_s[0])
                estimate = forecaster.reverting(trial.origin_s[some], lead_s)
                error = np.log(estimate.mof_hz / trial.observed_hz[some])
                sunrise = is_sunrise(old.circuit.points[0], trial.target_s[some])
                weight = np.where(sunrise, SUNRISE_WEIGHT, 1.0)
                errors = weight * error / (0.8 * rms(trial.errors("persistence")))
                intervals = INTERVALS * np.sqrt(unlikelihood(error, estimate.sigma))
                found.append(np.append(errors, intervals) / np.sqrt(len(some)))
        return np.concatenate([*found, PULL * x / np.log(2)])

    def slopes(x):
        here = residuals(x)
        return np.transpose([(residuals(x + STEP * unit) - here) / STEP for unit in np.eye(len(x))])

    found = least_squares(residuals, np.zeros(len(names)), slopes, max_nfev=5)
    return scaled(TIME_START, names, found.x)


def fit_place(folder, rng):
    """The reaches by the errors, and then the sizes by the intervals."""
    pairs = []
    for advice, weight in INDEX_CASES:
        for model, forecasters in fitted_stations(folder, **advice):
            for source, target in permutations(forecasters, 2):
                truth = target.readings[source.age_s(target.readings.time_s) <= FRESH_S]
                truth = truth[drawn(rng, len(truth))[::3]]
                evidence = gather(model, [source], target.circuit, truth.time_s, 0.0)
                pairs.append((model, evidence, target.circuit, truth, weight))

    def errors(estimate, truth, bare_hz):
        share = rms(estimate.mof_hz / truth.mof_hz - 1) / rms(bare_hz / truth.mof_hz - 1)
        return share**2 + WORSE_THAN_MODEL * max(share - 1, 0) ** 2

    def intervals(estimate, truth, _):
        return unlikelihood(np.log(estimate.mof_hz / truth.mof_hz), estimate.sigma).mean()

    def improved(start, names, loss):
        def total(x):
            parameters, found = scaled(start, names, x), np.sum((PLACE_PULL * x / np.log(2)) ** 2)
            for model, evidence, circuit, truth, weight in pairs:
                estimate = carry(model, evidence, circuit, parameters)[0]
                found += weight * loss(estimate, truth, model.muf_hz(circuit, truth.time_s))
            return found

        options = {"eps": 1e-4, "maxiter": 10, "ftol": 1e-5}
        return scaled(
            start,
            names,
            minimize(total, np.zeros(len(names)), method="L-BFGS-B", options=options).x,
        )

    return improved(improved(PLACE_START, REACHES, errors), SIZES, intervals)


def main():
    fits = {"time": fit_time, "place": fit_place}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=fits)
    parser.add_argument("--folder", help="keeps the long-term model between runs")
    arguments = parser.parse_args()
    found = fits[arguments.which](arguments.folder, np.random.default_rng(SEED))
    for name, value in asdict(found).items():
        print(f"{name}: float = {float(f'{value:.2g}')}")


if __name__ == "__main__":
    main()
