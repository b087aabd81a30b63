"""The scaler on fresh draws from the simulator that trained it."""

from dataclasses import dataclass

import numpy as np

from benchmarks.scaling.training.examples import MODES
from propagation.scaling.parameters import FOF2_TOLERANCE_HZ, MOF_TOLERANCE_HZ
from propagation.scaling.results import Value
from receiver.scaling.reading import scale_sounding


@dataclass(frozen=True)
class Mark:
    #: Name, true value and reading. The truth is None for what the picture does not show.
    readings: list
    confidence: float
    #: Whether what `confidence` speaks of is so.
    right: bool


def marks(mode, stream, count, model=None):
    cases = (MODES[mode][1](np.random.default_rng([stream, seed])) for seed in range(count))
    mark = _vertical if mode == "vertical" else _oblique
    return [mark(case, scale_sounding(mode, case.sounding, model)) for case in cases]


def _vertical(case, scaled):
    readings = [(name, true, scaled.values[name]) for name, true in case.frequencies_hz.items()]
    true_hz, value = case.frequencies_hz["fof2_hz"], scaled.values["fof2_hz"]
    if true_hz is None or value.number is None:
        right = true_hz is value.number
    else:
        right = not value.is_bound and abs(value.number - true_hz) <= FOF2_TOLERANCE_HZ
    return Mark(readings, scaled.confidence, right)


def _oblique(case, scaled):
    named = {mode.name: mode for mode in scaled.modes if mode.layer}
    if case.sounding.delay_is_relative and case.sounding.distance_m is None:
        return Mark([], 0.0, False)  # Hops are then counted from 1, whatever the path.
    readings = [
        (
            "mof_hz",
            case.mofs_hz.get(name),
            named[name].values["mof_hz"] if name in named else Value(),
        )
        for name in sorted({*named, *case.mofs_hz})
    ]
    known = "distance_m" if case.geometry.located else None
    readings += [
        (name, true, scaled.values[name])
        for name, true in case.path.items()
        if name != known and not (name == "delay_offset_s" and case.sounding.delay_is_relative)
    ]
    if not named:
        return Mark(readings, 0.0, False)
    chief = max(named.values(), key=lambda m: sum(t.snr_db.sum() for t in m.traces if t.ray))
    true_hz, value = case.mofs_hz.get(chief.name), chief.values["mof_hz"]
    right = bool(true_hz) and (value.is_bound or abs(value.number - true_hz) <= MOF_TOLERANCE_HZ)
    return Mark(readings, scaled.confidence, right)
