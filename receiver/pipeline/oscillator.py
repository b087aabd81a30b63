"""The phase of one sweep in a stream's samples."""

from fractions import Fraction

from dsp.dechirp import Plan, Reference
from receiver.stream import Block
from timing.instants import exact
from timing.mapping import TimeMapping

# Phases are integers in this unit of a turn: exact enough for any sweep, and faster than fractions.
_TURN = 2**128


class Oscillator:
    """After 300 s a sweep has turned 5e9 times, which a float holds to only a millionth of a turn.

    The radio's own oscillator turns `centre / nominal rate` times in each sample however wrong the
    crystal is, so counting it in samples and the sweep in UTC corrects both errors.
    """

    def __init__(
        self, chirp_time_s: Fraction, rate_hz_per_s: Fraction, nominal_rate_hz: Fraction, plan: Plan
    ) -> None:
        self._chirp_time_s = chirp_time_s
        self._rate = rate_hz_per_s
        self._nominal_rate_hz = nominal_rate_hz
        self._plan = plan
        self._mapping: TimeMapping | None = None
        self._center_hz = 0.0
        self._offset_turns = Fraction(0)
        # The phase as a polynomial in the samples since `_index`.
        self._index, self._terms = 0, (0, 0, 0)

    def reference(self, block: Block) -> Reference:
        if block.mapping is not self._mapping or block.center_frequency_hz != self._center_hz:
            self._retune(block)
        n, (a, b, c) = block.index - self._index, self._terms
        turns = (a + n * (b + n * c)) % _TURN
        return Reference(self._plan, turns / _TURN, (b + 2 * n * c) / _TURN, c / _TURN)

    def _retune(self, block: Block) -> None:
        mapping = block.mapping
        since_s = block.start_s - self._chirp_time_s
        if self._mapping is not None:
            # A clock correction of 30 ns is a whole turn at 30 MHz, yet the signal did not jump.
            before_s = self._mapping.instant_of(block.index) - self._chirp_time_s
            step_turns = self._rate / 2 * (before_s**2 - since_s**2)
            self._offset_turns = Fraction(float((self._offset_turns + step_turns) % 1))
        self._mapping, self._center_hz, self._index = (
            mapping,
            block.center_frequency_hz,
            block.index,
        )
        tuning = exact(block.center_frequency_hz) / self._nominal_rate_hz
        frequency_hz = self._rate * since_s
        self._terms = (
            int((frequency_hz * since_s / 2 - tuning * block.index + self._offset_turns) * _TURN),
            int((frequency_hz / mapping.rate_hz - tuning) * _TURN),
            int(self._rate / 2 / mapping.rate_hz**2 * _TURN),
        )
