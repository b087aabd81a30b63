"""The runs behind the figures in docs/timing.md and docs/radios.md; tests use short ones."""

import numpy as np

from tests.radios.virtual import Crystal, Host, Run, World
from tests.support import peak, sounder
from timing.instants import parse_instant

DELAY_S = 0.0061234
#: The top of the band, where an error in the clock's rate costs most: 300 s of delay per unit.
TOP = sounder(period_s=8, start_hz=29.2e6, stop_hz=30e6, chirp_time_s=0, step_hz=100e3)
ANY_DELAY = {**TOP, "min_delay_s": -0.2, "max_delay_s": 0.2, "window_s": 0.2}


def timed_by(source, seconds, seed=0, crystal=None):
    """1 MS/s, a drifting crystal, and a host clock that is 100 ms off and admits it might be."""
    entry = ANY_DELAY if source == "host" else TOP
    world = World(
        host=Host(error_s=0.1, bound_s=0.1),
        crystal=crystal or Crystal(),
        rays=[(entry, DELAY_S)],
        stamps="pps" if source == "hardware_pps" else None,
        edges=((0, 30), (0.1, -30)) if source == "injected_pps" else (),
        lightning_per_s=5,
        seed=seed,
    )
    run = Run(world, [entry], {"center_frequency_hz": 29.6e6}, {"source": source})
    return run.until(seconds).finish()


def delay_errors(run, after_s=0):
    """Error and stated uncertainty of every whole column, in sweeps that began after a time."""
    rows = []
    first_s = run.blocks[0].start_s
    for ionogram in run.ionograms:
        if parse_instant(ionogram.attributes["start_time"]) - first_s >= after_s:
            stated_s = ionogram.attributes["time_uncertainty_s"]
            whole = np.flatnonzero(ionogram.variables["valid_fraction"].values > 0.99)
            rows += [(abs(peak(ionogram, column)[0] - DELAY_S), stated_s) for column in whole]
    return np.array(rows).T


def following(stop_hz):
    """768 kS/s with 20 ms of settling, along a sweep from 4 MHz at 100 kHz/s."""
    entry = sounder(start_hz=4e6, stop_hz=stop_hz, chirp_time_s=-32)
    world = World(768e3, rays=[(entry, DELAY_S)], stamps="pps")
    return Run(world, [entry], {"settling_s": 0.02}).until(9 + (stop_hz - 4e6) / 100e3).finish()


def kept(ionogram):
    """Shares of the sweep's samples that were kept, and of its columns that show the ray."""
    errors_s = [peak(ionogram, i)[0] - DELAY_S for i in range(len(ionogram.frequency_hz))]
    return ionogram.variables["valid_fraction"].values.mean(), np.mean(np.abs(errors_s) < 5e-6)
