"""Find the sweeps in a look of a few seconds, whatever their rates."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import ndtri

from dsp.search import LOOK_S
from dsp.search.arcs import Arc, measure
from dsp.search.drift import Lines, Spectrogram, Template
from dsp.search.subbands import Look
from dsp.tracks import Sighting

# Lines kept from each spectrogram: short ones, and long ones for each million cells.
_SHORT_LINES, _LONG_LINES, _FEWEST_LINES = 400, 12, 20
# So many strong sweeps have crowded out the faint ones, which are sought again after them.
_CROWDED_ARCS = 12
# Lines of one length in one spectrogram that noise may send to the coherent test.
_NOISE_LINES = 0.3
# Lines through a cell that are independent, as noise shows.
_LINES_PER_CELL = 2
# A sweep that is expected is sought along one line, so it may be fainter.
_EXPECTED_CHANCE = 1e-9
# What is neither noise nor a sweep may cost this many failed tests in each spectrogram.
_SHORT_FAILURES, _LONG_FAILURES = 8, 2
_MAX_ARCS = 150
# Lines this near one that failed the test probably run through the same thing.
_FAILED_HZ = 3e3


def find_arcs(
    look: Look,
    templates: Sequence[Template],
    false_per_s: float,
    expected: Iterable[Sighting] = (),
    ignored_hz: Iterable[tuple[float, float]] = (),
) -> list[Arc]:
    """`expected` lines are tested first. No new sweep is sought in the bands `ignored_hz`."""
    search = _Search(look, templates, false_per_s)
    for band_hz in ignored_hz:
        for spectrogram in search.spectrograms:
            spectrogram.erase_band(*band_hz)
    for line in expected:
        search.test(line, _EXPECTED_CHANCE)
    before, best = len(search.arcs), search.best_lines()
    search.test_all([(s, short) for s, short, _ in best], _SHORT_FAILURES * len(templates))
    if len(search.arcs) - before >= _CROWDED_ARCS:
        best = search.best_lines()
    longer = [
        (s, lines[scores > _threshold(s)])
        for s, _, long in best
        for lines, scores in s.lengthen(long)
    ]
    search.test_all(longer, _LONG_FAILURES * len(templates))
    return search.arcs


def _threshold(spectrogram: Spectrogram) -> float:
    return float(-ndtri(min(_NOISE_LINES / (_LINES_PER_CELL * spectrogram.size), 0.1)))


class _Search:
    def __init__(self, look: Look, templates: Sequence[Template], false_per_s: float) -> None:
        self._look, self._false_per_s = look, false_per_s
        self._rates_hz_per_s = sum(np.ptp(template.rates_hz_per_s) for template in templates)
        self.spectrograms = [Spectrogram(look, template) for template in templates]
        self.arcs: list[Arc] = []

    def best_lines(self) -> list[tuple[Spectrogram, Lines, Lines]]:
        return [
            (s, *s.best_lines(_SHORT_LINES, _FEWEST_LINES + _LONG_LINES * s.size // 10**6))
            for s in self.spectrograms
        ]

    def test(self, line: Sighting, chance: float) -> bool:
        arc = measure(self._look, line, [arc.line for arc in self.arcs], chance)
        if arc:
            self.arcs.append(arc)
            for spectrogram in self.spectrograms:
                spectrogram.erase(arc.line)
        return arc is not None

    def test_all(self, groups: list[tuple[Spectrogram, Lines]], failures: int) -> None:
        """Strongest first, so that lines which only cross a sweep fade when it is erased."""
        queue = [
            (score, spectrogram, lines[number : number + 1])
            for spectrogram, lines in groups
            for scores in [spectrogram.significance(lines)]
            for number in np.flatnonzero(scores > _threshold(spectrogram))
            for score in [float(scores[number])]
        ]
        failed: list[Sighting] = []
        most = len(self.arcs) + _MAX_ARCS
        for _, spectrogram, lines in sorted(queue, key=lambda entry: -entry[0]):
            if len(failed) == failures or len(self.arcs) >= most:
                return
            line = spectrogram.sighting(lines, 0)
            if any(_crosses(line, other) for other in failed):
                continue
            still_there = spectrogram.significance(lines)[0] > _threshold(spectrogram)
            if still_there and not self.test(line, self._chance(line)):
                failed.append(line)

    def _chance(self, line: Sighting) -> float:
        """The share of the false sweeps that falls to each line which the test could settle on."""
        segment_s = min(line.duration_s, LOOK_S)
        lines_per_s = 4 * self._look.band_hz * max(self._rates_hz_per_s * segment_s**2, 1)
        return float(self._false_per_s / lines_per_s)


def _crosses(line: Sighting, other: Sighting) -> bool:
    overlap = abs(line.time_s - other.time_s) < (line.duration_s + other.duration_s) / 2
    return overlap and abs(line.frequency_at(other.time_s) - other.frequency_hz) < _FAILED_HZ
