"""Name the modes of an oblique ionogram by the one ionosphere that explains them all best."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from propagation.geometry import mirror_delay_s
from propagation.layers import Real
from propagation.scaling.echoes import Echoes, Indices, groups
from propagation.scaling.equivalent import Parabola
from propagation.scaling.hypotheses import (
    SCREENS,
    STRAY,
    Path,
    candidate_paths,
    e_likelihood,
    f_likelihood,
    nose_hz,
    paths_near,
)
from propagation.scaling.sounding import Sounding
from propagation.scaling.tracks import is_scatter

#: A label is the hop count by the F layer, minus the hop count by the E layer, or this.
UNKNOWN = 0

_SAMPLES = 90
_F_HOPS = 6
_F_CEILING_M = 360e3
_CRITICAL_HZ = np.exp(np.arange(math.log(1.6e6), math.log(17e6), 0.05))
# Layers of any thickness agree best in their virtual height this many semi-thicknesses up.
_MIDDLE = 0.6
_MIDDLES_M = np.arange(215e3, 410e3, 24e3)
_ROUGH_SHAPES = [Parabola(1.0, 0.0, 100e3), Parabola(1.0, 0.0, 70e3, 0.38)]
_SEMI_THICKNESSES_M = (45e3, 75e3, 110e3, 150e3)
_FINALISTS = 6
_LOWEST_USUAL_BASE_M = 185e3
# Less than 1, since some tracks do pass from one mode to another.
_WHOLE_TRACKS = 0.7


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
    #: (echo, track): 1 where the echo lies on the track.
    on_track: Real
    _by_e: dict[Path, tuple[Indices, Real]] = field(default_factory=dict)

    def by_e(self, path: Path) -> tuple[Indices, Real]:
        if path not in self._by_e:
            self._by_e[path] = e_likelihood(path, self.echoes)
        return self._by_e[path]


def explain(sounding: Sounding, echoes: Echoes, track: Indices) -> list[Explanation]:
    """The best first."""
    sample = _sample(echoes, track)
    paths = candidate_paths(sounding, _anchors(echoes, track))
    found = [_judge(path, None, sample) for path in paths]
    rough = [_best(path, sample, _CRITICAL_HZ, _MIDDLES_M, _ROUGH_SHAPES) for path in paths]
    rough.sort(key=lambda e: -e.score)
    found += rough
    polished = []
    for best in rough[:_FINALISTS]:
        best = _polish(best, best.path, sample, [{"screen": share} for share in SCREENS])
        changes = [{"semi_thickness_m": metres} for metres in _SEMI_THICKNESSES_M]
        polished.append(_polish(best, best.path, sample, changes))
    polished.sort(key=lambda e: -e.score)
    for best in polished[:3]:
        found += [_polish(best, path, sample, [{}]) for path in paths_near(best.path, sounding)]
    return sorted(found + polished, key=lambda e: -e.score)


def _polish(
    rough: Explanation, path: Path, sample: _Sample, changes: list[dict[str, float]]
) -> Explanation:
    layer = rough.layer
    assert layer is not None
    critical_hz = layer.critical_hz * np.exp(0.025 * np.arange(-3, 4))
    middles_m = layer.base_m + _MIDDLE * layer.semi_thickness_m + 8e3 * np.arange(-4, 5)
    return _best(path, sample, critical_hz, middles_m, [replace(layer, **c) for c in changes])


def _sample(echoes: Echoes, track: Indices) -> _Sample:
    weight = np.zeros(len(echoes))
    for members in groups(track):
        span_hz = np.ptp(echoes.frequency_hz[members]) + echoes.grid.step_hz
        length = span_hz / 1e6 + min(float(np.ptp(echoes.delay_s[members])), 0.4e-3) / 0.4e-3
        weight[members] = length**0.7 / len(members) * min(len(members) / 6, 1) ** 2
    weight[is_scatter(echoes, track)] *= 0.15
    # The first arrival is the least likely to be scatter, and fixes the offset.
    weight[(np.diff(echoes.column, prepend=-1) > 0) & (echoes.trend > 0)] *= 1.6
    # High rays and retarded ends follow a parabola least.
    weight[echoes.trend < 0] *= 0.3
    order = np.argsort(track, kind="stable")
    totals = np.cumsum(weight[order])
    marks = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * totals[-1]
    picks, counts = np.unique(order[np.searchsorted(totals, marks)], return_counts=True)
    on_track = (track[picks, None] == np.unique(track[picks])).astype(np.float32)
    return _Sample(echoes[picks], counts / _SAMPLES * min(3 * totals[-1], 40.0), on_track)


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


def _layer_cost(critical_hz: Real | float, base_m: Real | float, shape: Parabola) -> Real:
    """From what the F layer is usually like."""
    middle_m = base_m + _MIDDLE * shape.semi_thickness_m
    cost = (np.log(middle_m / 275e3) / 0.18) ** 2 + (np.log(critical_hz / 6e6) / 0.55) ** 2
    cost += (np.maximum(_LOWEST_USUAL_BASE_M - base_m, 0) / 20e3) ** 2
    return np.asarray(cost / 2 + 4 * np.maximum(shape.screen * critical_hz / 1e6 - 4, 0))


def _best(
    path: Path, sample: _Sample, critical_hz: Real, middles_m: Real, shapes: list[Parabola]
) -> Explanation:
    """Judges the likeliest layers of a grid: with every hop count, and with only the fewest."""
    otherwise = (sample.by_e(path)[1].max(axis=0) + STRAY).astype(np.float32)
    hops, weight, layers = _f_hops(path, sample.echoes), sample.weight.astype(np.float32), set()
    for shape in shapes:
        bases_m = middles_m - _MIDDLE * shape.semi_thickness_m
        by_hop = f_likelihood(path, hops, sample.echoes, critical_hz, bases_m, shape)
        cost = _layer_cost(critical_hz[:, None], bases_m, shape)
        by_hop += STRAY
        log = np.log(np.maximum(by_hop, otherwise, out=by_hop), out=by_hop)
        by_track = (log.reshape(-1, len(weight)) @ (weight[:, None] * sample.on_track)).reshape(
            *log.shape[:3], -1
        )
        for count in (len(hops), 2):
            score = by_track[:, :, :count].max(axis=2).sum(axis=2) - cost
            i, j = np.unravel_index(score.argmax(), score.shape)
            layers.add(replace(shape, critical_hz=float(critical_hz[i]), base_m=float(bases_m[j])))
    return max((_judge(path, layer, sample) for layer in layers), key=lambda e: e.score)


def _f_hops(path: Path, echoes: Echoes) -> Indices:
    hops = path.hops(_F_CEILING_M, _F_HOPS + int(path.distance_m // 5000e3))
    last_s = echoes.delay_s.max() - path.offset_s
    return hops[: max(sum(mirror_delay_s(path.distance_m, 190e3, n) < last_s for n in hops), 1)]


def likelihoods(
    path: Path, layer: Parabola | None, echoes: Echoes, e: tuple[Indices, Real]
) -> tuple[Indices, Real]:
    """Labels, and the likelihood of each echo under each. `e` is from `e_likelihood`."""
    e_hops, by_e = e
    labels, rows = [np.array([UNKNOWN]), -e_hops], [np.full((1, len(echoes)), STRAY), by_e]
    if layer is not None:
        labels.append(_f_hops(path, echoes))
        grid = np.array([layer.critical_hz]), np.array([layer.base_m])
        rows.append(f_likelihood(path, labels[-1], echoes, *grid, layer)[0, 0])
    return np.concatenate(labels), np.concatenate(rows)


def _judge(path: Path, layer: Parabola | None, sample: _Sample) -> Explanation:
    """The echoes' likelihood, less what speaks against a layer: modes it predicts in vain."""
    names, likelihood = likelihoods(path, layer, sample.echoes, sample.by_e(path))
    labels = names[likelihood.argmax(axis=0)]
    best = likelihood[1:].max(axis=0)
    # A low, thick layer has some hop count for every piece of a track, but none for the whole.
    log = np.log(likelihood[1:] + STRAY) * sample.weight
    whole, pieces = (log @ sample.on_track).max(axis=0).sum(), log.max(axis=0).sum()
    score = float(pieces + _WHOLE_TRACKS * (whole - pieces)) - path.cost
    clear = (best > 0.1) & (labels != UNKNOWN)
    seen = [int(n) for n in np.unique(labels[clear]) if np.sum(labels[clear] == n) >= 2]
    score -= 1.5 * len(seen)
    if layer is not None:
        score -= float(_layer_cost(layer.critical_hz, layer.base_m, layer))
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
