"""A pulse says when a second begins, but not which. The coarse clock says which."""

from fractions import Fraction

# One reading can be taken astride a step of the coarse clock.
_VOTES_TO_RENUMBER = 2


class Numbering:
    """Names the pulses of one unbroken train, and checks the name at every pulse."""

    def __init__(self) -> None:
        #: The UTC second of pulse number 0.
        self.first_s = 0
        self.warnings: tuple[str, ...] = ()
        self._named = self._verified = False
        self._dissent: list[int] = []

    def check(self, number: int, coarse_s: Fraction, uncertainty_s: float | None) -> None:
        """Pulse `number` came at `coarse_s` by the coarse clock."""
        vote = round(coarse_s) - number
        # No other second lies within the coarse clock's error.
        certain = uncertainty_s is not None and uncertainty_s < 0.5
        if not self._named or (certain and not self._verified):
            self.first_s, self._named = vote, True
        self._verified |= certain
        self._dissent = [*self._dissent, vote][-_VOTES_TO_RENUMBER:] if certain else []
        if self._dissent == [vote] * _VOTES_TO_RENUMBER:
            self.first_s = vote

        self.warnings = ()
        if not self._verified:
            self.warnings = ("nothing vouches for the second's number",)
        elif certain and vote != self.first_s:
            self.warnings = ("the second's number is disputed",)
        elif certain and abs(coarse_s - round(coarse_s)) > (uncertainty_s or 0) + 0.02:
            self.warnings = ("the pulse and the coarse clock disagree within the second",)
