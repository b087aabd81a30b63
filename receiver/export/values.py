"""Scaled values for the writers, also from files whose stored values lack some keys."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from receiver.ionogram import Attributes, Ionogram
from receiver.scaling.series import scaled, time_order
from receiver.scaling.stored import Values

#: The values that are exported of each mode.
OF_MODES = ("mof_hz", "lof_hz", "min_delay_s")

_NO_QUALITY = dict.fromkeys(("uncertainty", "qualifier", "descriptor", "at_least", "at_most"))

_Record = TypeVar("_Record")


def records(
    sources: Iterable[tuple[Path, Ionogram]],
    refuse: Callable[[Path, str], None],
    build: Callable[[Path, Ionogram, Values], _Record],
) -> list[_Record]:
    """One for each ionogram, in the order of time. Damaged values cost only their own file."""

    def built() -> Iterator[tuple[tuple[bool, float], _Record]]:
        for path, ionogram, stored in scaled(sources, refuse):
            try:
                values = _completed(stored, ionogram.attributes)
                yield time_order(values), build(path, ionogram, values)
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                refuse(path, f"its scaled values are damaged ({error!r})")

    return [record for _, record in sorted(built(), key=lambda entry: entry[0])]


def _completed(values: Values, attributes: Attributes) -> Values:
    """What says which ionogram it is also stands in the file's attributes."""
    names = {key: attributes.get(key) for key in ("station", "sounder", "mode")}
    found = {key: values.get(key) or (name and str(name)) for key, name in names.items()}
    return {
        "simulated": int(attributes.get("simulated") == 1),
        **_with_quality(values, ()),
        **found,
        "modes": [_completed_mode(mode) for mode in values["modes"]],
    }


def _completed_mode(mode: Values) -> Values:
    name = re.fullmatch(r"(\d+)([EF])", mode["name"])
    hops, layer = (int(name[1]), name[2]) if name else (None, None)
    defaults: Values = {"hops": hops, "layer": layer, "sporadic": False, "traces": []}
    return defaults | _with_quality(mode, OF_MODES)


def _with_quality(values: Values, names: Iterable[str]) -> Values:
    """Each value has its quality, and each quality its value, though they may be unknown."""
    stated = values.get("quality", {})
    frequencies = [k for k, v in values.items() if k.endswith("_hz") and isinstance(v, int | float)]
    quality = {name: _NO_QUALITY | stated.get(name, {}) for name in (*stated, *names, *frequencies)}
    return {**dict.fromkeys(quality), **values, "quality": quality}
