"""What SDR programs state in the names of their files."""

import re
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from receiver.recordings.stated import Stamp, Stated


class _Writer(NamedTuple):
    program: str
    #: A regular expression, with the fields of `_FIELDS` in braces.
    pattern: str
    #: Whether its time is UTC even if the name does not say so.
    utc: bool = False
    datatype: str | None = None


# The first that matches is taken. A number with a unit is read wherever it stands.
_WRITERS = (
    # gqrx_20260921_140118_14100000_250000_fc.raw
    _Writer("Gqrx", "gqrx_{Y}{m}{d}_{H}{M}{S}_{hz}_{rate}_fc[.]raw$", utc=True, datatype="cf32_le"),
    # 2026-09-21_14-01-18-437_250000SPS_14100000Hz.cs16
    _Writer("SatDump", "{Y}-{m}-{d}_{H}-{M}-{S}(-{ms})?_{rate}SPS_{hz}Hz", utc=True),
    # rec_2026-09-21T14_01_18_437.wav
    _Writer("SDRangel", "{Y}-{m}-{d}T{H}_{M}_{S}_{ms}", utc=True),
    # baseband_14100000Hz_16-01-18_21-09-2026.wav
    _Writer("SDR++", "{hz}Hz_{H}-{M}-{S}_{d}-{m}-{Y}"),
    # 21-Sep-2026 160118.437 14.100MHz.wav
    _Writer("SDR Console", "{d}-{month}-{Y}[ _]{H}{M}{S}{decimals}"),
    # 14100k2026-09-21T14:01:18.4Z.wav. Colons do not survive a copy to Windows.
    _Writer("pcmrecord", "{khz}k{Y}-{m}-{d}T{H}.?{M}.?{S}{decimals}{zone}"),
    # 20260921T140118Z_14100000_iq.wav
    _Writer("KiwiSDR, pcmrecord --jt", "{Y}{m}{d}T{H}{M}{S}{zone}_{hz}_"),
    # SDRSharp_20260921_140118Z_14100000Hz_IQ.wav, SDRconnect_IQ_20260921_160118_14100000HZ.wav
    _Writer("SDR#, HDSDR, SDRuno, SDRconnect", "{Y}{m}{d}[-T_ ]{H}{M}{S}{decimals}{zone}"),
    _Writer("any other", "{Y}-{m}-{d}[-T_ ]{H}[-:_.]?{M}[-:_.]?{S}{decimals}{zone}"),
)
_FIELDS = {
    **{field: rf"(?P<{field}>\d\d)" for field in "mdHMS"},
    "Y": r"(?P<Y>\d{4})",
    "month": "(?P<month>[a-z]{3})",
    # SatDump rounds 0.9996 s up to 1000 ms.
    "ms": r"(?P<ms>\d{3}|1000)",
    "decimals": r"(\.(?P<decimals>\d{1,9})(?![\d.]*[kM]?Hz))?",
    "zone": r"(?P<zone>Z|_?UTC|[-+]\d\d:\d\d|\+\d{4})?",
    "hz": r"(?P<hz>\d{1,11})",
    "khz": r"(?P<khz>\d{3,5})",
    "rate": r"(?P<rate>\d{1,10})",
}
_ANY_CASE = re.IGNORECASE | re.ASCII
_PATTERNS = [
    (writer, re.compile(rf"(?<!\d){writer.pattern.format(**_FIELDS)}(?!(?<=\d)\d)", _ANY_CASE))
    for writer in _WRITERS
]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A comma may part thousands or begin decimals, except in MHz: nobody records at 14,100 MHz here.
_QUANTITY = r"(?<!\d)(?<!\d[.,])(\d{1,11})(?:(?:\.|,(?=\d+ ?M))(\d{1,6}))? ?([kM]?)"
_FREQUENCY = re.compile(_QUANTITY + "Hz", _ANY_CASE)
_RATE = re.compile(_QUANTITY + "SPS", _ANY_CASE)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6}
_AUDIO = re.compile(r"^audio_\d+Hz|Hz_AF\b|^SDRconnect_Audio", _ANY_CASE)


def stated_by(name: str) -> Stated:
    for writer, pattern in _PATTERNS:
        if match := pattern.search(name):
            fields = {key: text for key, text in match.groupdict().items() if text}
            start, datatype, time_ends = _stamp(fields, writer.utc), writer.datatype, match.end()
            break
    else:
        fields, start, datatype, time_ends = {}, None, None, 0
    center_hz, step_hz = _quantity(_FREQUENCY, name, time_ends)
    if "hz" in fields:
        center_hz, step_hz = float(fields["hz"]), 1.0
    elif "khz" in fields:
        center_hz, step_hz = 1e3 * int(fields["khz"]), 1e3
    rate_hz = float(fields["rate"]) if "rate" in fields else _quantity(_RATE, name, time_ends)[0]
    return Stated(start, center_hz, step_hz, rate_hz, datatype)


def is_audio(name: str) -> bool:
    """SDR programs save what they demodulate in WAV files of two channels too."""
    return bool(_AUDIO.search(name))


def _stamp(fields: dict[str, str], utc: bool) -> Stamp | None:
    # Digits that are no date, or a month in another language.
    with suppress(ValueError):
        if "month" in fields:
            fields["m"] = f"{_MONTHS.index(fields['month'].lower()) + 1:02}"
        zone = fields.get("zone", "Z" if utc else "").lstrip("_")
        stamp = Stamp.of("{Y}-{m}-{d}T{H}:{M}:{S}".format(**fields) + zone)
        digits = fields.get("decimals", "")
        step_s = Fraction(1, 1000 if "ms" in fields else 10 ** len(digits))
        return Stamp(stamp.clock_s + int(fields.get("ms", digits or 0)) * step_s, step_s, stamp.utc)
    return None


def _quantity(pattern: re.Pattern[str], name: str, time_ends: int) -> tuple[float | None, float]:
    """Its value and the unit of its last digit. Of several, only the one after the time counts."""
    found: dict[Fraction, Fraction] = {}
    for match in pattern.finditer(name):
        step = Fraction(_PREFIXES[match[3].lower()], 10 ** len(match[2] or ""))
        value = int(match[1] + (match[2] or "")) * step
        if time_ends and match.start() == time_ends + 1:
            return float(value), float(step)
        found[value] = step
    if len(found) != 1:
        return None, 1.0
    value, step = found.popitem()
    return float(value), float(step)
