"""SoapySDR's C interface through ctypes, which fits any Python and releases the GIL."""

import atexit
import ctypes as c
import ctypes.util
import logging
from functools import cache
from typing import Any

from receiver.errors import InputError
from receiver.radios.device import RadioFault

log = logging.getLogger(__name__)

RX = 1
HAS_TIME = 1 << 2
TIMEOUT, OVERFLOW = -1, -4
_LIBRARY = "libSoapySDR.so.0.8"


class Range(c.Structure):
    _fields_ = (("minimum", c.c_double), ("maximum", c.c_double), ("step", c.c_double))


class Kwargs(c.Structure):
    _fields_ = (
        ("size", c.c_size_t),
        ("keys", c.POINTER(c.c_char_p)),
        ("values", c.POINTER(c.c_char_p)),
    )

    @classmethod
    def of(cls, entries: dict[str, str]) -> "Kwargs":
        array = c.c_char_p * len(entries)
        keys, values = (array(*map(str.encode, texts)) for texts in (entries, entries.values()))
        return cls(len(entries), keys, values)


class _ArgInfo(c.Structure):
    _fields_ = (
        ("key", c.c_char_p),
        ("default", c.c_char_p),
        ("texts", c.c_char_p * 3),
        ("type", c.c_int),
        ("range", Range),
        ("option_count", c.c_size_t),
        ("options", c.c_void_p * 2),
    )


@c.CFUNCTYPE(None, c.c_int, c.c_char_p)  # type: ignore[untyped-decorator]
def _forward_log(level: int, message: bytes) -> None:
    # Levels 1 to 4 run from fatal to warning. The rest is chatter, such as "O" for an overflow.
    severity = logging.WARNING if level <= 4 else logging.DEBUG
    log.log(severity, "SoapySDR: %s", message.decode(errors="replace").strip())


@cache
def library() -> c.CDLL:
    try:
        try:
            loaded = c.CDLL(_LIBRARY)
        except OSError:
            loaded = c.CDLL(ctypes.util.find_library("SoapySDR") or _LIBRARY)
    except OSError as error:
        raise InputError(
            f"SoapySDR cannot be loaded ({error}). Install it: sudo apt install libsoapysdr0.8"
        ) from error
    for name in ("SoapySDR_getABIVersion", "SoapySDRDevice_lastError", "SoapySDR_errToStr"):
        getattr(loaded, name).restype = c.c_char_p
    # 0.7 has another setupStream, and calling it would crash.
    if not (version := loaded.SoapySDR_getABIVersion().decode()).startswith("0.8"):
        raise InputError(f"SoapySDR is {version}, not 0.8: sudo apt install libsoapysdr0.8")
    loaded.SoapySDR_registerLogHandler(_forward_log)
    # Drivers log until the process ends, and a call into a finished interpreter would crash it.
    atexit.register(loaded.SoapySDR_registerLogHandler, None)
    return loaded


def has_driver(name: str) -> bool:
    """Whether an installed module provides it. Modules are loaded by the first attempt to open."""
    soapy, count = library(), c.c_size_t()
    soapy.SoapySDR_listModules.restype = c.POINTER(c.c_char_p)
    soapy.SoapySDR_getLoaderResult.restype = Kwargs
    paths = soapy.SoapySDR_listModules(c.byref(count))
    found = False
    for path in paths[: count.value]:
        result = soapy.SoapySDR_getLoaderResult(path)
        # Each of the module's drivers, with the error that kept it from registering.
        found |= any(
            result.keys[i] == name.encode() and not result.values[i] for i in range(result.size)
        )
        soapy.SoapySDRKwargs_clear(c.byref(result))
    soapy.SoapySDRStrings_clear(c.byref(paths), count)
    return found


class Handle:
    """A device. Arguments are str, float (a double), int (an int), or ctypes values."""

    def __init__(self, arguments: str) -> None:
        self._soapy = library()
        make = self._soapy["SoapySDRDevice_makeStrArgs"]
        make.restype = c.c_void_p
        self.pointer = c.c_void_p(make(arguments.encode()))
        if not self.pointer:
            raise RadioFault(f"cannot open {arguments!r}: {self.last_error()}")

    def last_error(self) -> str:
        return str(self._soapy.SoapySDRDevice_lastError().decode(errors="replace"))

    def call(self, name: str, *arguments: Any, returns: Any = c.c_int) -> Any:
        # Indexing gives a function object of our own, so threads do not share a `restype`.
        function = self._soapy[f"SoapySDRDevice_{name}"]
        function.restype = returns
        result = function(self.pointer, *map(_converted, arguments))
        if self._soapy.SoapySDRDevice_lastStatus() != 0:
            raise RadioFault(f"{name} failed: {self.last_error()}")
        return result

    def number(self, name: str, *arguments: Any) -> float:
        return float(self.call(name, *arguments, returns=c.c_double))

    def text(self, name: str, *arguments: Any) -> str:
        pointer = c.c_void_p(self.call(name, *arguments, returns=c.c_void_p))
        text = c.string_at(pointer).decode(errors="replace") if pointer else ""
        self._soapy.SoapySDR_free(pointer)
        return text

    def texts(self, name: str, *arguments: Any) -> list[str]:
        count = c.c_size_t()
        array = self.call(name, *arguments, c.byref(count), returns=c.POINTER(c.c_char_p))
        texts = [text.decode(errors="replace") for text in array[: count.value]]
        self._soapy.SoapySDRStrings_clear(c.byref(array), count)
        return texts

    def ranges(self, name: str, *arguments: Any) -> list[tuple[float, float]]:
        count = c.c_size_t()
        array = self.call(name, *arguments, c.byref(count), returns=c.POINTER(Range))
        ranges = [(entry.minimum, entry.maximum) for entry in array[: count.value]]
        self._soapy.SoapySDR_free(array)
        return ranges

    def options(self, name: str, *arguments: Any) -> dict[str, str]:
        """The keys that a driver lists, each with its default."""
        count = c.c_size_t()
        array = self.call(name, *arguments, c.byref(count), returns=c.POINTER(_ArgInfo))
        options = {
            entry.key.decode(errors="replace"): (entry.default or b"").decode(errors="replace")
            for entry in array[: count.value]
        }
        self._soapy.SoapySDRArgInfoList_clear(array, count)
        return options

    def setting_names(self) -> list[str]:
        return list(self.options("getSettingInfo"))


def _converted(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode()
    return c.c_double(value) if isinstance(value, float) else value
