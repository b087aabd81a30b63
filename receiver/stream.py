"""What every source of samples delivers: timed blocks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Raw
from timing.mapping import TimeMapping

#: Long enough to spread the cost of each call, short enough for columns to be live.
BLOCK_S = 0.1
MAX_BLOCK_BYTES = 16 * 2**20
MAX_CHANNELS = 16
MIN_SAMPLE_RATE_HZ = 1e3
MAX_SAMPLE_RATE_HZ = 250e6

Buffer: TypeAlias = NDArray[np.uint8]
#: Lowest and highest radio frequency.
Band: TypeAlias = tuple[float, float]


def band_of(center_frequency_hz: float, sample_rate_hz: float, real: bool) -> Band:
    """Real samples hold half their rate, upwards from the frequency that appears at 0 Hz."""
    half_hz = sample_rate_hz / 2
    return center_frequency_hz - (0 if real else half_hz), center_frequency_hz + half_hz


@dataclass(frozen=True)
class Stream:
    """What stays the same for as long as a source runs."""

    #: As the radio reports it. The true rate is in each block's mapping.
    sample_rate_hz: Fraction
    #: Every radio frequency that the source can deliver, over all its tunings.
    coverage_hz: Band
    dtype: np.dtype[Any]
    channels: int = 1
    real: bool = False
    #: Amplitude of a full-scale sample.
    full_scale: float = 1.0
    simulated: bool = False
    #: A live source cannot wait, so what the pipeline has no room for is dropped and counted.
    live: bool = False
    #: Channels that need room in a buffer but never reach the pipeline, such as one for a PPS.
    hidden_channels: int = 0

    @property
    def parts(self) -> int:
        return 1 if self.real else 2

    @property
    def sample_bytes(self) -> int:
        return (self.channels + self.hidden_channels) * self.parts * self.dtype.itemsize

    @property
    def block_samples(self) -> int:
        return min(round(self.sample_rate_hz * BLOCK_S), MAX_BLOCK_BYTES // self.sample_bytes)

    def new_buffer(self) -> Buffer:
        return np.empty(self.block_samples * self.sample_bytes, np.uint8)

    def view(self, buffer: Buffer, count: int) -> Raw:
        """The start of a buffer as (channel, sample, part)."""
        values = buffer.view(self.dtype)[: self.channels * count * self.parts]
        return values.reshape(self.channels, count, self.parts)


@dataclass(frozen=True)
class Block:
    """Consecutive samples. Lost samples are a jump in `index`, or listed in `gaps`."""

    #: (channel, sample, part), usually a view of a buffer that is reused after processing.
    samples: Raw
    #: Count of the first sample. It never goes back, and goes on through gaps.
    index: int
    mapping: TimeMapping
    #: Nominal. The oscillator runs off the sample clock, so its error follows from the mapping.
    center_frequency_hz: float
    #: The radio frequencies that can be trusted in this block.
    band_hz: Band
    #: Changes whenever phase is lost: on a retune, a reopened radio or a stepped clock.
    coherence: int = 0
    #: (gap, 2): start and stop within the block of samples that are missing, and set to zero.
    gaps: NDArray[np.intp] = field(default_factory=lambda: np.empty((0, 2), np.intp))

    #: Why a radio that follows one sweep is not tuned to the others; it explains their `missed`.
    engagement: str | None = None
    #: Changes when the count of samples was lost, so that `index` had to be estimated afresh.
    epoch: int = 0
    #: Bound on the error of that estimate, against the epoch before. None if there is no bound.
    recount_error_s: float | None = None

    @property
    def count(self) -> int:
        return int(self.samples.shape[1])

    @property
    def end_index(self) -> int:
        return self.index + self.count

    @property
    def start_s(self) -> Fraction:
        return self.mapping.instant_of(self.index)

    @property
    def end_s(self) -> Fraction:
        return self.mapping.instant_of(self.end_index)

    @property
    def missing(self) -> int:
        return int(np.diff(self.gaps).sum())

    def delivered(self) -> NDArray[np.intp]:
        """(run, 2): start and stop within the block of the samples between the gaps."""
        return np.concatenate([[0], self.gaps.ravel(), [self.count]]).reshape(-1, 2)


def blank(samples: Raw, missing: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Zero the marked samples, and return them as a block's `gaps`."""
    samples[:, missing] = 0
    return np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)


@dataclass(frozen=True)
class Silence:
    """No samples came. None older than `until_s` will, so sweeps before then can be closed."""

    until_s: Fraction | None = None
    reason: str = "the radio delivered no samples"


class Source(ABC):
    """A radio, a recording or the simulator."""

    stream: Stream

    @abstractmethod
    def read(self, buffer: Buffer) -> Block | Silence | None:
        """The next samples, put in `buffer`, or None at the end. Returns within a second or so."""

    def refine(self, item: Block | Silence | None) -> list[Block | Silence]:
        """Work on what `read` gave that must not delay the next `read`, so on another thread.

        A live source's items are fit for the pipeline only after this. It may hold some back;
        None asks for them all.
        """
        return [] if item is None else [item]

    def status(self) -> dict[str, Any]:
        """Entries for the `status` frame. Called from another thread than `read`."""
        return {}

    def problems(self) -> list[str]:
        """Faults in the input, found so far, that did not stop the rest from being read."""
        return []

    def close(self) -> None:  # noqa: B027 (not every source holds anything)
        """Release files and devices."""
