"""Why a radio would not open. Drivers seldom say, so libusb is asked what they saw."""

import ctypes as c
import os
import pwd
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from receiver.settings.hardware import HardwareRadio, IioRadio, SoapyRadio

_LIBRARY = "libusb-1.0.so.0"
_ERROR_ACCESS, _ERROR_BUSY = -3, -6
_SLOWER_THAN_USB_3 = (1, 2, 3)
# A device descriptor, of which only the vendor and the product matter.
_DESCRIPTOR = struct.Struct("=8xHH6x")


@dataclass(frozen=True)
class _Model:
    name: str
    #: As in systemd/70-ionosonde.rules.
    usb_ids: tuple[str, ...]
    #: Those that must be on USB 3. An RX888 is on USB 2 in any port until it has its firmware.
    needs_usb_3: tuple[str, ...] = ()
    #: The driver takes its first interface, so anything else that has it is in the way.
    exclusive: bool = True
    #: It may have another identifier, or be on a network.
    may_be_elsewhere: bool = False


_MODELS = {
    "rtlsdr": _Model("RTL-SDR", ("0bda:2832", "0bda:2838")),
    "airspyhf": _Model("Airspy HF+", ("03eb:800c",)),
    "sddc": _Model("RX888", ("04b4:00f1", "04b4:00f3"), needs_usb_3=("04b4:00f1",)),
    "uhd": _Model(
        "USRP",
        ("2500:0020", "2500:0021", "2500:0022", "3923:7813", "3923:7814"),
        may_be_elsewhere=True,
    ),
    "iio": _Model("Pluto", ("0456:b673",), exclusive=False),
}
# For when USB shows nothing wrong.
_USUAL_CAUSES = {
    "sddc": "an RX888 needs a USB 3 port and cable, and permission to use it",
    "sdrplay": "the radio is unplugged or in use, or SDRplay's API service is not running",
    "remote": "SoapySDRServer is not running there, or cannot open the radio: see its messages",
}
_NO_IMAGES = (
    "a B2xx needs images that Debian does not ship: "
    "sudo apt install uhd-host; sudo uhd_images_downloader -t b2xx"
)


def likely_cause(radio: HardwareRadio, fault: str) -> str | None:
    """What to mend, where a radio has failed to open with this message."""
    if isinstance(radio, IioRadio):
        return _usb_fault(_MODELS["iio"]) if radio.device.startswith("usb:") else None
    assert isinstance(radio, SoapyRadio)
    arguments = radio.device_arguments
    driver = arguments["driver"].lower()
    if driver in _MODELS and "addr" not in arguments and (found := _usb_fault(_MODELS[driver])):
        return found
    if driver == "uhd" and ("image" in fault or arguments.get("type") == "b200"):
        return _NO_IMAGES
    return _USUAL_CAUSES.get(driver)


def _usb_fault(model: _Model) -> str | None:
    try:
        usb = c.CDLL(_LIBRARY)
    except OSError:
        return None
    with _devices(usb) as devices:
        ours = [(device, usb_id) for device, usb_id in devices if usb_id in model.usb_ids]
        faults = [_fault_of(usb, device, usb_id, model) for device, usb_id in ours]
    if not ours and not model.may_be_elsewhere:
        return f"no {model.name} is on USB (as {' or '.join(model.usb_ids)}): check its cable"
    return next(filter(None, faults), None)


@contextmanager
def _devices(usb: c.CDLL) -> Iterator[list[tuple[c.c_void_p, str]]]:
    """Each device with its identifier. None on a machine that has no USB."""
    context, listed = c.c_void_p(), c.POINTER(c.c_void_p)()
    if usb.libusb_init(c.byref(context)):
        yield []
        return
    count = usb.libusb_get_device_list(context, c.byref(listed))
    try:
        devices, descriptor = [], c.create_string_buffer(_DESCRIPTOR.size)
        for device in (c.c_void_p(listed[at]) for at in range(count)):
            usb.libusb_get_device_descriptor(device, descriptor)
            devices.append((device, "{:04x}:{:04x}".format(*_DESCRIPTOR.unpack(descriptor.raw))))
        yield devices
    finally:
        usb.libusb_free_device_list(listed, 1)
        usb.libusb_exit(context)


def _fault_of(usb: c.CDLL, device: c.c_void_p, usb_id: str, model: _Model) -> str | None:
    handle = c.c_void_p()
    if (error := usb.libusb_open(device, c.byref(handle))) == _ERROR_ACCESS:
        return (
            f"no permission to use the {model.name} (USB {usb_id}): install 70-ionosonde.rules, "
            f"plug the radio in again, and add {_user()} to the group plugdev"
        )
    if error:
        return None
    try:
        claim = usb.libusb_claim_interface(handle, 0) if model.exclusive else None
        if claim == 0:
            usb.libusb_release_interface(handle, 0)
    finally:
        usb.libusb_close(handle)
    if claim == _ERROR_BUSY:
        return f"the {model.name} is in use, by a running station, another program or the kernel"
    if usb_id in model.needs_usb_3 and usb.libusb_get_device_speed(device) in _SLOWER_THAN_USB_3:
        return f"the {model.name} is connected by USB 2, and needs a USB 3 port and cable"
    return None


def _user() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return "this user"
