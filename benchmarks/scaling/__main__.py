"""Accuracy and cost of the scaler. The measured part needs IONOSONDE_TEST_DATA."""

import argparse
import os
import resource
import time
from pathlib import Path

import numpy as np

from benchmarks.scaling import gallery, marking, pictures, simulated
from benchmarks.scaling import measured as labelled
from benchmarks.scaling.world import Ionosphere
from receiver.archive.reading import read_ionogram
from receiver.scaling.reading import scale


def row(label, text):
    print(f"| {label} | {text} |", flush=True)


def errors(values, unit, size):
    values = np.array(values) / size
    middle, most = np.quantile(np.abs(values), (0.5, 0.9))
    return f"median {middle:.2g}{unit}, 90% within {most:.2g}{unit} ({len(values)} values)"


def share(flags):
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.1%})"


def measured(_):
    if not (folder := os.environ.get("IONOSONDE_TEST_DATA")):
        row("Skipped", "IONOSONDE_TEST_DATA is not set")
        return
    whole, traces = (labelled.labels(Path(folder, name)) for name in ("ionograms", "traces"))

    def of(labels, ending, prefix=""):
        named = [
            x for x in labels if x.quantity.endswith(ending) and x.path.name.startswith(prefix)
        ]
        return [label for label in named if label.expected]

    def figures(labels, tolerance_hz):
        if not labels:
            return "none"
        miss_hz = np.array([label.miss() for label in labels])
        return (
            f"{np.sum(miss_hz <= tolerance_hz)} of {len(labels)} within, "
            f"{sum(label.is_covered() for label in labels)} covered, "
            f"{np.isfinite(miss_hz).sum()} read, median {np.median(miss_hz) / 1e3:.0f} kHz"
        )

    row("Quantity and tolerance", "Used in calibration | Held out")
    for name, labels, tolerance_hz in (
        ("foF2, whole ionograms", of(whole, "fof2_hz"), 0.2e6),
        ("foF2, ARTIST's traces", of(traces, "fof2_hz"), 0.2e6),
        ("foF1, whole ionograms", of(whole, "fof1_hz"), 0.3e6),
        ("foF1, ARTIST's traces", of(traces, "fof1_hz"), 0.3e6),
        ("foE", of(whole + traces, "foe_hz"), 0.2e6),
        ("MUF(3000), ARTIST's traces", of(traces, "muf3000_hz"), 0.5e6),
        ("MOF of each mode, Cyprus", of(whole, "mof_hz", "chirp"), 0.4e6),
        ("Overall MOF, Skibotn", of(whole, "mof_hz", "skibotn"), 0.4e6),
        ("MOF of each mode, Rostov", of(whole, "mof_hz", "rostov"), 0.4e6),
    ):
        halves = ([x for x in labels if x.held_out == held_out] for held_out in (False, True))
        row(
            f"{name}, {tolerance_hz / 1e6} MHz",
            " | ".join(figures(h, tolerance_hz) for h in halves),
        )
    rostov_hz = np.median([label.miss() for label in of(whole, "mof_hz", "rostov")])
    row("Rostov, median of both halves", f"{rostov_hz / 1e3:.0f} kHz")
    row("No F layer invented", share([x.read()[0] is None for x in whole if x.expected is None]))
    with_f1 = {label.path for label in of(traces, "fof1_hz")}
    without = {label.path for label in traces} - with_f1
    row(
        "No foF1 where ARTIST has none", share([not labelled.scaled(p)["fof1_hz"] for p in without])
    )
    for name, alter in (("half the resolution", labelled.halved), ("more noise", labelled.noisier)):
        for label, ending in (("foF2", "fof2_hz"), ("MOF", "mof_hz")):
            row(f"{label} holds with {name}", share(labelled.holds(of(whole, ending), alter)))
    seconds = []
    for path in {label.path for label in whole}:
        ionogram, started_s = read_ionogram(path), time.process_time()
        scale(ionogram)
        seconds.append(time.process_time() - started_s)
    row("CPU time for a picture", f"median {np.median(seconds):.2f} s, most {max(seconds):.2f} s")


def realistic(count):
    """Fresh draws from the simulator that trained the networks."""
    for mode in ("vertical", "oblique"):
        marks = simulated.marks(mode, 0, count or 300)
        readings = [reading for mark in marks for reading in mark.readings]
        for name in dict.fromkeys(name for name, *_ in readings):
            pairs = [(true, value) for other, true, value in readings if other == name]
            read = [(t, v) for t, v in pairs if t is not None and v.number is not None]
            plain = [(v.number - t, v.uncertainty) for t, v in read if not v.is_bound]
            miss, uncertainty = np.abs(plain).T
            size, unit = {"hz": (1e6, "MHz"), "m": (1e3, "km"), "s": (1e-3, "ms")}[
                name.split("_")[-1]
            ]
            row(
                f"{mode} {name}",
                f"read or bounded {len(read)} of {sum(t is not None for t, _ in pairs)}; "
                f"not there {sum(t is None and v.number is not None for t, v in pairs)}; "
                f"{errors(miss, ' ' + unit, size)}; covered {np.mean(miss <= 2 * uncertainty):.0%}",
            )
        for low, high in ((0.0, 0.5), (0.5, 0.9), (0.9, 1.0)):
            some = [mark for mark in marks if low < mark.confidence <= high]
            mean = np.mean([mark.confidence for mark in some])
            row(f"{mode} confidence of {mean:.2f}, right", share([mark.right for mark in some]))


def oblique(count):
    right = {(True, "F"): [], (True, "E"): [], (False, "F"): [], (False, "E"): []}
    mof, offset, fof2, hmf2, invented, covered = [], [], [], [], [], []
    for seed in range(count or 300):
        case = pictures.oblique_case(seed)
        values, true_hz = scale(case.ionogram), case.visible()
        given = marking.names_given(case, values)
        for name in given:
            right["receiver_latitude_deg" in case.ionogram.attributes, name[-1]].append(
                given[name] == name
            )
        wrong = marking.invented(case, values)
        invented += [mode["name"] in wrong for mode in values["modes"] if mode["layer"]]
        mof += [
            mode["mof_hz"] / true_hz[mode["name"]] - 1
            for mode in values["modes"]
            if mode["name"] in true_hz and mode["mof_hz"]
        ]
        if values["delay_offset_s"] is not None:
            offset.append(values["delay_offset_s"] - case.offset_s)
        if values["fof2_hz"]:
            fof2.append(values["fof2_hz"] / case.world.fof2_hz - 1)
            hmf2.append(values["hmf2_m"] - case.world.hmf2_m)
            doubt_hz = values["quality"]["fof2_hz"]["uncertainty"]
            covered.append(abs(values["fof2_hz"] - case.world.fof2_hz) < 2 * doubt_hz)
    row("Oblique modes named rightly", share([flag for flags in right.values() for flag in flags]))
    for located, label in ((True, "with positions"), (False, "without")):
        row(f"... {label}", f"F: {share(right[located, 'F'])}; E: {share(right[located, 'E'])}")
    row("Named modes that were not there", share(invented))
    row("MOF of each mode", errors(mof, "%", 0.01))
    row("Delay offset", errors(offset, " ms", 1e-3))
    row("foF2 at the middle", errors(fof2, "%", 0.01))
    row("... within twice its uncertainty", share(covered))
    row("hmF2 at the middle", errors(hmf2, " km", 1e3))


def vertical(count):
    fof2, foe, hmf2, spread = [], [], [], []
    for seed in range(count or 100):
        case = pictures.vertical_case(seed)
        values = scale(case.ionogram)
        fof2.append(abs((values["fof2_hz"] or np.inf) - case.world.fof2_hz))
        foe += [values["foe_hz"] - case.world.foe_hz] if values["foe_hz"] else []
        hmf2 += [values["hmf2_m"] - case.world.hmf2_m] if values["hmf2_m"] else []
        spread.append(bool(values["spread_f"]) == case.spread)
    within = share(np.array(fof2) <= 0.2e6)
    row("Vertical foF2", f"median {np.median(fof2) / 1e3:.0f} kHz; within 0.2 MHz: {within}")
    row("Vertical foE", errors(foe, " MHz", 1e6))
    row("Vertical hmF2", errors(hmf2, " km", 1e3))
    row("Spread F judged rightly", share(spread))


def backscatter(count):
    skip, found = [], []
    for seed in range(count or 30):
        case, true_m = pictures.backscatter_case(seed)
        found.append(bool(edge := scale(case.ionogram)["leading_edge"]))
        if edge:
            at_m = true_m[
                np.searchsorted(case.ionogram.frequency_hz, np.subtract(edge["frequency_hz"], 1))
            ]
            far = (at_m > 500e3) & np.isfinite(at_m)
            skip += list(np.array(edge["skip_distance_m"])[far] / at_m[far] - 1)
    row("Backscatter edges found", share(found))
    row("Skip distance beyond 500 km", errors(skip, "%", 0.01))


def empty(count):
    results = [scale(pictures.empty_ionogram(seed)) for seed in range(count or 200)]
    row("Empty ionograms that gave a value", share([bool(values["modes"]) for values in results]))


def cost(_):
    """Run first, since the peak memory is the process's."""
    frequency_hz, delay_s = np.linspace(2e6, 32e6, 600), 4.5e-3 + 7e-6 * np.arange(1000)
    rng = np.random.default_rng(0)
    rays = pictures.rays_of(Ionosphere(foe_hz=2.8e6, foes_hz=5e6), 1500e3, frequency_hz, 45, rng)
    snr_db = pictures.paint(frequency_hz, delay_s, rays, rng, spread_s=100e-6)
    for label, distance_m in (("with positions", 1500e3), ("without", None)):
        ionogram = pictures.ionogram_of(frequency_hz, delay_s, snr_db, "oblique", distance_m)
        started_s = time.process_time()
        scale(ionogram)
        row(
            f"CPU time, 600 by 1,000 with spread, {label}",
            f"{time.process_time() - started_s:.2f} s",
        )
    row(
        "Peak memory of the process",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
    )


def main():
    parts = {
        part.__name__: part
        for part in (cost, measured, realistic, oblique, vertical, backscatter, empty)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--count", type=int, help="simulated cases in each part")
    parser.add_argument("--gallery", type=Path, help="draw measured and simulated pictures here")
    arguments = parser.parse_args()
    if arguments.gallery:
        if not (folder := os.environ.get("IONOSONDE_TEST_DATA")):
            parser.error("--gallery needs IONOSONDE_TEST_DATA")
        gallery.draw(Path(folder, "ionograms"), arguments.gallery)
        return
    for name in arguments.only:
        print(f"\n{name}" + ("" if name == "measured" else " (simulated)"))
        parts[name](arguments.count)


if __name__ == "__main__":
    main()
