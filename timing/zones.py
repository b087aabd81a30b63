"""Time zones, for recordings that are stamped with the time on a wall clock."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from fractions import Fraction
from zoneinfo import ZoneInfo, available_timezones

from timing.instants import to_datetime

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?")
_ENDS_IN_ZONE = re.compile(r"(Z|UTC|GMT|[T ][0-9:.,]+ ?[-+][0-9:]+)$")
MAX_OFFSET_S = 14 * 3600


def parse_zone(text: str) -> tzinfo:
    """A name such as Europe/Oslo, or hours ahead of UTC such as +02:00 or UTC-5."""
    cleaned = text.strip().upper().replace("\N{MINUS SIGN}", "-")
    if cleaned in ("UTC", "GMT", "Z", "0"):
        return timezone(timedelta(0))
    if match := _OFFSET.fullmatch(cleaned):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        if offset.total_seconds() <= MAX_OFFSET_S:
            return timezone(-offset if match[1] == "-" else offset)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text.strip())
    for name in available_timezones():
        if name.upper() == cleaned.replace(" ", "_"):
            return ZoneInfo(name)
    raise ValueError(f"{text[:60]!r} is not a time zone such as Europe/Oslo, UTC+2 or UTC-03:30")


def states_zone(text: str) -> bool:
    """Of an ISO 8601 time."""
    return bool(_ENDS_IN_ZONE.search(text.strip().upper()))


def from_wall_clock(clock_s: Fraction, zone: tzinfo) -> Fraction:
    """The instant at which a clock in `zone` showed what a clock on UTC shows at `clock_s`."""
    shown = to_datetime(clock_s).replace(tzinfo=None)
    first, second = (zone.utcoffset(shown.replace(fold=fold)) for fold in (0, 1))
    if first is None or first != second:
        raise ValueError(
            f"the clocks in {zone} were changed at about {shown:%Y-%m-%d %H:%M}, so that time "
            "came twice or not at all: give the zone as an offset, such as UTC+2"
        )
    return clock_s - int(first.total_seconds())
