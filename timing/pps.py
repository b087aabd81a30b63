"""UTC from pulses per second whose place in the stream is known, however they were found."""

from collections import deque
from dataclasses import dataclass, field, replace
from fractions import Fraction

from timing.clock import HOLDOVER_AFTER_S, Clock, Oscillator
from timing.mapping import TimeMapping
from timing.numbering import Numbering

#: No crystal in working order is further off.
MAX_RATE_ERROR = 250e-6


@dataclass
class Train:
    """Pulses between which no sample was lost."""

    number: int
    first_index: Fraction
    last_index: Fraction
    #: From the first pulse to the last.
    seconds: int = 0
    numbering: Numbering = field(default_factory=Numbering)


class PpsClock:
    """`late_s` is how late a pulse is stamped, less how late a signal is."""

    def __init__(
        self,
        source: str,
        rate_hz: Fraction,
        oscillator: Oscillator,
        late_s: Fraction,
        bias_s: float,
    ) -> None:
        self.clock = Clock(source, rate_hz, oscillator, interpolated=source == "injected_pps")
        self._rate_hz, self._late_s, self._bias_s = rate_hz, late_s, bias_s
        self._trains = 0
        # Each train that has timed samples, and the first of them.
        self._used: deque[tuple[int, Train]] = deque(maxlen=16)

    def begin(self, index: Fraction) -> Train:
        """A train whose first pulse, still to be added, is at `index`."""
        self._trains += 1
        return Train(self._trains, index, index)

    def add(
        self,
        train: Train,
        index: Fraction,
        sigma_s: float,
        coarse_s: Fraction,
        bound_s: float | None,
        step_s: float = 0.0,
    ) -> None:
        """A pulse, with its time by the coarse clock and the bound on that clock's error.

        `step_s` is as for `Clock.add`.
        """
        train.seconds += round((index - train.last_index) / self._rate_hz)
        train.last_index = index
        self.clock.add(train.number, index, Fraction(train.seconds), sigma_s, step_s)
        train.numbering.check(train.seconds, coarse_s - self._late_s, bound_s)

    def surprise_s(self, train: Train, index: Fraction) -> tuple[float, float] | None:
        """How far from a whole second the train puts `index`, and how far it might."""
        if (mapping := self.clock.mapping(train.number, int(index))) is None:
            return None
        instant_s = mapping.instant_of(index)
        return float(instant_s - round(instant_s)), mapping.uncertainty_s or 0.0

    def mapping(self, train: Train, index: int, count: int) -> TimeMapping | None:
        """For a block of samples. None once the clock has forgotten the train."""
        if not self._used or self._used[-1][1] is not train:
            self._used.append((index, train))
        return self._mapping(train, index, count)

    def revised(self, mapping: TimeMapping, count: int) -> TimeMapping:
        """A recent result of `mapping`, in the light of the pulses that have come since."""
        trains = [train for first, train in list(self._used) if first <= mapping.index]
        better = self._mapping(trains[-1], mapping.index, count) if trains else None
        return better.warned(*mapping.warnings) if better else mapping

    def _mapping(self, train: Train, index: int, count: int) -> TimeMapping | None:
        mapping = self.clock.mapping(train.number, index, count / 2 / float(self._rate_hz))
        if mapping is None:
            return None
        held = self.clock.age_s(train.number, index) > HOLDOVER_AFTER_S
        return replace(
            mapping,
            instant_s=mapping.instant_s + train.numbering.first_s + self._late_s,
            uncertainty_s=(mapping.uncertainty_s or 0) + self._bias_s,
            warnings=train.numbering.warnings + ("no valid PPS: the clock is in holdover",) * held,
        )
