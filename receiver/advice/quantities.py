"""Frequencies as people in any country write them."""

import re
import unicodedata
from decimal import Decimal

UNITS_HZ = {"hz": 1, "khz": 1000, "mhz": 1_000_000}


def read_hertz(text: str, unit: str | None, limits_hz: tuple[float, float]) -> float:
    """The only reading within the limits, or ValueError.

    "7,100" may be seven or seven thousand, but in kHz only one of them is on short wave.
    """
    cleaned = unicodedata.normalize("NFKC", text).casefold().strip().lstrip("'+")
    parts = re.fullmatch(r"([0-9.,'\u2019 ]{1,30}?)(e[-+]?[0-9]{1,2})? ?([km]?hz)?", cleaned)
    numbers = [Decimal(n + (parts[2] or "")) for n in _spellings(parts[1])] if parts else []
    if not parts or not numbers:
        raise ValueError(f"{text[:40]!r} is not a number")
    unit = parts[3] or unit
    scales = [UNITS_HZ[unit]] if unit else UNITS_HZ.values()
    found = {float(number * scale) for number in numbers for scale in scales}
    low_hz, high_hz = limits_hz
    match sorted(hz for hz in found if low_hz <= hz <= high_hz):
        case [hz]:
            return hz
        case []:
            stated = f" in {_spelt(unit)}" if unit and not parts[3] else ""
            raise ValueError(
                f"{text!r}{stated} is not between {_label(low_hz)} and {_label(high_hz)}"
            )
        case several:
            raise ValueError(
                f"{text!r} may be {' or '.join(map(_label, several))}. Give the unit in the "
                "heading, and leave out separators of thousands."
            )


def _spellings(digits: str) -> set[str]:
    """Plain decimals, for each way of taking the marks as a decimal point and as thousands."""
    found = set()
    for point, other in (".,", ",."):
        whole, _, fraction = digits.partition(point)
        grouped = re.fullmatch(rf"[0-9]*|[1-9][0-9]{{0,2}}([{other} '\u2019][0-9]{{3}})+", whole)
        if grouped and re.fullmatch("[0-9]*", fraction) and (whole or fraction):
            found.add(f"0{re.sub('[^0-9]', '', whole)}.{fraction}0")
    return found


def _spelt(unit: str) -> str:
    return {"hz": "Hz", "khz": "kHz", "mhz": "MHz"}[unit]


def _label(hz: float) -> str:
    unit = "mhz" if hz >= 1e6 else "khz" if hz >= 1e3 else "hz"
    return f"{hz / UNITS_HZ[unit]:.10g} {_spelt(unit)}"
