"""What the scaler is given."""

from dataclasses import dataclass, field
from functools import cached_property

from propagation.geometry import Position
from propagation.layers import Real
from propagation.scaling.noise import Evidence, weigh


@dataclass(frozen=True)
class Sounding:
    frequency_hz: Real
    delay_s: Real
    #: (frequency, delay). NaN is unmeasured, or in a list of echoes, below the threshold.
    snr_db: Real = field(repr=False)
    #: The two waves apart, where crossed antennas give them.
    snr_o_db: Real | None = field(default=None, repr=False)
    snr_x_db: Real | None = field(default=None, repr=False)
    receiver: Position | None = None
    #: Along the ground, to the transmitter.
    distance_m: float | None = None
    #: The delays share an unknown offset of any size.
    delay_is_relative: bool = False
    #: Of the receiver's clock.
    time_uncertainty_s: float = 0.0

    @cached_property
    def evidence(self) -> Evidence:
        return weigh(self.snr_db)
