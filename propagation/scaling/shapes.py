"""What the shapes of tracks say about oblique modes, where delay alone confuses them."""

import numpy as np

from propagation.layers import Real
from propagation.scaling.echoes import Echoes, Indices, groups
from propagation.scaling.equivalent import mirror, vertical_share
from propagation.scaling.hypotheses import E_HEIGHT_M, HIGHEST_FOE_HZ, Path
from propagation.scaling.naming import UNKNOWN

# A high ray is faint where it leaves the nose, and fading breaks it further on.
_GAP_HZ, _NOSE_S = 1.2e6, 120e-6
_LONG_TRACK = 10


def follow_high_rays(echoes: Echoes, track: Indices, labels: Indices) -> Indices:
    """A falling track that leads down to a mode's nose is that mode's high ray."""
    labels, frequency_hz, delay_s = labels.copy(), echoes.frequency_hz, echoes.delay_s
    tracks = [members for members in groups(track) if len(members) >= 5]
    noses = [
        m[-1] for m in tracks if labels[m[-1]] != UNKNOWN and np.mean(echoes.trend[m] > 0) > 0.6
    ]
    true_noses = len(noses)
    # The retarded end of an F mode falls too, but levels out into its low ray.
    falling = [
        m for m in tracks if np.mean(echoes.trend[m] < 0) > 0.6 > np.mean(echoes.trend[m[-14:]] > 0)
    ]
    for members in sorted(falling, key=lambda m: delay_s[m[-1]]) if noses else ():
        end = members[-8:]
        slope, at_s = np.polyfit(frequency_hz[end] - frequency_hz[end[-1]], delay_s[end], 1)
        ahead_hz = frequency_hz[noses] - frequency_hz[end[-1]]
        # The ray steepens as it turns into the nose.
        over_s = at_s + slope * np.maximum(ahead_hz, 0) - delay_s[noses] - _NOSE_S / 3
        miss = np.hypot(ahead_hz / np.where(ahead_hz > 0, _GAP_HZ, _GAP_HZ * 0.6), over_s / _NOSE_S)
        # Another piece of a high ray vouches for less than a nose.
        miss[true_noses:] += 0.3
        if miss.min() < 1:
            labels[members] = labels[noses[miss.argmin()]]
            noses.append(members[0])
    return labels


def match_e_noses(
    path: Path, echoes: Echoes, track: Indices, labels: Indices, names: Indices, likelihood: Real
) -> Indices:
    """Every hop count by the regular layer ends at one plasma frequency, where no F ray ends."""
    labels, frequency_hz, delay_s = labels.copy(), echoes.frequency_hz, echoes.delay_s
    rows = np.flatnonzero(names < 0)
    _, elevation = mirror(delay_s - path.offset_s, path.distance_m, -names[rows, None])
    vertical_hz = frequency_hz * vertical_share(elevation, E_HEIGHT_M)
    lowest = (labels == names[rows[0]]) & (echoes.trend > 0) & (likelihood[rows[0]] > 0.1)
    if lowest.sum() < _LONG_TRACK or (top_hz := vertical_hz[0, lowest].max()) > HIGHEST_FOE_HZ:
        return labels
    for members in groups(track):
        if len(members) < _LONG_TRACK or np.mean(echoes.trend[members] > 0) < 0.8:
            continue
        last = members[-1]
        ahead_hz = frequency_hz - frequency_hz[last]
        onward = (ahead_hz > _GAP_HZ / 2) & (ahead_hz < 1.5 * _GAP_HZ) & (echoes.trend > 0)
        if np.sum(onward & (np.abs(delay_s - delay_s[last]) < 30e-6)) > 3:
            continue
        fit = np.median(likelihood[rows][:, members], axis=1)
        best = int(fit.argmax())
        if best and fit[best] > 0.1 and 0.9 < vertical_hz[best, last] / top_hz < 1.2:
            labels[members] = names[rows[best]]
    return labels


def extend_level_lines(echoes: Echoes, track: Indices, labels: Indices) -> Indices:
    """Sporadic E keeps one delay, also at the lower frequencies where an F ray runs into it."""
    labels, frequency_hz, delay_s = labels.copy(), echoes.frequency_hz, echoes.delay_s
    width_s = max(0.5 * echoes.grid.resolution_s, 8e-6)
    for members in groups(track):
        own = members[labels[members] < 0]
        if len(own) < _LONG_TRACK or np.ptp(frequency_hz[own]) < 1e6:
            continue
        low_s, line_s, high_s = np.quantile(delay_s[own], (0.1, 0.5, 0.9))
        if high_s - low_s < width_s:
            line = (np.abs(delay_s - line_s) < width_s) & (frequency_hz < frequency_hz[own[-1]])
            labels[line & (labels >= 0) & (echoes.trend >= 0)] = labels[own[len(own) // 2]]
    return labels
