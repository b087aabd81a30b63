"""Time from when samples reach the host. They are never early, so the promptest count."""

import math
from dataclasses import replace
from fractions import Fraction

from timing.clock import Clock, Oscillator
from timing.mapping import TimeMapping
from timing.reference import Coarse

_WINDOW_S = 1.0
# Of the earliest arrival in a window; the clock raises it if they scatter more.
_SIGMA_S = 100e-6
_STRIKES = 3


class CountError(Exception):
    """The count of samples no longer keeps step with the host clock."""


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

    def begin(self, index: int, monotonic_s: float, tolerance_s: float) -> None:
        """A new count starts from this prompt arrival, and may stray by `tolerance_s`."""
        self._epoch += 1
        self._clock.add(self._epoch, index, Fraction(monotonic_s), 10 * _SIGMA_S)
        self._began, self._earliest = (index, monotonic_s), (index, math.inf)
        self._strikes, self._doubt_s, self._steady = [], 0.0, None
        self._tolerance_s = tolerance_s

    def note(self, index: int, monotonic_s: float) -> None:
        """Every sample before `index` had come by this time."""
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
        if abs(late_s) <= self._tolerance_s + (expected.uncertainty_s or 0):
            self._strikes, self._doubt_s = [], 0.0
            self._clock.add(self._epoch, index, Fraction(monotonic_s), _SIGMA_S)
            return
        # A busy host catches up; lost samples and a wrong rate do not.
        self._strikes.append((index, monotonic_s))
        self._doubt_s = abs(late_s)
        if len(self._strikes) >= _STRIKES:
            first_index, first_s = self._strikes[0]
            ratio = (index - first_index) / self._rate_hz / (monotonic_s - first_s)
            if abs(ratio - 1) > 0.02:
                raise CountError(
                    f"samples arrive at {ratio:.0%} of the rate that the radio reports"
                )
            what = "samples were lost unreported" if late_s > 0 else "the radio's clock jumped"
            raise CountError(f"{what}: the count is {abs(late_s) * 1e3:.0f} ms out")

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
        doubts = ("samples are not arriving when they should",) if self._strikes else ()
        return replace(
            steady,
            uncertainty_s=None if coarse.uncertainty_s is None else error_s + off_s + self._doubt_s,
            rate_uncertainty=fitted.rate_uncertainty + off_rate,
            warnings=coarse.warnings + doubts,
        )
