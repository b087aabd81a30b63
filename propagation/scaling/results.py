"""What the scaler finds. The keys of `values` and `curves` are those of docs/scaling.md."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from propagation.layers import Real

Region: TypeAlias = Literal["E", "F"]
Route: TypeAlias = Literal["direct", "long_path", "round_the_world"]

# URSI's accuracy rules: a reading is plain within 2%, and uncertain beyond.
_PLAIN_SHARE = 0.02


@dataclass(frozen=True)
class Value:
    """A reading, a bound or nothing, with URSI's letters."""

    number: float | None = None
    #: One standard deviation.
    uncertainty: float | None = None
    #: D and E make `number` a lower or an upper bound.
    qualifier: str = ""
    descriptor: str = ""

    @classmethod
    def read(cls, number: float, uncertainty: float, descriptor: str = "") -> "Value":
        doubtful = uncertainty > _PLAIN_SHARE * abs(number)
        return cls(float(number), float(uncertainty), "U" if doubtful else "", descriptor)

    @property
    def is_bound(self) -> bool:
        return self.qualifier in ("D", "E")


@dataclass(frozen=True)
class Trace:
    """Echoes of one ray, by rising frequency."""

    #: None for scatter, and where the mode is unknown.
    ray: Literal["low", "high"] | None
    polarisation: Literal["O", "X"] | None
    frequency_hz: Real
    delay_s: Real
    snr_db: Real
    spread_s: Real
    elevation_deg: Real | None = None


@dataclass(frozen=True)
class Mode:
    hops: int | None
    layer: Region | None
    values: dict[str, Value]
    traces: list[Trace]
    sporadic: bool = False
    route: Route = "direct"

    @property
    def name(self) -> str:
        return f"{self.hops}{self.layer}" if self.layer else "unknown"


@dataclass(frozen=True)
class Scaled:
    values: dict[str, Value]
    modes: list[Mode] = field(default_factory=list)
    #: 0 to 1: a score for ranking, not a probability.
    confidence: float = 0.0
    #: Tables of equally long columns; None where there is nothing to tabulate.
    curves: dict[str, dict[str, Real] | None] = field(default_factory=dict)
    flags: dict[str, bool | None] = field(default_factory=dict)
