"""The ADALM-Pluto and other AD936x radios, through pyadi-iio."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np

from dsp.arrays import Raw
from receiver.errors import InputError
from receiver.radios.device import (
    Device,
    Format,
    Overflow,
    RadioFault,
    check_gain,
    check_near,
    check_rate,
    check_setting,
)
from receiver.settings.hardware import IioRadio

_FULL_SCALE = 2048.0
_MIN_RATE_HZ = 521e3
# The kernel queues these, so the program may be away for their product.
_BUFFER_S, _KERNEL_BUFFERS = 0.025, 16
_TIMEOUT_MS = 2000
# The only sign of lost samples: a flag in the FPGA, cleared by writing it back.
_STATUS_REGISTER, _OVERFLOWED = 0x80000088, 0x4


class IioDevice(Device):
    def __init__(self, radio: IioRadio) -> None:
        adi, iio = _libraries()
        if radio.sample_rate_hz < _MIN_RATE_HZ:
            raise InputError("[radio] sample_rate_hz: an AD936x needs at least 521e3")
        self._radio = radio
        self._rest: list[Any] = []
        with _faults(f"cannot open {radio.device!r}"):
            self._context = iio.Context(radio.device)
            self._context.set_timeout(_TIMEOUT_MS)
            self._adc = self._context.find_device("cf-ad9361-lpc")
            self._phy = self._context.find_device("ad9361-phy")
            if self._adc is None or self._phy is None:
                raise InputError(f"[radio] device: {radio.device!r} is not an AD936x radio")
            available = sum(channel.scan_element for channel in self._adc.channels) // 2
            if max(radio.channels) >= available:
                raise InputError(f"[radio] channels: the radio has {available}, numbered from 0")
            self._sdr = (adi.ad9361 if available > 1 else adi.ad9364)(self._context)
            self.name = self._context.attrs.get("hw_model", "AD936x")
            self._configure()

    def _configure(self) -> None:
        sdr, radio = self._sdr, self._radio
        with _refusals("sample_rate_hz"):
            sdr.sample_rate = round(radio.sample_rate_hz)
        check_rate(radio.sample_rate_hz, sdr.sample_rate)
        self._bypass_decimator()
        self.format = Format(self._true_rate_hz(), np.dtype(np.int16), _FULL_SCALE)
        bandwidth_hz = radio.bandwidth_hz or radio.sample_rate_hz
        with _refusals("bandwidth_hz"):
            sdr.rx_rf_bandwidth = round(bandwidth_hz)
        check_near("bandwidth_hz", bandwidth_hz, sdr.rx_rf_bandwidth, bandwidth_hz / 2)
        if radio.antenna is not None:
            port = self._phy.find_channel("voltage0").attrs["rf_port_select"]
            with _refusals("antenna"):
                port.value = radio.antenna
            check_setting("antenna", radio.antenna, port.value)
        for channel in radio.channels if radio.gain_db is not None else ():
            with _refusals("gain_db"):
                setattr(sdr, f"gain_control_mode_chan{channel}", "manual")
                setattr(sdr, f"rx_hardwaregain_chan{channel}", radio.gain_db)
            check_gain(
                "gain_db", radio.gain_db or 0, getattr(sdr, f"rx_hardwaregain_chan{channel}")
            )
        for key, value in radio.settings.items():
            if not isinstance(getattr(type(sdr), key, None), property):
                raise InputError(f"[radio] settings: pyadi-iio's AD936x has no property {key!r}")
            with _refusals(f"settings.{key}"):
                setattr(sdr, key, value)
            check_setting(f"settings.{key}", value, getattr(sdr, key))
        # "[lowest step highest]". Old firmware does not say; then this is the AD9364's range.
        stated = self._phy.find_channel("altvoltage0", True).attrs.get("frequency_available")
        low, _, high = stated.value.strip("[]").split() if stated else ("70e6", "", "6e9")
        self.range_hz = float(low), float(high)

    def _bypass_decimator(self) -> None:
        """A Pluto's FPGA can decimate by 8, and stays as the last program left it."""
        attributes = self._adc.find_channel("voltage0").attrs
        if offered := attributes.get("sampling_frequency_available"):
            attributes["sampling_frequency"].value = max(offered.value.strip("[]").split(), key=int)

    def _true_rate_hz(self) -> Fraction:
        """The stated rate is cut to whole hertz, which would pass for an error of the crystal."""
        clocks = dict(entry.split(":") for entry in self._phy.attrs["rx_path_rates"].value.split())
        pll_hz = int(clocks["BBPLL"])
        return Fraction(pll_hz, round(pll_hz / int(clocks["RXSAMP"])))

    def _tune(self, frequency_hz: float) -> float:
        with _faults("cannot tune"):
            self._sdr.rx_lo = round(frequency_hz)
            return float(self._sdr.rx_lo)

    def start(self) -> None:
        with _faults("the stream would not start"):
            self._sdr.rx_enabled_channels = list(self._radio.channels)
            self._sdr.rx_buffer_size = round(self.format.sample_rate_hz * _BUFFER_S / 8) * 8
            self._sdr._rxadc.set_kernel_buffers_count(_KERNEL_BUFFERS)
            # The flag is raised for as long as nobody is listening.
            self._sdr.rx()
            self._adc.reg_write(_STATUS_REGISTER, _OVERFLOWED)

    def read(self, samples: Raw) -> tuple[int, None]:
        if not self._rest or not len(self._rest[0]):
            with _faults("the stream failed"):
                data = self._sdr.rx()
                overflowed = self._adc.reg_read(_STATUS_REGISTER) & _OVERFLOWED
                if overflowed:
                    self._adc.reg_write(_STATUS_REGISTER, _OVERFLOWED)
            if overflowed:
                raise Overflow
            self._rest = data if isinstance(data, list) else [data]
        count = min(len(self._rest[0]), samples.shape[1])
        for target, values in zip(samples, self._rest, strict=True):
            target[:count] = values[:count].view(np.float64).reshape(-1, 2)
        self._rest = [values[count:] for values in self._rest]
        return count, None

    def close(self) -> None:
        # libiio crashes if the context goes before the buffer.
        self._sdr.rx_destroy_buffer()
        self._sdr.close()
        self._sdr = self._adc = self._phy = self._context = None


def _libraries() -> tuple[Any, Any]:
    try:
        import adi
        import iio
    except ImportError as error:
        raise InputError(
            f"pyadi-iio is missing ({error}). In the project's folder: pip install '.[iio]'"
        ) from error
    # The binding fails in one of these ways when the C library is absent or of another version.
    except (OSError, AttributeError, TypeError) as error:
        raise InputError(
            f"libiio cannot be loaded ({error}). Install it: sudo apt install libiio0 && "
            "pip install pylibiio==0.25"
        ) from error
    return adi, iio


@contextmanager
def _faults(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # pyadi-iio raises bare Exception.
    except Exception as error:
        raise RadioFault(f"{what}: {error}") from error


@contextmanager
def _refusals(key: str) -> Iterator[None]:
    """The kernel driver answers EINVAL (22) to a value it cannot take."""
    try:
        yield
    except (OSError, ValueError, TypeError, AttributeError) as error:
        if isinstance(error, OSError) and error.errno != 22:
            raise
        raise InputError(f"[radio] {key}: the radio refused it ({error})") from error
