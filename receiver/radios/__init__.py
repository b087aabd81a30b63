"""Open the source of samples that [radio] names."""

from contextlib import closing

from receiver.errors import InputError
from receiver.recordings import open_recording
from receiver.settings import Settings
from receiver.settings.radio import RecordingRadio, SimulatorRadio
from receiver.simulator import Simulator, stream_of
from receiver.stream import Source, Stream


def open_source(settings: Settings) -> Source:
    match settings.radio:
        case RecordingRadio() as radio:
            return open_recording(radio.path, radio, radio.follow)
        case SimulatorRadio() as radio:
            return Simulator(settings, radio)
        case None:
            raise InputError("[radio] is missing, so there is nothing to receive with")


def expected_stream(settings: Settings) -> Stream | None:
    """What the source would deliver, as far as is known without touching any hardware."""
    if settings.radio is None:
        return None
    if isinstance(settings.radio, SimulatorRadio):
        return stream_of(settings, settings.radio)
    with closing(open_source(settings)) as source:
        return source.stream


def speed_of(settings: Settings) -> float:
    """The multiple of real time to pace the source at; 0 where it needs no pacing."""
    radio = settings.radio
    if radio is None or (isinstance(radio, RecordingRadio) and radio.follow):
        return 0.0
    return radio.speed
