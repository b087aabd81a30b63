"""Floors under the scaler's accuracy: on measured ionograms, and on seeded realistic ones."""

import numpy as np
import pytest

from benchmarks.scaling import measured, simulated
from receiver.archive.reading import read_ionogram
from tests.support import shared_data

# Apart from the seeds of the training, the calibration and the benchmarks.
STREAM = 300


def labelled(ending, folder="ionograms", prefix=""):
    labels = measured.labels(shared_data(folder))
    return [x for x in labels if x.quantity.endswith(ending) and x.path.name.startswith(prefix)]


def misses_hz(labels):
    return np.array([label.miss() for label in labels if label.expected])


def test_measured_vertical_ionograms():
    fof2 = labelled("fof2_hz")
    assert np.mean(misses_hz(fof2) <= 0.2e6) >= 0.85
    assert np.mean([label.is_covered() for label in fof2 if label.expected]) >= 0.9
    for label in fof2:
        if label.expected is None:
            values = measured.scaled(label.path)
            assert values["fof2_hz"] is values["quality"]["fof2_hz"]["at_least"] is None
            assert "F" not in {mode["layer"] for mode in values["modes"]}
    assert max(misses_hz(labelled("fof1_hz") + labelled("foe_hz"))) <= 0.2e6


def test_lone_o_traces_that_artist_drew():
    assert np.mean(misses_hz(labelled("fof2_hz", "traces")) <= 0.2e6) >= 0.9
    assert np.mean(np.isfinite(misses_hz(labelled("fof1_hz", "traces")))) >= 2 / 3
    assert np.mean(misses_hz(labelled("foe_hz", "traces")) <= 0.2e6) >= 0.85
    assert np.median(misses_hz(labelled("muf3000_hz", "traces"))) <= 0.2e6


def test_measured_oblique_ionograms():
    labels = labelled("mof_hz")
    assert np.median(misses_hz(labels)) <= 100e3
    assert np.mean(misses_hz(labels) <= 0.4e6) >= 0.9
    assert np.mean([label.is_covered() for label in labels]) >= 0.9
    assert max(misses_hz(labelled("mof_hz", prefix="rostov"))) <= 0.5e6


def test_scatter_does_not_carry_a_mof_past_its_nose():
    labels = labelled("mof_hz", prefix="chirp_cyprus")
    assert max(misses_hz(labels)) <= 0.4e6
    modes = {mode["name"]: mode for mode in measured.scaled(labels[0].path)["modes"]}
    assert modes["2F"]["scatter_mof_hz"] > modes["2F"]["mof_hz"]
    # What lies above 29 MHz is the high ray of one hop.
    late = [t for t in modes["1F"]["traces"] if t["ray"] and min(t["frequency_hz"]) > 28e6]
    assert max(late, key=lambda trace: len(trace["delay_s"]))["ray"] == "high"


@pytest.mark.parametrize("alter", [measured.halved, measured.noisier])
def test_fof2_holds_when_the_picture_is_altered(alter):
    labels = [label for label in labelled("fof2_hz") if label.expected]
    original = read_ionogram(labels[0].path)
    assert not np.array_equal(alter(original, np.random.default_rng(0)).snr_db, original.snr_db)
    assert np.mean(measured.holds(labels, alter)) >= 0.85


def readings_of(marks, name):
    return [(true, v) for mark in marks for other, true, v in mark.readings if other == name]


@pytest.mark.parametrize(
    ("mode", "count", "name", "tolerance_hz", "floor"),
    [("vertical", 50, "fof2_hz", 0.2e6, 0.75), ("oblique", 24, "mof_hz", 0.4e6, 0.65)],
)
def test_realistic_simulated_ionograms(mode, count, name, tolerance_hz, floor):
    marks = simulated.marks(mode, STREAM, count)
    pairs = readings_of(marks, name)
    there = [(true, value) for true, value in pairs if true]
    assert np.mean([value.number is not None for _, value in there]) >= 0.8
    assert np.mean([true is None and value.number is not None for true, value in pairs]) <= 0.1
    read = [(v.number - true, v.uncertainty) for true, v in there if v.number and not v.is_bound]
    miss_hz, uncertainty_hz = np.abs(read).T
    assert np.mean(miss_hz <= tolerance_hz) >= floor
    assert np.mean(miss_hz <= 2 * uncertainty_hz) >= 0.88
    # An uncertainty must also be small enough to be of use.
    assert np.median(uncertainty_hz) <= tolerance_hz
    assert np.mean([mark.right for mark in marks if mark.confidence >= 0.9]) >= 0.85
