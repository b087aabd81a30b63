"""Name the modes of an oblique ionogram by the one ionosphere that explains them all best."""

import math
from dataclasses import dataclass

import numpy as np

from propagation.geometry import mirror_delay_s
from propagation.layers import Real
from propagation.scaling.echoes import Echoes, Indices, groups
from propagation.scaling.equivalent import Parabola
from propagation.scaling.hypotheses import (
    STRAY,
    Path,
    candidate_paths,
    e_likelihood,
    f_likelihood,
    nose_hz,
)
from propagation.scaling.sounding import Sounding

#: A label is the hop count by the F layer, minus the hop count by the E layer, or this.
UNKNOWN = 0

_SAMPLES = 90
_F_HOPS = 6
_F_CEILING_M = 400e3
_CRITICAL_HZ = np.exp(np.arange(math.log(1.6e6), math.log(17e6), 0.05))
_BASES_M = np.arange(170e3, 380e3, 22e3)
_SEMI_THICKNESSES_M = (45e3, 75e3, 120e3)
_FINALISTS = 8
# Log likelihood that a track loses by changing its mode.
_SWITCH = 7.0


@dataclass(frozen=True)
class Explanation:
    path: Path
    layer: Parabola | None
    score: float
    #: Of the sampled echoes.
    labels: Indices


@dataclass(frozen=True)
class _Sample:
    """A few echoes that stand for all, weighted so that each track counts as a few."""

    echoes: Echoes
    weight: Real


def explain(sounding: Sounding, echoes: Echoes, track: Indices) -> list[Explanation]:
    """The best first."""
    sample = _sample(echoes, track)
    paths = candidate_paths(sounding, _anchors(echoes, track))
    found = [_judge(path, None, sample) for path in paths]
    rough = [
        max(
            (
                _judge(path, layer, sample)
                for layer in _search(path, sample, _CRITICAL_HZ, _BASES_M)
            ),
            key=lambda e: e.score,
        )
        for path in paths
    ]
    rough.sort(key=lambda e: -e.score)
    found += rough
    for best in rough[:_FINALISTS]:
        assert best.layer is not None
        critical_hz = best.layer.critical_hz * np.exp(0.025 * np.arange(-4, 5))
        peak_m = best.layer.base_m + 0.6 * best.layer.semi_thickness_m
        for thickness_m in _SEMI_THICKNESSES_M:
            bases_m = peak_m - 0.6 * thickness_m + 8e3 * np.arange(-4, 5)
            for layer in _search(best.path, sample, critical_hz, bases_m, thickness_m):
                found.append(_judge(best.path, layer, sample))
    return sorted(found, key=lambda e: -e.score)


def _sample(echoes: Echoes, track: Indices) -> _Sample:
    weight = np.zeros(len(echoes))
    for members in groups(track):
        span_hz = np.ptp(echoes.frequency_hz[members]) + echoes.grid.step_hz
        length = span_hz / 1e6 + min(float(np.ptp(echoes.delay_s[members])), 0.4e-3) / 0.4e-3
        weight[members] = length**0.7 / len(members) * min(len(members) / 6, 1) ** 2
    order = np.argsort(track, kind="stable")
    totals = np.cumsum(weight[order])
    marks = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * totals[-1]
    picks, counts = np.unique(order[np.searchsorted(totals, marks)], return_counts=True)
    return _Sample(echoes[picks], counts / _SAMPLES * min(3 * totals[-1], 40.0))


def _anchors(echoes: Echoes, track: Indices) -> list[float]:
    """Delays of the earliest tracks of some length, and of the longest."""
    tracks = sorted(groups(track), key=len, reverse=True)
    floors_s = [
        float(np.quantile(echoes.delay_s[members], 0.3))
        for members in tracks
        if len(members) >= min(max(6, len(tracks[0]) // 12), len(tracks[0]))
    ]
    anchors_s = [min(floors_s)]
    for delay_s in [floors_s[0], *sorted(floors_s)[1:3]]:
        if min(abs(delay_s - other) for other in anchors_s) > 25e-6:
            anchors_s.append(delay_s)
    return anchors_s


def _layer_cost(critical_hz: Real | float, base_m: Real | float, thickness_m: float) -> Real:
    """From what the F layer is usually like."""
    floor_m = base_m + 0.3 * thickness_m
    return np.asarray(
        (np.log(floor_m / 250e3) / 0.17) ** 2 / 2 + (np.log(critical_hz / 6e6) / 0.55) ** 2 / 2
    )


def _search(
    path: Path, sample: _Sample, critical_hz: Real, bases_m: Real, thickness_m: float = 75e3
) -> list[Parabola]:
    """The best layers of a grid: with every hop count allowed, and with only the fewest."""
    points = sample.echoes.frequency_hz, sample.echoes.delay_s
    otherwise = (e_likelihood(path, *points)[1].max(axis=0) + STRAY).astype(np.float32)
    hops = _f_hops(path, sample.echoes)
    by_hop = f_likelihood(path, hops, *points, critical_hz, bases_m, thickness_m)
    layers = []
    for likelihood in (by_hop.max(axis=2), by_hop[:, :, :2].max(axis=2)):
        score = np.log(np.maximum(likelihood + STRAY, otherwise)) @ sample.weight.astype(np.float32)
        score = score - _layer_cost(critical_hz[:, None], bases_m, thickness_m)
        i, j = np.unravel_index(score.argmax(), score.shape)
        layers.append(Parabola(float(critical_hz[i]), float(bases_m[j]), thickness_m))
    return list(dict.fromkeys(layers))


def _f_hops(path: Path, echoes: Echoes) -> Indices:
    hops = path.hops(_F_CEILING_M, _F_HOPS + int(path.distance_m // 5000e3))
    last_s = echoes.delay_s.max() - path.offset_s
    return hops[: max(sum(mirror_delay_s(path.distance_m, 190e3, n) < last_s for n in hops), 1)]


def _likelihoods(path: Path, layer: Parabola | None, echoes: Echoes) -> tuple[Indices, Real]:
    """Labels, and the likelihood of each echo under each."""
    points = echoes.frequency_hz, echoes.delay_s
    e_hops, by_e = e_likelihood(path, *points)
    labels, rows = [np.array([UNKNOWN]), -e_hops], [np.full((1, len(echoes)), STRAY), by_e]
    if layer is not None:
        labels.append(_f_hops(path, echoes))
        grid = np.array([layer.critical_hz]), np.array([layer.base_m])
        rows.append(f_likelihood(path, labels[-1], *points, *grid, layer.semi_thickness_m)[0, 0])
    return np.concatenate(labels), np.concatenate(rows)


def _judge(path: Path, layer: Parabola | None, sample: _Sample) -> Explanation:
    """The echoes' likelihood, less what speaks against a layer: modes it predicts in vain."""
    names, likelihood = _likelihoods(path, layer, sample.echoes)
    labels = names[likelihood.argmax(axis=0)]
    best = likelihood[1:].max(axis=0)
    score = float(np.log(best + STRAY) @ sample.weight) - path.cost
    clear = (best > 0.1) & (labels != UNKNOWN)
    seen = [int(n) for n in np.unique(labels[clear]) if np.sum(labels[clear] == n) >= 2]
    score -= 1.0 * len(seen)
    if layer is not None:
        score -= float(_layer_cost(layer.critical_hz, layer.base_m, layer.semi_thickness_m))
        hops = names[names > 0]
        grid = sample.echoes.grid
        for count, top_hz in zip(hops, nose_hz(path, hops, layer), strict=True):
            if count in seen:
                reached_hz = sample.echoes.frequency_hz[clear & (labels == count)].max()
                short = math.log(max(min(top_hz, grid.frequency_hz[-1]) / reached_hz, 1))
                score -= min((short / 0.1) ** 2 / 2, 3.0)
            elif count < max(seen, default=0) and top_hz > grid.frequency_hz[0]:
                # Long hops leave too near the horizon for many antennas.
                hop_m = path.distance_m / count
                score -= float(np.interp(hop_m, (2200e3, 3400e3), (6.0, 0.7)))
    return Explanation(path, layer, score, labels)


def label_echoes(best: Explanation, echoes: Echoes, track: Indices) -> Indices:
    names, likelihood = _likelihoods(best.path, best.layer, echoes)
    labels = _along_tracks(names, likelihood, track)
    if (layer := best.layer) is None:
        return labels
    # Each hop count meets the ionosphere at other places, so each may have a layer of its own.
    steps = np.arange(-6, 7)
    critical_hz, bases_m = layer.critical_hz * np.exp(0.0125 * steps), layer.base_m + 4e3 * steps
    for row in np.flatnonzero(names > 0):
        near = np.flatnonzero((labels == names[row]) | (labels == UNKNOWN))
        if not np.any(labels == names[row]):
            continue
        hops, some = names[row : row + 1], echoes[near[:: len(near) // 300 + 1]]
        shape = layer.semi_thickness_m
        trial = f_likelihood(
            best.path, hops, some.frequency_hz, some.delay_s, critical_hz, bases_m, shape
        )
        score = np.log(trial[:, :, 0] + 3 * STRAY).mean(axis=2)
        score -= 0.002 * (steps[:, None] ** 2 + steps**2)
        i, j = np.unravel_index(score.argmax(), score.shape)
        own = critical_hz[i : i + 1], bases_m[j : j + 1], shape
        likelihood[row] = f_likelihood(best.path, hops, echoes.frequency_hz, echoes.delay_s, *own)
    return _along_tracks(names, likelihood, track)


def _along_tracks(names: Indices, likelihood: Real, track: Indices) -> Indices:
    """The likeliest labels (Viterbi), given that a track seldom passes from one mode to another."""
    log = np.log(likelihood.T + STRAY / 3)
    choice = log.argmax(axis=1)
    for members in groups(track):
        if np.all(choice[members] == choice[members[0]]):
            continue
        totals = log[members].copy()
        for i in range(1, len(members)):
            totals[i] += np.maximum(totals[i - 1], totals[i - 1].max() - _SWITCH)
        state = totals[-1].argmax()
        for i in range(len(members) - 1, -1, -1):
            if totals[i, state] < totals[i].max() - _SWITCH:
                state = totals[i].argmax()
            choice[members[i]] = state
    return np.asarray(names[choice])
