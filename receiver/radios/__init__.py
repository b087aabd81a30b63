"""Open the source of samples that [radio] names."""

import math
from contextlib import closing
from functools import partial

import numpy as np

from receiver.errors import InputError
from receiver.radios.device import Device, Format, RadioFault
from receiver.radios.iio import IioDevice
from receiver.radios.injected import without_pps_channel
from receiver.radios.isolated import IsolatedDevice
from receiver.radios.radio import Radio, stream_of
from receiver.radios.replay import Replay, open_timed
from receiver.radios.soapy import SoapyDevice
from receiver.radios.usb import likely_cause
from receiver.settings import Settings
from receiver.settings.hardware import HardwareRadio, IioRadio, SoapyRadio
from receiver.settings.radio import RecordingRadio, SimulatorRadio
from receiver.simulator import Simulator
from receiver.simulator import stream_of as simulated_stream
from receiver.stream import Source, Stream
from timing.host import HostClock
from timing.instants import exact
from timing.reference import Reference


def open_radio(settings: Settings, reference: Reference, isolated: bool = False) -> Radio:
    """A real radio, whose seconds `reference` numbers.

    If `isolated`, its driver runs in a process of its own.
    """
    assert isinstance(settings.radio, HardwareRadio)
    expected_stream(settings)
    return Radio(settings, partial(_open_device, settings.radio, isolated), reference)


def _open_device(radio: SoapyRadio | IioRadio, isolated: bool) -> Device:
    opener = (
        partial(SoapyDevice, radio) if isinstance(radio, SoapyRadio) else partial(IioDevice, radio)
    )
    try:
        return IsolatedDevice(opener, len(radio.channels)) if isolated else opener()
    except RadioFault as fault:
        if cause := likely_cause(radio, str(fault)):
            raise RadioFault(f"{fault}. Likely cause: {cause}") from fault
        raise


def open_source(settings: Settings) -> Source:
    """Any source. A real radio then goes by the host clock alone."""
    match settings.radio:
        case SoapyRadio() | IioRadio():
            vouched_s = settings.timing.host_uncertainty_s
            return open_radio(settings, Reference(HostClock(), None, vouched_s))
        case RecordingRadio() as radio:
            recording = open_timed(radio.path, radio, settings, radio.follow)
            recording.log_remarks()
            return recording
        case SimulatorRadio() as radio:
            return Simulator(settings, radio)
        case None:
            raise InputError("[radio] is missing, so there is nothing to receive with")


def reconfigure(source: Source, settings: Settings) -> None:
    """Tell a running source of new sounders, where they bear on its tuning or its error bars."""
    if isinstance(source, Radio | Replay):
        source.configure(settings)


def expected_stream(settings: Settings) -> Stream | None:
    """What the source would deliver, as far as is known without touching any hardware."""
    radio = settings.radio
    if radio is None:
        return None
    if isinstance(radio, SimulatorRadio):
        return simulated_stream(settings, radio)
    if isinstance(radio, HardwareRadio):
        if radio.center_frequency_hz is None and not settings.sounder:
            raise InputError("[radio] center_frequency_hz is missing, and no [[sounder]] to follow")
        form = Format(exact(radio.sample_rate_hz), np.dtype(np.int16), 32768.0)
        return without_pps_channel(stream_of(radio, form, (0.0, math.inf)), settings.timing)
    with closing(open_source(settings)) as source:
        return source.stream


def speed_of(settings: Settings) -> float:
    """The multiple of real time to pace the source at; 0 where it needs no pacing."""
    radio = settings.radio
    if isinstance(radio, SimulatorRadio) or (
        isinstance(radio, RecordingRadio) and not radio.follow
    ):
        return radio.speed
    return 0.0
