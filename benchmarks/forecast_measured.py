"""Forecasts and extrapolations of measured foF2: python -m benchmarks.forecast_measured

Forecasts are those of `ionosonde forecast --verify`. Each station is also carried to every other
one that was sounding then, and compared with the model and with a copy of its last reading.
"""

import argparse
from collections import defaultdict
from itertools import permutations

import numpy as np

from benchmarks.fof2_series import CAMPAIGNS, is_sunrise, opened
from propagation.forecast.extrapolation import by_ratio, by_sunspots, fit_sunspots
from propagation.forecast.scores import replay, rms

LEADS_S = (900, 3600)
PARTS = ("fitted", "held out")
# A source serves while it is as fresh as `stale_s` asks by default.
FRESH_S = 1200


class Table:
    """Relative errors by row and column, and whether each case was in its interval."""

    def __init__(self, title):
        self.title = title
        self.rows = defaultdict(lambda: defaultdict(list))

    def add(self, label, chosen, columns):
        for name, values in columns.items() if chosen.any() else ():
            self.rows[label][name].append(values[chosen])

    def figures(self, label):
        """RMS errors, and shares in the interval, in percent."""
        columns = {name: np.concatenate(parts) for name, parts in self.rows[label].items()}
        return len(next(iter(columns.values()))), {
            name: 100 * (values.mean() if name.startswith("in ") else rms(values))
            for name, values in columns.items()
        }

    def show(self):
        names = next(iter(self.rows.values()))
        print(f"\n{self.title:44}  cases" + "".join(f"{name:>13}" for name in names))
        for label in sorted(self.rows):
            cases, figures = self.figures(label)
            cells = "".join(f"{figure:13.2f}" for figure in figures.values())
            print(f"{', '.join(label):44}{cases:7}{cells}")


def score_ahead(table, campaign, code, forecaster):
    for lead_s in LEADS_S:
        trial, lead = replay(forecaster, lead_s), f"{lead_s // 60} min"
        columns = {name: trial.errors(name) for name in ("forecast", "persistence", "model")}
        columns["in interval"] = trial.covered
        time_s = trial.target_s
        held_out = campaign.is_held_out(time_s, code)
        sunrise = is_sunrise(forecaster.circuit.points[0], time_s)
        for part, chosen in zip(PARTS, (~held_out, held_out), strict=True):
            table.add((lead, "all", part), chosen, columns)
            table.add((lead, "all", part, code), chosen, columns)
            table.add((lead, "sunrise", part), chosen & sunrise, columns)
            table.add((lead, "storm", part), chosen & campaign.is_stormy(time_s), columns)
        if lead_s == LEADS_S[-1]:
            table.add((lead, "sunrise", "whole series", code), sunrise, columns)


def carried(study, sources, target):
    """The times at which every source is fresh, and each method's errors at the target then."""
    model, circuit = study.model, target.circuit
    fresh = np.all([s.age_s(target.readings.time_s) <= FRESH_S for s in sources], axis=0)
    time_s, true_hz = target.readings.time_s[fresh], target.readings.mof_hz[fresh]
    fit = fit_sunspots(model, sources, time_s, study.advice.refit_error)
    estimates = {
        "ratio": by_ratio(model, sources, circuit, time_s, 0.0)[0],
        "sunspot": by_sunspots(model, sources, circuit, time_s, 0.0, fit),
    }
    nearest = min(sources, key=lambda source: circuit.separation_m(source.circuit)).readings
    columns = {name: estimate.mof_hz / true_hz - 1 for name, estimate in estimates.items()}
    columns["model"] = model.muf_hz(circuit, time_s) / true_hz - 1
    columns["copy"] = nearest.mof_hz[nearest.last(time_s)] / true_hz - 1
    for name, estimate in estimates.items():
        columns[f"in {name}'s"] = (estimate.low_hz <= true_hz) & (true_hz <= estimate.high_hz)
    return time_s, columns


def score_elsewhere(table, campaign, study, forecasters):
    for source, target in permutations(forecasters, 2):
        time_s, columns = carried(study, [forecasters[source]], forecasters[target])
        km = forecasters[target].circuit.separation_m(forecasters[source].circuit) / 1e3
        held_out = campaign.is_held_out(time_s, source, target)
        pair = f"{km:5,.0f} km {source} to {target}"
        table.add(("whole series", pair), np.ones(len(time_s), bool), columns)
        table.add(("held out", pair), held_out, columns)
        for part, chosen in zip(PARTS, (~held_out, held_out), strict=True):
            table.add(("all pairs", part), chosen, columns)
    for target in forecasters:
        others = [forecaster for code, forecaster in forecasters.items() if code != target]
        time_s, columns = carried(study, others, forecasters[target])
        table.add(("all the others", f"to {target}"), np.ones(len(time_s), bool), columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="keeps the long-term model between runs")
    parser.add_argument("--no-index", action="store_true", help="as if no solar index were given")
    arguments = parser.parse_args()
    advice = {"f107_sfu": None} if arguments.no_index else {}
    ahead, elsewhere = Table("Ahead: RMS error, %"), Table("Elsewhere: RMS error, %")
    for campaign in CAMPAIGNS:
        with opened(campaign, arguments.folder, **advice) as study:
            histories = study.query(-np.inf, np.inf)
            forecasters = {h.sounder: study.forecaster(h, "foF2") for h in histories}
            for code, forecaster in forecasters.items():
                score_ahead(ahead, campaign, code, forecaster)
            score_elsewhere(elsewhere, campaign, study, forecasters)
    ahead.show()
    elsewhere.show()


if __name__ == "__main__":
    main()
