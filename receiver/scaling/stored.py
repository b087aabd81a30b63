"""Scaled values inside an ionogram, and in a frame. Nothing here loads the scaler."""

import json
from dataclasses import replace
from typing import Any, TypeAlias

from receiver.ionogram import Ionogram
from receiver.network.frames import Frame, strict_json

#: Rises when the same ionogram would be read differently.
SCALER_VERSION = 2
#: The JSON object of docs/scaling.md.
Values: TypeAlias = dict[str, Any]

_ATTRIBUTE = "scaled"
# Also attributes of their own, for those who open the file without a JSON parser.
_HEADLINES = ("mof_hz", "lof_hz", "fof2_hz")


def with_values(ionogram: Ionogram, values: Values) -> Ionogram:
    attributes = {k: v for k, v in ionogram.attributes.items() if k not in _HEADLINES}
    attributes |= {name: values[name] for name in _HEADLINES if values.get(name) is not None}
    return replace(ionogram, attributes={**attributes, _ATTRIBUTE: strict_json(values)})


def stored_values(ionogram: Ionogram) -> Values | None:
    """None also if the attribute is some other program's."""
    try:
        values = json.loads(str(ionogram.attributes.get(_ATTRIBUTE)))
    except (ValueError, RecursionError):
        return None
    ours = isinstance(values, dict) and {"scaler_version", "quality", "modes"} <= values.keys()
    return values if ours else None


def scaled_frame(ionogram: Ionogram) -> Frame | None:
    if (values := stored_values(ionogram)) is None:
        return None
    attributes = {k: v for k, v in ionogram.attributes.items() if k != _ATTRIBUTE}
    return Frame({**attributes, **values, "kind": "scaled"})


def value_or_bound(values: Values, name: str) -> float | None:
    """Of the whole ionogram or of one mode. For drawing, and for what is known to be open."""
    quality = values["quality"].get(name, {})
    found = (values.get(name), quality.get("at_least"), quality.get("at_most"))
    return next((float(number) for number in found if number is not None), None)
