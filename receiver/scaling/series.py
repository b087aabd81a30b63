"""The values of many ionograms."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path

from receiver.errors import InputError
from receiver.ionogram import Ionogram
from receiver.scaling.reading import values_of
from receiver.scaling.stored import Values
from timing.instants import parse_instant, to_datetime


def scaled(
    sources: Iterable[tuple[Path, Ionogram]], refuse: Callable[[Path, str], None]
) -> Iterator[tuple[Path, Ionogram, Values]]:
    for path, ionogram in sources:
        try:
            values = values_of(ionogram)
        except InputError as error:
            refuse(path, str(error))
        else:
            yield path, ionogram, values


def time_of(values: Values) -> datetime | None:
    try:
        return to_datetime(parse_instant(str(values.get("time"))))
    except (ValueError, OverflowError):
        return None


def time_order(values: Values) -> tuple[bool, float]:
    """A key for sorting, which puts those without a time last."""
    moment = time_of(values)
    return moment is None, moment.timestamp() if moment else 0.0
