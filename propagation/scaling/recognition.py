"""Run a network over an ionogram: what each echo is, and where the critical frequencies lie."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, softmax

from propagation.layers import Real
from propagation.scaling.canvas import Canvas, levels_db, paint
from propagation.scaling.classes import NOISE, OTHER, Classes
from propagation.scaling.echoes import Echoes, Indices, Mask, level_line, plain_traces, uncrowded
from propagation.scaling.network import NumpyOperations, Weights, forward
from propagation.scaling.parameters import LIKELY, NOISE_ODDS, SHIFTS
from propagation.scaling.sounding import Sounding

_LOW, _HIGH = 0.04, 0.96
# A plain oblique trace whose delay changes by more than this comes by the F layer.
_E_RISE_S = 0.15e-3


@dataclass(frozen=True)
class Estimate:
    """The distribution of one frequency."""

    #: The probability that the picture shows it at all.
    readable: float
    frequency_hz: Real
    #: The probability that it lies under each of those.
    under: Real

    def quantile_hz(self, share: float) -> float:
        return float(np.interp(share, self.under, self.frequency_hz))

    @property
    def median_hz(self) -> float:
        return self.quantile_hz(0.5)

    @property
    def limits_hz(self) -> tuple[float, float]:
        return self.quantile_hz(_LOW), self.quantile_hz(_HIGH)

    def uncertainty_hz(self, value_hz: float) -> float:
        """Twice this spans the likely values, even if a rival reading lies far to one side."""
        return max(abs(limit_hz - value_hz) for limit_hz in self.limits_hz) / 2

    def within(self, value_hz: float, tolerance_hz: float) -> float:
        ends_hz = value_hz - tolerance_hz, value_hz + tolerance_hz
        return float(np.ptp(np.interp(ends_hz, self.frequency_hz, self.under)))


@dataclass(frozen=True)
class Recognition:
    echoes: Echoes
    #: (echo, mode) and (echo, kind): probabilities, in the order of `Classes`.
    modes: Real
    kinds: Real
    frequencies: dict[str, Estimate]
    flags: dict[str, float]

    def __getitem__(self, which: Mask | Indices) -> "Recognition":
        return replace(
            self, echoes=self.echoes[which], modes=self.modes[which], kinds=self.kinds[which]
        )


def recognise(
    weights: Weights,
    classes: Classes,
    sounding: Sounding,
    peaks: Echoes,
    canvas_at: Callable[[tuple[float, float]], Canvas],
    sporadic_s: tuple[float, float] | None,
    traced: Echoes | None = None,
) -> Recognition:
    """Keeps those `peaks` that are echoes. Several grids are averaged, so that none matters.

    `sporadic_s` holds the delays at which sporadic E would lie, if they are known. `traced`
    are echoes that line up, of which the long, strong traces are never put down to noise.
    """
    level_db, middle = levels_db(sounding), canvas_at((0, 0))
    peaks = peaks[middle.holds(peaks.frequency_hz, peaks.delay_s)]
    roots = np.sqrt(middle.frequency_hz)
    at_hz = np.linspace(roots[0], roots[-1], 4 * len(roots)) ** 2
    readings = []
    for shift in SHIFTS:
        canvas = canvas_at(shift)
        picture = paint(canvas, sounding, level_db, peaks.grid.measured)
        column, row = canvas.cells(peaks.frequency_hz, peaks.delay_s)
        cells, inverse = np.unique(column * picture.shape[1] + row, return_inverse=True)
        # One more, so that there is always a cell to ask about.
        asked = (np.zeros((1, 1), np.intp), *np.divmod(np.append(cells, 0)[None], picture.shape[1]))
        out = forward(
            NumpyOperations(weights), classes, picture[None], canvas.context[None, None], asked
        )
        under = np.pad(softmax(out.columns[0], axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
        readings.append(
            (
                softmax(out.modes[0], axis=1)[inverse],
                softmax(out.kinds[0], axis=1)[inverse],
                expit(out.readable[0]),
                [np.interp(at_hz, canvas.frequency_hz, shares) for shares in under],
                expit(out.flags[0]),
            )
        )
    modes, kinds, readable, under, flags = (
        np.mean(part, axis=0, dtype=float) for part in zip(*readings, strict=True)
    )
    estimates = {
        name: Estimate(float(readable[i]), at_hz, under[i])
        for i, name in enumerate(classes.frequencies)
    }
    found = Recognition(
        peaks, modes, kinds, estimates, dict(zip(classes.flags, flags, strict=True))
    )
    if sporadic_s:
        found = _with_sporadic(found, classes, level_line(sounding, peaks, sporadic_s))
    for members in plain_traces(traced, peaks) if traced else ():
        found = _with_plain_trace(found, classes, members)
    odds = 1.0 if sounding.evidence.sparse else NOISE_ODDS
    found = found[odds * found.modes[:, NOISE] < 1 - found.modes[:, NOISE]]
    return found[uncrowded(found.echoes)]


def _with_sporadic(found: Recognition, classes: Classes, line: Mask) -> Recognition:
    """Intense sporadic E looks like an instrument line. Only its delay tells it from one."""
    if not line.any() or np.median(found.modes[line, : OTHER + 1].sum(axis=1)) < 1 / NOISE_ODDS:
        return found
    mode, frequency = classes.sporadic
    modes, kinds = found.modes.copy(), found.kinds.copy()
    modes[line] = np.array(classes.modes) == mode
    kinds[line] = np.arange(len(classes.kinds)) == 0
    frequencies = found.frequencies | {frequency: _top_of(found.echoes[line])}
    return Recognition(found.echoes, modes, kinds, frequencies, found.flags | {"sporadic": 1.0})


def _with_plain_trace(found: Recognition, classes: Classes, members: Indices) -> Recognition:
    """A ray that never fades can look like an instrument line too. It gets its likeliest mode."""
    if np.median(found.modes[members, NOISE]) < 1 / NOISE_ODDS:
        return found
    odds = found.modes[members].sum(axis=0)
    odds[NOISE] = 0
    if np.ptp(found.echoes.delay_s[members]) > _E_RISE_S:
        odds *= ["F" in name for name in classes.modes]
    modes, frequencies = found.modes.copy(), dict(found.frequencies)
    modes[members] = odds / odds.sum()
    if (name := classes.modes[odds.argmax()]) in frequencies and frequencies[
        name
    ].readable < LIKELY:
        frequencies[name] = _top_of(found.echoes[members])
    return replace(found, modes=modes, frequencies=frequencies)


def _top_of(trace: Echoes) -> Estimate:
    ends_hz = trace.frequency_hz.max() + trace.grid.step_hz * np.array([-2, 2])
    return Estimate(1.0, ends_hz, np.array([0.0, 1.0]))
