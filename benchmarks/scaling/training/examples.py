"""Simulated cases as the arrays that the network is fitted to."""

from typing import NamedTuple

import numpy as np

from benchmarks.scaling.training.instrument import mode_and_kind
from benchmarks.scaling.training.oblique import oblique_case
from benchmarks.scaling.training.vertical import vertical_case
from propagation.scaling import canvas as canvases
from propagation.scaling.classes import OBLIQUE, VERTICAL
from propagation.scaling.noise import measured_columns

MODES = {"vertical": (VERTICAL, vertical_case), "oblique": (OBLIQUE, oblique_case)}
_ECHO_CELLS, _CELLS = 384, 640


class Example(NamedTuple):
    picture: np.ndarray
    context: np.ndarray
    #: Some cells, and what they are.
    column: np.ndarray
    row: np.ndarray
    mode: np.ndarray
    kind: np.ndarray
    #: Of each frequency, in columns; NaN if it cannot be read.
    place: np.ndarray
    flags: np.ndarray


def example(mode, rng):
    classes, draw = MODES[mode]
    case, shift = draw(rng), tuple(rng.uniform(-1, 1, 2))
    sounding = case.sounding
    if case.geometry:
        canvas = canvases.oblique_canvas(sounding, case.geometry, shift)
    else:
        canvas = canvases.vertical_canvas(sounding, shift)
    level_db = canvases.levels_db(sounding)
    picture = canvases.paint(canvas, sounding, level_db, measured_columns(sounding.snr_db))
    label = canvas.pool(sounding, case.picture.code).ravel() % 256

    # Thin traces must count as much as wide scatter, and bright noise more than faint.
    level = picture[..., 0].ravel()
    echo_odds = (label > 0) * (0.1 + level) / np.bincount(label)[label] ** 0.5
    noise_odds = (label == 0) * level**3 + 1e-9
    # There is only a little noise in an echo list, which must not weigh as much as the echoes.
    count = min(max(_ECHO_CELLS, _CELLS - np.count_nonzero(noise_odds > 1e-6)), _CELLS - 16)
    cells = _choose(rng, echo_odds, count) if echo_odds.any() else np.zeros(0, int)
    cells = np.append(cells, _choose(rng, noise_odds, _CELLS - len(cells)))
    frequencies_hz = [case.frequencies_hz[name] or np.nan for name in classes.frequencies]
    return Example(
        picture.astype(np.float16),
        canvas.context[None],
        *np.divmod(cells, picture.shape[1]),
        *mode_and_kind(label[cells].astype(int)),
        np.interp(frequencies_hz, canvas.frequency_hz, np.arange(len(picture) + 1)).astype("f4"),
        np.array([case.flags[name] for name in classes.flags], np.float32),
    )


def _choose(rng, odds, count):
    totals = np.cumsum(odds)
    return np.searchsorted(totals, rng.random(count) * totals[-1])
