"""The wire format: topic, JSON header, then the raw bytes of each array."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.ionogram import FORMAT_VERSION, Column, Ionogram, Missed, Variable

MAX_HEADER_BYTES = 4 * 2**20
MAX_PART_BYTES = 256 * 2**20
_MAX_ARRAYS = 256
_MAX_DEPTH = 32
_MAX_NAME_CHARACTERS = 256
_ENVELOPE = ("kind", "run_id", "sequence", "arrays")


class FrameError(ValueError):
    """A message that is not a well-formed frame."""


@dataclass(frozen=True)
class Frame:
    """One message. `header` has at least `kind` and `station`."""

    header: dict[str, Any]
    variables: dict[str, Variable] = field(default_factory=dict, repr=False)

    @property
    def kind(self) -> str:
        return str(self.header["kind"])

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: variable.values for name, variable in self.variables.items()}

    @property
    def topic(self) -> str:
        return topic(self.kind, self.header["station"], self.header.get("sounder"))

    def ionogram(self) -> Ionogram:
        """The contents of an `ionogram` frame, as its file would hold them."""
        attributes = {
            name: math.nan if value is None else value
            for name, value in self.header.items()
            if name not in _ENVELOPE and (value is None or isinstance(value, str | int | float))
        }
        ionogram = Ionogram(attributes, self.variables)
        if fault := ionogram.fault():
            raise FrameError(f"not an ionogram: {fault}")
        return ionogram


def topic(kind: str, station: str | None = None, sounder: str | None = None) -> str:
    """A whole topic, or a prefix to subscribe to. `/` and `%` in names are percent-encoded."""
    names = [name for name in (kind, station, sounder) if name is not None]
    return "".join(name.replace("%", "%25").replace("/", "%2F") + "/" for name in names)


def frame_of(product: Column | Ionogram | Missed) -> Frame:
    if isinstance(product, Ionogram):
        return Frame({"kind": "ionogram", **product.attributes}, product.variables)
    if isinstance(product, Missed):
        return Frame({"kind": "missed", **product.attributes, "reason": product.reason})
    header = {"kind": "column", **product.attributes, "frequency_hz": product.frequency_hz}
    variables = {
        "delay_s": Variable(("delay_s",), product.delay_s),
        "snr_db": Variable(("delay_s",), product.snr_db),
    }
    return Frame({**header, **product.measures}, variables)


def strict_json(value: Any, indent: int | None = None) -> str:
    """With null for NaN and infinity, which JSON does not have."""
    return json.dumps(_finite(value), allow_nan=False, indent=indent)


def _finite(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return [_finite(item) for item in value] if isinstance(value, list | tuple) else value


def encode(frame: Frame) -> list[Any]:
    arrays = [np.asarray(variable.values, order="C") for variable in frame.variables.values()]
    listing = [
        {"name": name, "dtype": array.dtype.str, "shape": array.shape, "dims": variable.dimensions}
        for (name, variable), array in zip(frame.variables.items(), arrays, strict=True)
    ]
    header = {"format_version": FORMAT_VERSION, **frame.header, "arrays": listing}
    return [frame.topic.encode(), strict_json(header).encode(), *(a.data for a in arrays)]


def decode_object(part: bytes) -> dict[str, Any]:
    """One strict JSON object of limited size and depth, or FrameError."""
    if len(part) > MAX_HEADER_BYTES:
        raise FrameError(f"a header has at most {MAX_HEADER_BYTES:,} bytes")
    try:
        value = json.loads(part.decode(), parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise FrameError(f"malformed JSON: {error!r:.200}") from error
    if not isinstance(value, dict) or not _shallow(value, _MAX_DEPTH):
        raise FrameError(f"a header is a JSON object at most {_MAX_DEPTH} levels deep")
    return value


def _refuse_constant(name: str) -> None:
    raise ValueError(f"JSON has no {name}")


def _shallow(value: dict[str, Any] | list[Any], levels: int) -> bool:
    items = value.values() if isinstance(value, dict) else value
    return levels > 0 and all(_shallow(i, levels - 1) for i in items if isinstance(i, dict | list))


def decode(parts: Sequence[bytes]) -> Frame:
    """Trusts nothing: whatever is malformed raises FrameError."""
    if not 2 <= len(parts) <= 2 + _MAX_ARRAYS:
        raise FrameError(f"a frame has a topic, a header and at most {_MAX_ARRAYS} arrays")
    header = decode_object(parts[1])
    try:
        _identifier(header["kind"])
        for name in (header["station"], *({header.get("sounder")} - {None})):
            if not isinstance(name, str) or not 0 < len(name) <= _MAX_NAME_CHARACTERS:
                raise ValueError("stations and sounders have short names")
        variables = {
            _identifier(entry["name"]): _variable(entry, part)
            for entry, part in zip(header["arrays"], parts[2:], strict=True)
        }
        frame = Frame(header, variables)
        if frame.topic.encode() != parts[0]:
            raise ValueError("the topic and the header disagree")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise FrameError(f"malformed frame: {error!r:.200}") from error
    return frame


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name):
        raise ValueError(f"bad kind, array or dimension name {name!r}")
    return name


def _variable(entry: dict[str, Any], part: bytes) -> Variable:
    shape = entry["shape"]
    if not re.fullmatch(r"[<>|](f[48]|[iu][1248])", entry["dtype"]):
        raise ValueError("arrays hold plain numbers")
    if not all(isinstance(size, int) and 0 <= size <= len(part) + 2**20 for size in shape):
        raise ValueError("impossible shape")
    values = np.frombuffer(part, entry["dtype"]).reshape(shape)
    unnamed = [f"{entry['name']}_{axis}" for axis in range(values.ndim)]
    dimensions = tuple(map(_identifier, entry.get("dims", unnamed)))
    if len(dimensions) != values.ndim:
        raise ValueError("dims and shape disagree")
    return Variable(dimensions, values)
