"""Forecasts of an oblique MOF on simulated days: python -m benchmarks.forecast [SEED]

There is no long measured series of an oblique path, so this stands in for one.
In each season, six quiet days are followed by the day of a storm. The first day is not scored.
"""

import sys
from collections import defaultdict

import numpy as np

from benchmarks.weather import CLIMATES, DAY_S, SEASONS_S, SOUNDED, Weather
from propagation.forecast.circuits import Circuit
from propagation.forecast.extrapolation import by_ratio
from propagation.forecast.forecaster import Forecaster
from propagation.forecast.scores import replay, rms
from receiver.advice.cache import Cache
from receiver.advice.indices import Indices
from receiver.advice.iri import long_term_model
from receiver.advice.review import METHODS
from receiver.settings.advice import Advice

QUIET_DAYS = 6
# In the middle of the simulated range.
SUNSPOT_NUMBER = 65.0


def season(climate, seed, start_s, model, results):
    storm_s = start_s + (QUIET_DAYS + np.random.default_rng(seed).random()) * DAY_S
    weather = Weather(climate, seed, start_s, QUIET_DAYS + 2, storm_s)
    time_s = weather.sounding_times_s()
    readings = weather.read(time_s, weather.mof_hz(SOUNDED, time_s))
    oblique = Forecaster(readings, model, SOUNDED.circuit(1, "F"))
    middle = SOUNDED.point(0.5)
    overhead = weather.read(time_s[::3], weather.layers(middle, time_s[::3])[0])
    vertical = Forecaster(overhead, model, Circuit((middle,), 0.0, extraordinary=False))

    def record(label, target_s, errors, covered):
        sun_deg = weather.sun_deg(middle, target_s)
        rising = weather.sun_deg(middle, target_s + 60) > sun_deg
        quiet = (target_s > start_s + DAY_S) & (target_s < storm_s)
        periods = {
            "quiet": quiet,
            "storm": (target_s >= storm_s) & (target_s < storm_s + DAY_S),
            "sunrise": quiet & rising & (sun_deg > -6) & (sun_deg < 15),
            "sunset": quiet & ~rising & (sun_deg < 6) & (sun_deg > -15),
        }
        for period, chosen in periods.items():
            for method, values in {**errors, "covered": covered}.items():
                results[*label, period][method].append(values[chosen])

    for lead_s in (900, 3600):
        trial = replay(oblique, lead_s)
        errors = {method: trial.errors(method) for method in METHODS}
        record(("lead", f"{lead_s // 60} min"), trial.target_s, errors, trial.covered)

    time_s, circuit = overhead.time_s, oblique.circuit
    estimate = by_ratio(model, [vertical], circuit, time_s, 0.0)[0]
    true_hz = weather.mof_hz(SOUNDED, time_s)
    errors = {"forecast": estimate.mof_hz, "model": model.muf_hz(circuit, time_s)}
    errors = {name: hz / true_hz - 1 for name, hz in errors.items()}
    covered = (estimate.low_hz <= true_hz) & (true_hz <= estimate.high_hz)
    record(("path", "now, from foF2 at the middle"), time_s, errors, covered)


def main():
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    model = long_term_model(Indices(Advice(sunspot_number=SUNSPOT_NUMBER)), Cache(None))
    for climate in CLIMATES:
        results = defaultdict(lambda: defaultdict(list))
        for number, start_s in enumerate(SEASONS_S):
            season(climate, seed + number, start_s, model, results)
        report(climate, results)


def report(climate, results):
    print(
        f"{climate + ' climate: RMS error, %':38}cases"
        + "".join(f"{m:>12}" for m in METHODS)
        + "  in interval"
    )
    for (kind, label, period), columns in results.items():
        if period in ("quiet", "storm") or (kind == "lead" and label == "15 min"):
            columns = {method: np.concatenate(values) for method, values in columns.items()}
            cells = [f"{100 * rms(columns[m]):.1f}" if m in columns else "-" for m in METHODS]
            print(
                f"{label + ', ' + period:36}{len(columns['covered']):7}"
                + "".join(f"{cell:>12}" for cell in cells)
                + f"{columns['covered'].mean():13.0%}"
            )


if __name__ == "__main__":
    main()
