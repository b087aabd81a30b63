"""A receiver for chirp ionospheric sounders.

The names in `__all__` are the public Python interface, and keep working from release to release.
Everything else, here and in `timing`, `dsp` and `propagation`, is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from receiver.archive.reading import read_ionogram
    from receiver.errors import InputError
    from receiver.ionogram import Ionogram
    from receiver.network.client import Client, Entry
    from receiver.network.frames import Frame, FrameError
    from receiver.network.requests import LinkError
    from receiver.network.subscriber import Subscriber

__all__ = [
    "Client",
    "Entry",
    "Frame",
    "FrameError",
    "InputError",
    "Ionogram",
    "LinkError",
    "Subscriber",
    "read_ionogram",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Client": "network.client",
    "Entry": "network.client",
    "Frame": "network.frames",
    "FrameError": "network.frames",
    "InputError": "errors",
    "Ionogram": "ionogram",
    "LinkError": "network.requests",
    "Subscriber": "network.subscriber",
    "read_ionogram": "archive.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
