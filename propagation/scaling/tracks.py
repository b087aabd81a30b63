"""Join echoes into smooth tracks, each with one echo to a column."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from propagation.scaling.echoes import Echoes, Indices, by_column

_LONGEST_GAP_HZ, _LONGEST_GAP_S = 700e3, 0.2e-3
# How fast a settled track may bend away from its slope.
_BEND_S_PER_HZ = 0.08e-9
_SLOPE_MEMORY_HZ = 400e3
_NO_MATCH = 1e3


def link(echoes: Echoes, steepest_s_per_hz: float) -> Indices:
    """A track number for each echo."""
    grid, frequency_hz = echoes.grid, echoes.frequency_hz
    track = np.zeros(len(echoes), np.intp)
    # The state of each track, which is numbered after its first echo.
    last_hz, last_s = frequency_hz.astype(float), echoes.delay_s.copy()
    slope, count, wave = np.zeros(len(echoes)), np.ones(len(echoes)), echoes.wave.copy()
    jitter_s = max(grid.resolution_s, 15e-6)
    active = np.zeros(0, np.intp)
    for part in by_column(echoes):
        gap_hz = frequency_hz[part[0]] - last_hz[active]
        patience_hz = np.minimum(grid.step_hz * (1.6 + count[active]), _LONGEST_GAP_HZ)
        patience_hz = np.minimum(patience_hz, _LONGEST_GAP_S / (np.abs(slope[active]) + 1e-15))
        alive = gap_hz < np.maximum(patience_hz, 2.6 * grid.step_hz)
        active, gap_hz = active[alive], gap_hz[alive]
        doubt = _BEND_S_PER_HZ + 0.5 * np.abs(slope[active])
        doubt += steepest_s_per_hz / 2 / count[active] ** 3
        width_s = np.hypot(jitter_s, doubt * gap_hz)[:, None]
        miss_s = echoes.delay_s[part] - (last_s[active] + slope[active] * gap_hz)[:, None]
        cost = (miss_s / width_s) ** 2 / 2 + np.log(width_s / jitter_s)
        cost += (1.5 / count[active] + 0.3 * np.log(gap_hz / grid.step_hz))[:, None]
        cost[(np.abs(miss_s) > 2.2 * width_s) | (wave[active, None] * echoes.wave[part] < 0)] = (
            _NO_MATCH
        )
        rows, picks = linear_sum_assignment(np.minimum(cost, 6.0))
        matched = cost[rows, picks] < 6.0
        rows, picks = rows[matched], picks[matched]

        old, new = active[rows], part[picks]
        track[part] = part
        track[new] = old
        step_s = echoes.delay_s[new] - last_s[old]
        # A step well above the jitter is believed at once, so that cusps are followed.
        gain = np.maximum(1 / count[old], gap_hz[rows] / _SLOPE_MEMORY_HZ)
        gain = np.minimum(np.maximum(gain, np.abs(step_s) / (5 * jitter_s)), 1)
        gain *= np.where((count[old] < 3) & (np.abs(step_s) < 1.6 * jitter_s), 0.4, 1)
        slope[old] += gain * (step_s / gap_hz[rows] - slope[old])
        last_hz[old], last_s[old] = frequency_hz[new], echoes.delay_s[new]
        count[old] += 1
        wave[old] = echoes.wave[new]
        active = np.concatenate([active, part[track[part] == part]])
    return track
