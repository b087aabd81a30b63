"""Fit the scaler's uncertainties and its confidence: python -m benchmarks.scaling.calibrate

Rewrites receiver/scaling/calibration.json. It needs IONOSONDE_TEST_DATA, of which it uses only the
files that are not held out.
"""

import argparse
import json
import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

from benchmarks.scaling import measured, simulated
from receiver.archive.reading import read_ionogram
from receiver.scaling.models import CALIBRATION, load_model
from receiver.scaling.reading import scale_sounding, sounding_of

# Apart from the seeds of the training, the tests and the benchmarks.
_STREAM = 200
_COVERED = 0.95
# The values of an oblique path have no measured labels.
_MEASURED = {"vertical": ("fof2_hz", "fof1_hz", "foe_hz"), "oblique": ("mof_hz",)}
# Real layers are not level, so no frequency is taken as surer than this share.
_SHARES = np.arange(0.01, 0.1, 0.001)


def calibrate(mode, count, labels):
    raw = replace(load_model(mode), errors={}, odds=(1.0, 0.0))
    marks, ratios = simulated.marks(mode, _STREAM, count, raw), defaultdict(list)
    for mark in marks:
        for name, true, value in mark.readings:
            if true is not None and value.number is not None and not value.is_bound:
                ratios[name].append(abs(value.number - true) / (2 * value.uncertainty))
    # The simulator is the network's own, so it is no ground for narrowing an uncertainty.
    factors = {
        name: max(float(np.quantile(found, _COVERED)), 1.0) for name, found in ratios.items()
    }
    shares = {
        name: _least_share(mode, name, factors[name], labels, raw) for name in _MEASURED[mode]
    }
    if mode == "vertical":
        shares["fxf2_hz"] = shares["foes_hz"] = shares["fof2_hz"]
    errors = {k: (round(factors[k], 2), round(shares.get(k, 0), 3)) for k in sorted(factors)}
    judged = [(logit(mark.confidence), mark.right) for mark in marks if mark.confidence]
    odds, right = np.array(judged).T
    fit = minimize(lambda p: np.logaddexp(0, (1 - 2 * right) * (p[0] * odds + p[1])).mean(), (1, 0))
    return {"errors": errors, "odds": fit.x.round(2).tolist()}


def _least_share(mode, name, factor, labels, raw):
    """That covers the measured errors, with no allowance for the labels' own."""
    rows = []
    for label in labels:
        *owner, key = label.quantity.split()
        if key != name or not label.expected or label.held_out:
            continue
        if (ionogram := read_ionogram(label.path)).attributes["mode"] == mode:
            scaled = scale_sounding(mode, sounding_of(ionogram), raw)
            for holder in [m for m in scaled.modes if [m.name] == owner] if owner else [scaled]:
                if (value := holder.values[name]).number and not value.is_bound:
                    rows.append((label.expected, value.number, factor * value.uncertainty))
    true, found, uncertainty = np.array(rows).T
    covered = np.abs(found - true) <= 2 * np.hypot(uncertainty, _SHARES[:, None] * found)
    enough = covered.mean(axis=1) >= _COVERED
    return float(_SHARES[enough.argmax() if enough.any() else -1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="simulated cases of each mode")
    parser.add_argument("--only", nargs="+", choices=_MEASURED, default=list(_MEASURED))
    arguments = parser.parse_args()
    if not (folder := os.environ.get("IONOSONDE_TEST_DATA")):
        parser.error("IONOSONDE_TEST_DATA does not name the folder of third-party measurements")
    labels = [*measured.labels(Path(folder, "ionograms")), *measured.labels(Path(folder, "traces"))]
    fitted = {mode: calibrate(mode, arguments.count, labels) for mode in arguments.only}
    text = json.dumps(json.loads(CALIBRATION.read_text("utf-8")) | fitted, indent=1)
    CALIBRATION.write_text(text + "\n", "utf-8")
    print(json.dumps(fitted))


if __name__ == "__main__":
    main()
