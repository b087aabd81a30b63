"""The one link between a stream's sample count and UTC."""

from dataclasses import dataclass, replace
from fractions import Fraction


@dataclass(frozen=True)
class TimeMapping:
    """Sample `index` reached the antenna at `instant_s`; the rest follow at the true `rate_hz`."""

    index: int
    instant_s: Fraction
    rate_hz: Fraction
    source: str
    #: Bound on the error that timing puts into a delay; None where nothing vouches for it.
    uncertainty_s: float | None = None
    #: What is doubtful about this time. Every product made from it repeats them.
    warnings: tuple[str, ...] = ()
    #: Bound on the relative error of `rate_hz`, while it is not yet counted in `uncertainty_s`.
    rate_uncertainty: float = 0.0

    def instant_of(self, index: int | Fraction) -> Fraction:
        return self.instant_s + (index - self.index) / self.rate_hz

    def index_at(self, instant_s: Fraction) -> Fraction:
        return self.index + (instant_s - self.instant_s) * self.rate_hz

    def warned(self, *warnings: str) -> "TimeMapping":
        return replace(self, warnings=tuple(dict.fromkeys(self.warnings + warnings)))
