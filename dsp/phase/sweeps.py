"""A train of short sweeps, dechirped. Apart from its analysis, which is slow to import."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real


@dataclass(frozen=True)
class Sweeps:
    #: (sweep, sample) baseband.
    rows: Complex
    #: (sweep,): from the middle of each sweep to the middle sample of its row.
    offsets_s: Real
    #: (sweep,): whether all of it was received.
    whole: NDArray[np.bool_]
    sample_rate_hz: float
    rate_hz_per_s: float
    period_s: float
    #: The part of each sweep that is used.
    window_s: float
