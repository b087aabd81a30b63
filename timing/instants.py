"""Instants as exact Unix seconds. A float would be good to only 240 ns."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DECIMALS = re.compile(r"(?:(?<=:\d\d:\d\d)|(?<=T\d{6}))[.,](\d{1,30})")
NS_PER_S = 10**9


def exact(value: float | Fraction) -> Fraction:
    """The number that a float was meant to be: 0.1 is 1/10 and 3333333.3333333335 is 10**7/3."""
    if isinstance(value, Fraction | int):
        return Fraction(value)
    simple = Fraction(value).limit_denominator(1000)
    return simple if float(simple) == value else Fraction(repr(float(value)))


def parse_instant(text: str) -> Fraction:
    """Unix seconds of an ISO 8601 time, keeping every decimal. With no zone it is UTC."""
    cleaned = re.sub(r"\s*(UTC|GMT)$", "Z", text.strip().upper())
    decimals = _DECIMALS.search(cleaned)
    if re.search(r"[T ]23:?59:?60", cleaned):
        raise ValueError(f"{text[:60]!r} is in a leap second, which has no Unix time")
    try:
        if len(cleaned) <= len("2000-01-01"):
            raise ValueError("no time of day")
        moment = datetime.fromisoformat(_DECIMALS.sub("", cleaned))
    except ValueError as error:
        raise ValueError(
            f"{text[:60]!r} is not an ISO 8601 time such as 2026-03-20T12:00:00.5Z"
        ) from error
    whole_s = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
    return whole_s + (Fraction(f"0.{decimals[1]}") if decimals else Fraction(0))


def stated_resolution_s(text: str) -> Fraction:
    """The unit of the last digit of a written time."""
    decimals = _DECIMALS.search(text.upper())
    return Fraction(1, 10 ** len(decimals[1])) if decimals else Fraction(1)


def to_datetime(instant_s: Fraction | float) -> datetime:
    """For calendars and labels: rounds down to the microsecond."""
    return _EPOCH + timedelta(microseconds=Fraction(instant_s) * 10**6 // 1)


def format_instant(instant_s: Fraction | int) -> str:
    """ISO 8601 UTC with nine decimals."""
    whole_s, ns = divmod(round(instant_s * NS_PER_S), NS_PER_S)
    return f"{to_datetime(whole_s):%Y-%m-%dT%H:%M:%S}.{ns:09d}Z"
