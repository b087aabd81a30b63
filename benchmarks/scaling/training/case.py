"""A simulated ionogram with its truth."""

from dataclasses import dataclass, field

from benchmarks.scaling.training.instrument import Picture
from propagation.scaling.canvas import Geometry
from propagation.scaling.sounding import Sounding


@dataclass(frozen=True)
class Case:
    sounding: Sounding
    picture: Picture
    #: By the names of `Classes.frequencies`; None for what the picture does not show.
    frequencies_hz: dict
    flags: dict
    #: The rest is for oblique cases.
    geometry: Geometry | None = None
    #: The MOF of each mode that shows, by its usual name.
    mofs_hz: dict = field(default_factory=dict)
    path: dict = field(default_factory=dict)


def sounding_of(scene, picture, **facts):
    return Sounding(scene.frequency_hz, scene.delay_s, picture.snr_db, **facts)
