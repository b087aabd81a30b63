"""Dechirped samples: the channel's transfer function, read out in time."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real


@dataclass(frozen=True)
class Stretch:
    """Consecutive baseband samples."""

    #: (channel, sample), full scale being 1.
    samples: Complex
    #: Share of each sample that the radio delivered.
    presence: Real
    #: The stretches, in order, within which phase is continuous. Gaps may lie inside them.
    coherent: list[slice]
    #: (sample, cell): the share of each part of a sample that held an impulse, if any did.
    blanked: Real | None = None

    def cut(self, first: int, count: int) -> "Stretch":
        """A part, which is empty where it reaches beyond the ends."""
        padded = np.arange(first, first + count)
        inside = (padded >= 0) & (padded < len(self.presence))
        spans = [slice(max(s.start - first, 0), min(s.stop - first, count)) for s in self.coherent]
        presence = self.presence.take(padded, mode="clip") * inside
        coherent = [
            held for span in spans if span.start < span.stop and (held := held_part(presence, span))
        ]
        return Stretch(self.samples.take(padded, axis=1, mode="clip") * inside, presence, coherent)


def held_part(presence: Real, span: slice) -> slice | None:
    """The span without the missing samples at its ends."""
    there = np.flatnonzero(presence[span] > 1e-6) + span.start
    return slice(int(there[0]), int(there[-1]) + 1) if len(there) else None


@dataclass(frozen=True)
class Dechirped:
    """A whole sweep, before excision.

    A ray of delay tau is a tone at -rate * (tau - reference_delay_s). Tones are undistorted and
    free of aliases up to a quarter of the sample rate each side.
    """

    stretch: Stretch
    #: True samples a second.
    sample_rate_hz: float
    #: Of the reference sweep at the first sample.
    first_frequency_hz: float
    rate_hz_per_s: float
    reference_delay_s: float

    @property
    def frequency_hz(self) -> Real:
        """Of the reference sweep at each sample."""
        seconds = np.arange(len(self.stretch.presence)) / self.sample_rate_hz
        return np.asarray(self.first_frequency_hz + self.rate_hz_per_s * seconds)
