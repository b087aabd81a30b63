"""[radio] for real radios: driver = "soapy" or "iio"."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from receiver.settings.base import AnyCase, Hertz, Section
from receiver.stream import MAX_CHANNELS, MAX_SAMPLE_RATE_HZ

SampleRate = Annotated[Hertz, Field(gt=0, le=MAX_SAMPLE_RATE_HZ)]
Gain = Annotated[float, Field(ge=-100, le=120)]
#: Goes to a C library, where a control character would end or split it.
Word = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00-\x1f]*$")]


def _names_driver(text: str) -> str:
    # Without one, SoapySDR would ask every driver, and some of them search the network.
    if not re.search(r"(^|,)\s*driver\s*=\s*\w", text):
        raise ValueError('name the SoapySDR driver, as in "driver=airspyhf"')
    return text


def _uri(text: str) -> str:
    if not re.fullmatch(r"(ip|serial):.+|(usb|local):.*", text):
        raise ValueError('expected a libiio address such as "ip:192.168.2.1" or "usb:"')
    return text


class HardwareRadio(Section):
    sample_rate_hz: SampleRate
    #: At the antenna. Default: the radio is retuned to follow each sweep.
    center_frequency_hz: Hertz | None = None
    channels: Annotated[
        list[Annotated[int, Field(ge=0, lt=256)]], Field(min_length=1, max_length=MAX_CHANNELS)
    ] = Field(default=[0])
    gain_db: Gain | None = None
    antenna: Word | None = None
    #: Of the analogue filter.
    bandwidth_hz: Hertz | None = None
    #: The driver's own settings, by its names.
    settings: dict[Word, Word | bool | int | float] = Field(default={})
    #: The radio delivers Q before I, which mirrors the band about its centre.
    swap_iq: bool = False
    #: Share of the sample rate that is clear of the filter's skirts.
    usable_fraction: Annotated[float, Field(ge=0.1, le=1)] = 0.8
    #: Samples are dropped for this long after a retune.
    settling_s: Annotated[float, Field(ge=0, le=2)] = 0.02
    #: Bound on the shortest time that a sample takes from the converter to this program.
    latency_s: Annotated[float, Field(ge=0, le=2)] = 0.02
    #: How far the true tuning may be from what the driver reports, the crystal's error apart.
    tuning_uncertainty_hz: Annotated[float, Field(ge=0, le=1e6)] = 0.0

    #: An upconverter's oscillator: the radio sees offset + f or, if it inverts, offset - f.
    converter_offset_hz: Hertz = 0.0
    converter_inverts: bool = False
    #: Whether that oscillator runs off the radio's reference; if not, how far it may be off.
    converter_shares_clock: bool = False
    converter_uncertainty_ppm: Annotated[float, Field(ge=0, le=1000)] = 10.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels lists a channel twice")
        if self.converter_inverts and self.converter_offset_hz <= (self.center_frequency_hz or 0):
            raise ValueError("converter_inverts needs a converter_offset_hz above the band")
        return self


class SoapyRadio(HardwareRadio):
    driver: Literal["soapy"]
    device: Annotated[Word, AfterValidator(_names_driver)]
    #: Gains of single stages, by the driver's names.
    stage_gains_db: dict[Word, Gain] = Field(default={})
    stream_arguments: dict[Word, Word | bool | int | float] = Field(default={})
    sample_format: Annotated[Literal["native", "cs8", "cs16", "cf32"], AnyCase] = "native"
    #: The radio's inputs for its frequency reference and its pulse per second.
    clock_source: Word | None = None
    pps_source: Word | None = None
    #: Whether the stream's timestamps come from a counter in the radio. Default: by the driver.
    hardware_timestamps: bool | None = None

    @property
    def device_arguments(self) -> dict[str, str]:
        pairs = (entry.partition("=") for entry in self.device.split(","))
        return {key.strip(): value.strip() for key, _, value in pairs}


class IioRadio(HardwareRadio):
    driver: Literal["iio"]
    device: Annotated[Word, AfterValidator(_uri)]
