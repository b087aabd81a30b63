"""Time from when samples reach the host. They are never early, so the promptest count."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from timing.clock import Clock, Oscillator
from timing.mapping import TimeMapping
from timing.reference import Coarse

_WINDOW_S = 1.0
# Of the earliest arrival in a window; the clock raises it if they scatter more.
_SIGMA_S = 100e-6
# Windows astray before a steady step is believed, and before a steady drift is.
_STRIKES, _MOST_STRIKES = 3, 5
_RATE_TOLERANCE = 0.02
# A step in the arrivals that lasts longer than this is taken to have been a loss.
_STEP_DOUBTED_FOR_S = 600.0
# An arrival that is prompter than all before it by this much shows a queue still being emptied.
_CATCHING_UP_S = 1e-3
#: The warning while it is not yet known whether samples are late or have been lost.
ASTRAY = "samples are not arriving when they should"


class CountError(Exception):
    """The count of samples no longer keeps step with the host clock."""


class CountStep(CountError):
    """Samples keep their pace, but come `late_s` after their count says; negative if before."""

    def __init__(self, late_s: float, index: int, monotonic_s: float) -> None:
        what = "samples are late, or were lost unreported" if late_s > 0 else "samples come early"
        super().__init__(f"{what}: the count is {abs(late_s) * 1e3:.0f} ms out")
        self.late_s = late_s
        #: The promptest arrival of the last second.
        self.index, self.monotonic_s = index, monotonic_s


class Promptest:
    """The promptest of some arrivals, from which a count can begin."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.count, self.monotonic_s = 0, math.inf
        #: When the first came, and the last that was much prompter than those before it.
        self.first_s = self.bettered_s = math.inf

    def note(self, count: int, monotonic_s: float) -> None:
        self.first_s = min(self.first_s, monotonic_s)
        gain_s = (count - self.count) / self._rate_hz - (monotonic_s - self.monotonic_s)
        if gain_s > 0:
            self.count, self.monotonic_s = count, monotonic_s
        if gain_s > _CATCHING_UP_S:
            self.bettered_s = monotonic_s


class Arrivals:
    """`latency_s` bounds the least delay of a sample, which nothing on the host can measure."""

    def __init__(self, rate_hz: Fraction, oscillator: Oscillator, latency_s: float) -> None:
        self._rate_hz, self._latency_s = float(rate_hz), latency_s
        self._clock = Clock("host", rate_hz, oscillator)
        self._epoch = 0
        self._began = self._earliest = (0, 0.0)
        self._strikes: list[tuple[int, float]] = []
        self._doubt_s = self._tolerance_s = 0.0
        self._steady: TimeMapping | None = None
        # When, and by how much, arrivals became later for no known reason.
        self._steps: list[tuple[float, float]] = []

    @property
    def unexplained_s(self) -> float:
        """How much of what was counted as lost may instead be a delay in the deliveries."""
        return sum(step_s for _, step_s in self._steps)

    @property
    def astray_s(self) -> float:
        """How far from their count the last second's samples came, if that was too far."""
        return self._doubt_s

    def follow(self, step: CountStep) -> None:
        """Expect samples when they now come, while the count stays as it is."""
        self.stepped(step.late_s, step.monotonic_s)
        self.begin(step.index, step.monotonic_s, self._tolerance_s)

    def stepped(self, late_s: float, monotonic_s: float) -> None:
        """Note that arrivals have moved by this much, for no known reason.

        The host cannot tell a silent loss from a lasting delay, so the error bars span both, until
        samples come early again and show that it was a delay.
        """
        if late_s > 0:
            self._steps.append((monotonic_s, late_s))
        elif (left_s := self.unexplained_s + late_s) > self._tolerance_s / 2:
            self._steps = [(self._steps[-1][0], left_s)]
        else:
            self._steps = []

    def begin(self, index: int, monotonic_s: float, tolerance_s: float) -> None:
        """A new count starts from this prompt arrival, and may stray by `tolerance_s`."""
        self._epoch += 1
        self._clock.add(self._epoch, index, Fraction(monotonic_s), 10 * _SIGMA_S)
        self._began, self._earliest = (index, monotonic_s), (index, math.inf)
        self._strikes, self._doubt_s, self._steady = [], 0.0, None
        self._tolerance_s = tolerance_s

    def note(self, index: int, monotonic_s: float) -> None:
        """Every sample before `index` had come by this time. Raises CountError."""
        if monotonic_s - self._earliest[1] < (index - self._earliest[0]) / self._rate_hz:
            self._earliest = index, monotonic_s
        sampled_s = (index - self._began[0]) / self._rate_hz
        if min(monotonic_s - self._began[1], sampled_s) >= _WINDOW_S:
            earliest = self._earliest
            self._began, self._earliest = (index, monotonic_s), (index, math.inf)
            self._tick(*earliest)

    def _tick(self, index: int, monotonic_s: float) -> None:
        expected = self.on_monotonic(index)
        late_s = monotonic_s - float(expected.instant_s)
        self._steps = [s for s in self._steps if monotonic_s - s[0] < _STEP_DOUBTED_FOR_S]
        if abs(late_s) <= self._tolerance_s + (expected.uncertainty_s or 0):
            self._strikes, self._doubt_s = [], 0.0
            self._clock.add(self._epoch, index, Fraction(monotonic_s), _SIGMA_S)
            return
        # A busy host catches up; lost samples and a wrong rate do not.
        self._strikes = [*self._strikes, (index, monotonic_s)][-_MOST_STRIKES:]
        self._doubt_s = abs(late_s)
        if len(self._strikes) < _STRIKES:
            return
        errors = [
            (j - i) / self._rate_hz / (t - s) - 1 for (i, s), (j, t) in pairwise(self._strikes)
        ]
        if abs(errors[-1]) <= _RATE_TOLERANCE:
            raise CountStep(late_s, index, monotonic_s)
        if len(self._strikes) == _MOST_STRIKES:
            mean = sum(errors) / len(errors)
            if all(abs(error - mean) < abs(mean) / 4 for error in errors):
                raise CountError(
                    f"samples arrive at {1 + mean:.0%} of the rate that the radio reports"
                )
            raise CountStep(late_s, index, monotonic_s)

    def on_monotonic(self, index: int) -> TimeMapping:
        """When each sample would arrive at the earliest."""
        mapping = self._clock.mapping(self._epoch, index)
        assert mapping is not None, "`begin` gave the epoch a tick"
        return mapping

    def mapping(self, index: int, coarse: Coarse) -> TimeMapping:
        fitted = self.on_monotonic(index)
        instant_s = coarse.instant_of(fitted.instant_s) - Fraction(self._latency_s / 2)
        fitted = replace(fitted, instant_s=Fraction(round(instant_s * 10**9), 10**9))
        error_s = (fitted.uncertainty_s or 0) + self._latency_s / 2 + (coarse.uncertainty_s or 0)
        # Each correction would break the traces, so none is made that the error bars do not demand.
        steady = self._steady or fitted
        off_s = abs(float(steady.instant_of(index) - fitted.instant_s))
        off_rate = abs(float(steady.rate_hz / fitted.rate_hz - 1))
        if off_s > error_s / 4 or off_rate > fitted.rate_uncertainty:
            steady, off_s, off_rate = fitted, 0.0, 0.0
        self._steady = steady
        doubts: tuple[str, ...] = (ASTRAY,) if self._strikes else ()
        if self._steps:
            doubts += ("samples came late, or were lost unreported",)
        error_s += off_s + self._doubt_s + self.unexplained_s
        return replace(
            steady,
            uncertainty_s=None if coarse.uncertainty_s is None else error_s,
            rate_uncertainty=fitted.rate_uncertainty + off_rate,
            warnings=coarse.warnings + doubts,
        )
