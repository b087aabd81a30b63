"""[radio]: where the samples come from. `driver` chooses among the classes."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from receiver.settings.base import AnyCase, Hertz, LocalPath, Section
from receiver.settings.hardware import IioRadio, SampleRate, SoapyRadio
from timing.instants import parse_instant
from timing.zones import parse_zone


def _instant(text: str) -> str:
    parse_instant(text)
    return text


def _zone(text: str) -> str:
    parse_zone(text)
    return text


Instant = Annotated[str, AfterValidator(_instant)]
#: Multiple of real time; 0 is as fast as possible.
Speed = Annotated[float, Field(ge=0)]


class RecordingOptions(Section):
    """What a recording does not say about itself, or says wrongly."""

    datatype: Annotated[str, AnyCase] | None = None
    sample_rate_hz: SampleRate | None = None
    center_frequency_hz: Hertz | None = None
    start_time: Instant | None = None
    time_uncertainty_s: Annotated[float, Field(ge=0, le=86400)] | None = None
    #: Of a time that is stated with no zone. Without it such a time is taken as UTC.
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    #: Digital RF channels to read together.
    channels: list[str] | None = None
    #: For a recording whose spectrum is mirrored, so that upward sweeps run downwards in it.
    swap_iq: bool = False


class RecordingRadio(RecordingOptions):
    driver: Literal["recording"]
    path: LocalPath
    speed: Speed = 1.0
    #: Keep up with a Digital RF ring buffer that another program is writing.
    follow: bool = False


class SimulatorRadio(Section):
    driver: Literal["simulator"]
    sample_rate_hz: SampleRate = 2e6
    #: Default: the band begins where the first sounder's sweep does.
    center_frequency_hz: Hertz | None = None
    speed: Speed = 1.0
    #: Default: now.
    start_time: Instant | None = None
    #: Default: for ever.
    duration_s: Annotated[float, Field(gt=0, le=1e9)] | None = None


Radio = Annotated[
    SoapyRadio | IioRadio | RecordingRadio | SimulatorRadio, Field(discriminator="driver")
]
