"""Forecasts from measured foF2 that has been spoilt: python -m benchmarks.forecast_hardships

The stations are those that were never fitted to. Each forecast is made an hour ahead from the
spoilt readings, and judged by the true ones.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.fof2_series import CAMPAIGNS, HELD_OUT_STATIONS, opened
from benchmarks.forecast_measured import FRESH_S, Table
from propagation.forecast.forecaster import MAX_AGE_S, Forecaster
from propagation.forecast.model import DAY_S
from receiver.advice.paths import circuit_of

SEED = 0
# Less the jitter of the soundings.
LEAD_S = 3600 - 30
DAYS = 12


def short_histories(readings, _):
    """Four hours at a time, so that a forecast has three at most. They begin at all hours."""
    for start_s in np.arange(readings.time_s[0], readings.time_s[-1], 5 * 3600):
        some = readings[(readings.time_s >= start_s) & (readings.time_s < start_s + 4 * 3600)]
        if len(some):
            yield some, some


def gaps(readings, rng):
    """Half of all two-hour blocks are lost."""
    block = ((readings.time_s - readings.time_s[0]) // 7200).astype(int)
    yield readings[(rng.random(block[-1] + 1) < 0.5)[block]], readings


def hourly(readings, _):
    yield readings[np.unique((readings.time_s + 30) // 3600, return_index=True)[1]], readings


def outliers(readings, rng):
    """One reading in twenty is a quarter to a half too low, or as many times too high."""
    count = len(readings)
    factor = rng.uniform(0.5, 0.75, count) ** rng.choice([-1, 1], count)
    spoilt_hz = readings.mof_hz * np.where(rng.random(count) < 0.05, factor, 1)
    yield replace(readings, mof_hz=spoilt_hz), readings


def great_storm(readings, _):
    """On the ninth day foF2 loses two fifths in three hours. That day and the next are scored."""
    days = (readings.time_s - readings.time_s[0]) / DAY_S - 8
    depth = np.interp(days, [0, 0.125, 1, 2], [1, 0.6, 0.6, 1])
    stormy = replace(readings, mof_hz=readings.mof_hz * depth)
    yield stormy, stormy[(days >= 0) & (days < 2)]


def unspoilt(readings, _):
    yield readings, readings


def score(table, label, forecaster, truth, model, circuit):
    origin_s = truth.time_s - LEAD_S
    oldest_s = MAX_AGE_S if label[0] == "gaps" else FRESH_S
    tested = forecaster.age_s(origin_s) <= oldest_s
    origin_s, truth, given = origin_s[tested], truth[tested], forecaster.readings
    estimate = forecaster.predict(origin_s, LEAD_S)
    predicted_hz = {
        "forecast": estimate.mof_hz,
        "persistence": given.mof_hz[given.last(origin_s)],
        "model": model.muf_hz(circuit, truth.time_s),
    }
    columns = {name: hz / truth.mof_hz - 1 for name, hz in predicted_hz.items()}
    columns["in interval"] = (estimate.low_hz <= truth.mof_hz) & (truth.mof_hz <= estimate.high_hz)
    table.add(label, np.ones(len(truth), bool), columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="keeps the long-term model between runs")
    folder, table = parser.parse_args().folder, Table("An hour ahead: RMS error, %")
    for campaign in CAMPAIGNS:
        with (
            opened(campaign, folder) as study,
            opened(campaign, folder, f107_sfu=None) as unindexed,
        ):
            [history] = [h for h in study.query(0, np.inf) if h.sounder in HELD_OUT_STATIONS]
            readings = history.series["foF2"]
            readings = readings[readings.time_s < readings.time_s[0] + DAYS * DAY_S]
            circuit = circuit_of(history, "foF2", study.advice)
            spoilers = unspoilt, short_histories, gaps, hourly, outliers, great_storm
            cases = [(spoil.__name__.replace("_", " "), spoil, study.model) for spoil in spoilers]
            cases += [("no solar index", unspoilt, unindexed.model), ("no model", unspoilt, None)]
            cases += [("short histories, no solar index", short_histories, unindexed.model)]
            for name, spoil, model in cases:
                for given, truth in spoil(readings, np.random.default_rng(SEED)):
                    forecaster, label = Forecaster(given, model, circuit), (name, history.sounder)
                    score(table, label, forecaster, truth, model or study.model, circuit)
    table.show()


if __name__ == "__main__":
    main()
