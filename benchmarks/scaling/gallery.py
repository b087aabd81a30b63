"""Measured ionograms beside simulated ones, for judging the simulator by eye."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.scaling.training.examples import MODES
from receiver.archive.reading import read_ionogram

_ACROSS = 7


def draw(folder, out):
    measured = [read_ionogram(path) for path in sorted(folder.glob("*.nc"))]
    figure = Figure(figsize=(21, 12), layout="constrained")
    rows = iter(figure.subplots(2 * len(MODES), _ACROSS))
    for mode, (_, case_of) in MODES.items():
        own = [ionogram for ionogram in measured if ionogram.attributes["mode"] == mode]
        pictures = {
            "measured": own[:: len(own) // _ACROSS],
            "simulated": [case_of(np.random.default_rng(s)).sounding for s in range(_ACROSS)],
        }
        for source, some in pictures.items():
            for axes, picture in zip(next(rows), some, strict=False):
                places = picture.frequency_hz / 1e6, picture.delay_s * 1e3
                axes.pcolormesh(*places, picture.snr_db.T, cmap="magma_r", vmin=0, vmax=30)
                axes.set_title(f"{mode}, {source} (MHz, ms)", fontsize=9)
    figure.savefig(out)
