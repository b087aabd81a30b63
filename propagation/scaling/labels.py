"""Give every echo of an oblique ionogram to a mode, once the path and the layer are known."""

import numpy as np
from scipy.spatial import KDTree

from propagation.layers import Real
from propagation.scaling.echoes import (
    Echoes,
    Indices,
    Mask,
    clusters,
    groups,
    in_line_with,
    is_wide,
)
from propagation.scaling.hypotheses import STRAY, e_likelihood, f_likelihood
from propagation.scaling.naming import UNKNOWN, Explanation, likelihoods
from propagation.scaling.shapes import extend_level_lines, follow_high_rays, match_e_noses
from propagation.scaling.tracks import is_scatter

# Log likelihood that a track loses by changing its mode, and more for each of its echoes.
_SWITCH, _SWITCH_PER_ECHO = 6.0, 0.2


def label_echoes(best: Explanation, echoes: Echoes, track: Indices) -> Indices:
    names, likelihood = likelihoods(best.path, best.layer, echoes, e_likelihood(best.path, echoes))
    labels = _along_tracks(names, likelihood, track)
    for row in np.flatnonzero((names > 0) & np.isin(names, labels)):
        likelihood[row] = _own_layer(best, echoes, int(names[row]), labels)
    labels, by_delay = _along_tracks(names, likelihood, track), likelihood.copy()
    scatter = is_scatter(echoes, track)
    for row in np.flatnonzero(names != UNKNOWN):
        own = labels == names[row]
        backbone = _backbone(echoes, track, own, likelihood[row])
        if names[row] < names[1]:
            # Scatter behind an F ray often lies where more hops by E would.
            clear = backbone & ~scatter
            backbone &= clear.sum() >= max(8, 0.5 * backbone.sum())
        fewer = (labels * names[row] > 0) & (abs(labels) < abs(names[row]))
        if names[row] > 0 and backbone.sum() < 12 and _among(echoes, backbone, fewer):
            backbone[:] = False
        if backbone.any():
            # Beyond its own nose, what a mode's curve meets is the high ray of fewer hops.
            top_hz = echoes.frequency_hz[backbone].max()
            beyond = echoes.frequency_hz > max(top_hz + 2 * echoes.grid.step_hz, 1.02 * top_hz)
            likelihood[row, beyond & fewer.any() & (echoes.trend <= 0)] = 0
        elif names[row] < 0 or fewer.sum() > own.sum() or own.mean() < 0.15:
            likelihood[row] = 0
        else:
            # A chief F mode has a low ray, which several E hops must have taken.
            likelihood[np.flatnonzero(names < 0)[1:]] *= 0.1
    labels = _along_tracks(names, likelihood, track)
    labels = match_e_noses(best.path, echoes, track, labels, names, by_delay)
    labels = extend_level_lines(echoes, track, labels)
    labels = follow_high_rays(echoes, track, labels)
    return _tidy(echoes, labels, likelihood.max(axis=0))


def _own_layer(best: Explanation, echoes: Echoes, count: int, labels: Indices) -> Real:
    """Each hop count meets the ionosphere at other places, so each has a layer of its own."""
    assert best.layer is not None
    layer, hops, steps = best.layer, np.array([count]), np.arange(-7, 8)
    critical_hz, bases_m = layer.critical_hz * np.exp(0.0125 * steps), layer.base_m + 4e3 * steps
    near = np.flatnonzero((labels == count) | (labels == UNKNOWN))
    some = echoes[near[:: len(near) // 300 + 1]]
    trial = f_likelihood(best.path, hops, some, critical_hz, bases_m, layer)
    score = np.log(trial[:, :, 0] + 3 * STRAY).mean(axis=2)
    score -= 0.002 * (steps[:, None] ** 2 + steps**2)
    i, j = np.unravel_index(score.argmax(), score.shape)
    own = critical_hz[i : i + 1], bases_m[j : j + 1], layer
    return np.asarray(f_likelihood(best.path, hops, echoes, *own)[0, 0, 0])


def _backbone(echoes: Echoes, track: Indices, own: Mask, likelihood: Real) -> Mask:
    """A mode needs a low ray of its own, not only scraps of other modes' tracks."""
    share = np.bincount(track, own) / np.maximum(np.bincount(track), 1)
    backbone = own & (echoes.trend > 0) & (share[track] > 0.5) & (likelihood > 0.06)
    # Among scatter, a few echoes line up by chance.
    enough = backbone.sum() >= max(5, 0.08 * own.sum()) and is_wide(echoes[backbone])
    return np.asarray(backbone & enough)


def _among(echoes: Echoes, some: Mask, others: Mask) -> bool:
    """Whether most of these echoes have one of the others right beside them."""
    if not some.any() or not others.any():
        return False
    places = np.column_stack([echoes.frequency_hz / 200e3, echoes.delay_s / 60e-6])
    return bool(np.mean(KDTree(places[others]).query(places[some])[0] < 1) > 0.7)


def _along_tracks(names: Indices, likelihood: Real, track: Indices) -> Indices:
    """The likeliest labels (Viterbi), given that a track seldom passes from one mode to another."""
    log = np.log(likelihood.T + STRAY / 3)
    choice = log.argmax(axis=1)
    for members in groups(track):
        if np.all(choice[members] == choice[members[0]]):
            continue
        totals, switch = log[members].copy(), _SWITCH + _SWITCH_PER_ECHO * len(members)
        for i in range(1, len(members)):
            totals[i] += np.maximum(totals[i - 1], totals[i - 1].max() - switch)
        state = totals[-1].argmax()
        for i in range(len(members) - 1, -1, -1):
            if totals[i, state] < totals[i].max() - switch:
                state = totals[i].argmax()
            choice[members[i]] = state
    return np.asarray(names[choice])


def _tidy(echoes: Echoes, labels: Indices, fit: Real) -> Indices:
    """Undo the labels of small or ill-fitting patches, and give scatter to the mode beside it."""
    labels, grid = labels.copy(), echoes.grid
    for label in np.unique(labels[labels != UNKNOWN]):
        own = np.flatnonzero(labels == label)
        parts = [own[members] for members in groups(clusters(echoes[own], 1.2e6, 0.25e-3))]
        for part in parts:
            astray = len(part) < max(map(len, parts)) and np.quantile(fit[part], 0.6) < 0.1
            if astray or not is_wide(echoes[part]):
                labels[part] = UNKNOWN
        if label < 0:
            labels[own[in_line_with(echoes[own], labels[own] == label)]] = label
    places = np.column_stack(
        [
            echoes.frequency_hz / max(3 * grid.step_hz, 300e3),
            echoes.delay_s / max(4 * grid.resolution_s, 90e-6),
        ]
    )
    for _ in range(3):
        named, strays = np.flatnonzero(labels != UNKNOWN), np.flatnonzero(labels == UNKNOWN)
        if len(named) and len(strays):
            distance, nearest = KDTree(places[named]).query(places[strays])
            labels[strays[distance < 1]] = labels[named[nearest[distance < 1]]]
    return labels
