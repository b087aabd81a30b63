"""Compare scaled values with the truth of the plain simulated pictures."""

from collections import Counter

import numpy as np
from scipy.spatial import KDTree


def names_given(case, values):
    """For each visible mode, the name that most of its echoes got; None if it was not found."""
    frequency_hz = case.ionogram.frequency_hz
    names = [name for name, rays in case.rays.items() for _ in rays]
    rays = np.concatenate([np.zeros((0, 3)), *case.rays.values()])
    drawn = np.flatnonzero(rays[:, 2] > 3)
    tree = KDTree(np.column_stack([rays[drawn, 0], rays[drawn, 1] / 20e-6]))
    votes = {name: Counter() for name in case.rays}
    for mode in values["modes"]:
        for trace in mode["traces"]:
            column = np.searchsorted(frequency_hz, np.array(trace["frequency_hz"]) - 1)
            distance, nearest = tree.query(
                np.column_stack([column, np.divide(trace["delay_s"], 20e-6)])
            )
            for index in nearest[distance < 0.99]:
                votes[names[drawn[index]]][mode["name"]] += 1
    return {name: max(votes[name], key=votes[name].get, default=None) for name in case.visible()}


def invented(case, values):
    """Names of modes of which nothing was drawn above the noise."""
    drawn = {name for name, rays in case.rays.items() if rays[:, 2].max() > 0}
    return [m["name"] for m in values["modes"] if m["name"] not in drawn | {"unknown"}]
