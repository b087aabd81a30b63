"""Any radio that has a SoapySDR module."""

import ctypes as c
import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp.arrays import Raw
from receiver.errors import InputError
from receiver.radios import soapy_api as api
from receiver.radios.device import (
    Device,
    Format,
    Overflow,
    PpsInput,
    RadioFault,
    check_gain,
    check_near,
    check_rate,
    check_setting,
)
from receiver.radios.frontend import Converter
from receiver.radios.soapy_quirks import quirks_of
from receiver.settings.hardware import SoapyRadio
from receiver.stream import Band

log = logging.getLogger(__name__)

_TIMEOUT_US = 250_000
_FORMATS = {"CS8": (np.int8, 128.0), "CS16": (np.int16, 32768.0), "CF32": (np.float32, 1.0)}
_MID_HF_HZ = 15e6
# Times as many buffers as the driver would queue, where it lets that be chosen.
_DEEPER_QUEUE = 4
# A USRP on these makes a pulse of its own, which has nothing to do with UTC.
_NOT_A_PPS = ("", "none", "internal")
_PACKAGED = ("airspy", "bladerf", "hackrf", "redpitaya", "remote", "rtlsdr", "uhd")


class SoapyDevice(Device):
    def __init__(self, radio: SoapyRadio) -> None:
        self._radio = radio
        driver = radio.device_arguments["driver"]
        self._remote = driver == "remote"
        self._tuned_hz: float | None = None
        try:
            self._handle = handle = api.Handle(radio.device)
        except RadioFault as fault:
            if api.has_driver(driver):
                raise
            raise InputError(_how_to_install(driver)) from fault
        self._channels = [(api.RX, c.c_size_t(channel)) for channel in radio.channels]
        self._stream: c.c_void_p | None = None
        try:
            self.name = handle.text("getHardwareKey") or driver
            if self._remote:
                driver = radio.device_arguments.get("remote:driver") or handle.text("getDriverKey")
            self._quirks = quirks_of(driver, radio)
            self.loses_on_tuning = self._quirks.loses_on_tuning
            self.transfer_samples = self._quirks.transfer_samples
            self._configure()
            # A network delays samples without losing them.
            if not self._remote:
                self.queue_s = self._quirks.queue_samples / float(self.format.sample_rate_hz)
            latches = bool(handle.call("hasHardwareTime", "PPS", returns=c.c_bool))
            # Others, such as rtlsdr, flag as time a count kept by the host.
            self.stamps = self._has_clock = latches or self._quirks.counts_samples
            if radio.hardware_timestamps is not None:
                self.stamps = radio.hardware_timestamps
            if latches and self.stamps and handle.text("getTimeSource") not in _NOT_A_PPS:
                self.pps = _SoapyPps(handle)
        except BaseException:
            self.close()
            raise

    def _configure(self) -> None:
        handle, radio, first = self._handle, self._radio, self._channels[0]
        available = handle.call("getNumChannels", api.RX, returns=c.c_size_t)
        if max(radio.channels) >= available:
            raise InputError(f"[radio] channels: the radio has {available}, numbered from 0")
        if len(radio.channels) > 1 and not self._quirks.shares_streams:
            raise InputError("[radio] channels: this driver cannot deliver two channels together")
        self._choose_references()
        # First, since a setting such as direct sampling changes what else is possible.
        for key, value in radio.settings.items():
            self._write_setting(key, value)
        for channel in self._channels:
            self._configure_channel(channel)
        ranges = handle.ranges("getFrequencyRange", *first) or [(0.0, math.inf)]
        antenna_hz = radio.center_frequency_hz or _MID_HF_HZ
        band_hz = _band_nearest(ranges, Converter(radio).at_radio(antenna_hz))
        self.range_hz = self._quirks.true_range_hz(band_hz)

        scale = c.c_double()
        native = handle.text("getNativeStreamFormat", *first, c.byref(scale))
        offered = [name for name in handle.texts("getStreamFormats", *first) if name in _FORMATS]
        self._format_name = radio.sample_format.upper()
        if radio.sample_format == "native":
            self._format_name = native if native in offered else "CF32"
        _check_choice("sample_format", self._format_name, offered)
        dtype, full_scale = _FORMATS[self._format_name]
        if self._format_name == native and scale.value > 0:
            full_scale = scale.value
        rate_hz = self._quirks.true_rate_hz(handle.number("getSampleRate", *first))
        self.format = Format(rate_hz, np.dtype(dtype), full_scale)

    def _choose_references(self) -> None:
        handle, radio = self._handle, self._radio
        gpsdo = "gpsdo" if "gps_locked" in handle.texts("listSensors") else None
        for key, kind, given, defaults in (
            ("clock_source", "Clock", radio.clock_source, [gpsdo]),
            ("pps_source", "Time", radio.pps_source, [gpsdo, "external"]),
        ):
            offered = handle.texts(f"list{kind}Sources")
            if chosen := given or next((name for name in defaults if name in offered), None):
                _check_choice(key, chosen, offered)
                handle.call(f"set{kind}Source", chosen)
                check_setting(key, chosen, handle.text(f"get{kind}Source"))

    def _write_setting(self, key: str, value: str | float) -> None:
        self._handle.call("writeSetting", key, _spelt(value))
        if actual := self._handle.text("readSetting", key):
            check_setting(f"settings.{key}", value, actual)
        else:
            # Drivers ignore a key they do not know, and some cannot read back those they do.
            _check_choice("settings", key, self._handle.setting_names())

    def _configure_channel(self, channel: tuple[int, c.c_size_t]) -> None:
        handle, radio = self._handle, self._radio
        try:
            if self._quirks.echoes_rate and not any(
                low <= radio.sample_rate_hz <= high
                for low, high in handle.ranges("getSampleRateRange", *channel)
            ):
                raise InputError(f"[radio] sample_rate_hz: it has no {radio.sample_rate_hz:g}")
            handle.call("setSampleRate", *channel, float(radio.sample_rate_hz))
            check_rate(radio.sample_rate_hz, handle.number("getSampleRate", *channel))
        except (RadioFault, InputError) as error:
            rates = ", ".join(
                f"{low:g}" if low == high else f"{low:g} to {high:g}"
                for low, high in handle.ranges("getSampleRateRange", *channel)[:20]
            )
            raise type(error)(f"{error}. Its rates: {rates or 'not stated'}") from error
        if radio.antenna is not None:
            _check_choice("antenna", radio.antenna, handle.texts("listAntennas", *channel))
            handle.call("setAntenna", *channel, radio.antenna)
            check_setting("antenna", radio.antenna, handle.text("getAntenna", *channel))
        if radio.bandwidth_hz:
            handle.call("setBandwidth", *channel, float(radio.bandwidth_hz))
            actual_hz = handle.number("getBandwidth", *channel)
            check_near("bandwidth_hz", radio.bandwidth_hz, actual_hz, radio.bandwidth_hz / 2)
        self._set_gains(channel)

    def _set_gains(self, channel: tuple[int, c.c_size_t]) -> None:
        handle, radio = self._handle, self._radio
        if radio.gain_db is not None and (reason := self._quirks.no_overall_gain):
            raise InputError(f"[radio] gain_db: with this driver {reason}. Use stage_gains_db")
        gain_given = radio.gain_db is not None or radio.stage_gains_db
        if handle.call("hasGainMode", *channel, returns=c.c_bool):
            if gain_given:
                handle.call("setGainMode", *channel, c.c_bool(False))
            elif handle.call("getGainMode", *channel, returns=c.c_bool):
                log.warning("automatic gain is on, and its steps smear echoes: set stage_gains_db")
        if radio.gain_db is not None:
            handle.call("setGain", *channel, float(radio.gain_db))
            check_gain("gain_db", radio.gain_db, handle.number("getGain", *channel))
        for stage, gain_db in radio.stage_gains_db.items():
            _check_choice("stage_gains_db", stage, handle.texts("listGains", *channel))
            # Some drivers echo a gain that is out of range, and SDDC takes it for its highest.
            span = handle.call("getGainElementRange", *channel, stage, returns=api.Range)
            if span.minimum < span.maximum and not span.minimum <= gain_db <= span.maximum:
                raise InputError(
                    f"[radio] stage_gains_db.{stage}: it runs from {span.minimum:g} to "
                    f"{span.maximum:g}, not to {gain_db:g}"
                )
            handle.call("setGainElement", *channel, stage, float(gain_db))
            if self._quirks.reads_gains:
                actual_db = handle.number("getGainElement", *channel, stage)
                check_gain(f"stage_gains_db.{stage}", gain_db, actual_db)

    def _tune(self, frequency_hz: float) -> float:
        for channel in self._channels:
            self._handle.call("setFrequency", *channel, float(frequency_hz), None)
        first_hz, *others = (self._handle.number("getFrequency", *at) for at in self._channels)
        for other_hz in others:
            check_near("center_frequency_hz of a further channel", first_hz, other_hz, 0.01)
        self._tuned_hz = frequency_hz
        return self._quirks.true_frequency_hz(first_hz)

    def _stream_arguments(self) -> dict[str, str]:
        """The user's, over defaults that lose fewer samples than the driver's."""
        offered, chosen = self._handle.options("getStreamArgsInfo", *self._channels[0]), {}
        if (buffers := offered.get("buffers", "")).isdecimal():
            chosen["buffers"] = str(_DEEPER_QUEUE * int(buffers))
        if self._remote:
            # Over UDP it loses samples without reporting an overflow.
            chosen["remote:prot"] = "tcp"
        return chosen | {key: _spelt(value) for key, value in self._radio.stream_arguments.items()}

    def start(self) -> None:
        handle, count = self._handle, len(self._channels)
        channels = (c.c_size_t * count)(*self._radio.channels)
        extras = api.Kwargs.of(self._stream_arguments())
        setup = api.RX, self._format_name, channels, c.c_size_t(count), c.byref(extras)
        self._stream = c.c_void_p(handle.call("setupStream", *setup, returns=c.c_void_p))
        flags, at_ns = 0, 0
        if count > 1 and (self.stamps or self._has_clock):
            # UHD aligns several channels only if they start at a set time.
            flags = api.HAS_TIME
            at_ns = handle.call("getHardwareTime", "", returns=c.c_longlong) + 200_000_000
        start = self._stream, flags, c.c_longlong(at_ns), c.c_size_t(0)
        if code := handle.call("activateStream", *start):
            raise RadioFault(f"the stream would not start: {_meaning(code)}")
        if self._quirks.tunes_when_started and self._tuned_hz is not None:
            self._tune(self._tuned_hz)
        self._read = api.library()["SoapySDRDevice_readStream"]
        self._pointers = (c.c_void_p * count)()

    def read(self, samples: Raw) -> tuple[int, int | None]:
        address, flags, time_ns = samples.ctypes.data, c.c_int(0), c.c_longlong(0)
        for channel in range(len(samples)):
            self._pointers[channel] = address + channel * samples.strides[0]
        count: int = self._read(
            self._handle.pointer,
            self._stream,
            self._pointers,
            c.c_size_t(samples.shape[1]),
            c.byref(flags),
            c.byref(time_ns),
            c.c_long(_TIMEOUT_US),
        )
        if count >= 0:
            return count, time_ns.value if self.stamps and flags.value & api.HAS_TIME else None
        if count == api.TIMEOUT:
            return 0, None
        if count == api.OVERFLOW:
            raise Overflow
        raise RadioFault(f"the stream failed: {self._handle.last_error() or _meaning(count)}")

    def close(self) -> None:
        steps: list[tuple[Any, ...]] = []
        if self._stream:
            steps += [("deactivateStream", self._stream, 0, c.c_longlong(0))]
            steps += [("closeStream", self._stream)]
        for step in [*steps, ("unmake",)]:
            try:
                self._handle.call(*step)
            except RadioFault as fault:
                log.info("while closing the radio: %s", fault)


class _SoapyPps(PpsInput):
    def __init__(self, handle: api.Handle) -> None:
        self._handle = handle
        clock, pulse = handle.text("getClockSource"), handle.text("getTimeSource")
        wanted = {"gps_locked", "gps_time"} if pulse == "gpsdo" else set()
        wanted |= set() if clock in _NOT_A_PPS else {"ref_locked"}
        self.sensors = frozenset(wanted.intersection(handle.texts("listSensors")))
        self.has_gpsdo = clock == pulse == "gpsdo"

    def now_ns(self) -> int:
        return int(self._handle.call("getHardwareTime", "", returns=c.c_longlong))

    def last_pulse_ns(self) -> int:
        return int(self._handle.call("getHardwareTime", "PPS", returns=c.c_longlong))

    def set_at_next_pulse(self, time_ns: int) -> None:
        self._handle.call("setHardwareTime", c.c_longlong(time_ns), "PPS")

    def sense(self, name: str) -> str:
        return self._handle.text("readSensor", name)


def _band_nearest(ranges_hz: Sequence[Band], frequency_hz: float) -> Band:
    """Of the unbroken bands that the ranges make; a driver may echo a tuning between two."""
    bands: list[Band] = []
    for low_hz, high_hz in sorted(ranges_hz):
        if bands and low_hz <= bands[-1][1]:
            bands[-1] = bands[-1][0], max(high_hz, bands[-1][1])
        else:
            bands.append((low_hz, high_hz))
    return min(bands, key=lambda band: max(band[0] - frequency_hz, frequency_hz - band[1]))


def _check_choice(key: str, wanted: str, offered: Sequence[str]) -> None:
    if wanted not in offered:
        choices = ", ".join(offered) or "none"
        raise InputError(f"[radio] {key}: the radio has no {wanted!r}; it has {choices}")


def _spelt(value: str | float) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _meaning(code: int) -> str:
    return str(api.library().SoapySDR_errToStr(code).decode())


def _how_to_install(driver: str) -> str:
    package = {"lime": "lms7"}.get(driver, driver if driver in _PACKAGED else None)
    remedy = (
        f"Install it: sudo apt install soapysdr0.8-module-{package}"
        if package
        else "Check the name with `SoapySDRUtil --info`, or build the maker's SoapySDR module"
    )
    return f"[radio] device: SoapySDR has no driver {driver!r}. {remedy}"
