"""Where in an archive an ionogram belongs, and what a file's name says about it."""

import hashlib
import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from receiver.ionogram import Ionogram
from timing.instants import parse_instant, to_datetime

OCCUPANCY_FOLDER = "occupancy"
DOPPLER_FOLDER = "doppler"
DAY_PATTERN = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"

_MAX_NAME_BYTES = 64
_SAFE = r"(?:[^\W_]|[-%~]){1,64}"
_PRODUCT = re.compile(
    rf"(?:(?P<occupancy>{OCCUPANCY_FOLDER}/)|(?P<doppler>{DOPPLER_FOLDER}/))?(?P<day>{DAY_PATTERN})/"
    rf"(?P<station>{_SAFE})_(?P<sounder>{_SAFE})_(?P<time>[0-9]{{8}}T[0-9]{{6}}(?:\.[0-9]{{1,9}})?Z)"
    r"(?P<first>_[0-9]{1,12}kHz)?(?:_simulated)?\.(?P<suffix>nc|jsonl|sigmf-meta|sigmf-data)"
)


class ProductName(NamedTuple):
    """Sorts by time. `station` and `sounder` are as `safe_name` writes them."""

    time_ms: int
    #: From the archive's root.
    path: str
    station: str
    sounder: str
    is_ionogram: bool


def parse_name(path: str) -> ProductName | None:
    """None unless the daemon could have given a file this path within its archive."""
    found = _PRODUCT.fullmatch(path)
    if not found or found["day"].replace("-", "") != found["time"][:8]:
        return None
    is_ionogram = found["suffix"] == "nc" and not (found["occupancy"] or found["doppler"])
    if found["suffix"] == "jsonl" and found["sounder"] != "missed":
        return None
    if (is_ionogram and not found["first"]) or (
        found["occupancy"] and (found["sounder"], found["suffix"]) != (OCCUPANCY_FOLDER, "nc")
    ):
        return None
    try:
        time_ms = round(datetime.fromisoformat(found["time"]).timestamp() * 1000)
    except ValueError:
        return None
    return ProductName(time_ms, path, found["station"], found["sounder"], is_ionogram)


def is_occupancy(path: Path) -> bool:
    """An occupancy report, or the archive's folder of them or of one day's."""
    if path.is_dir():
        return any(path.absolute().match(OCCUPANCY_FOLDER + day) for day in ("", "/????-??-??"))
    return path.match(f"*_{OCCUPANCY_FOLDER}_*Z.nc")


def safe_name(text: str) -> str:
    """Users' names as part of a file name: never a path, an option or a hidden file.

    Anything but letters, digits and inner hyphens is percent-encoded, so names that differ stay
    different and `_` is free to separate them.
    """
    safe = "".join(
        c
        if c.isalnum() or (c == "-" and i > 0)
        else "".join(f"%{byte:02X}" for byte in c.encode("utf-8", "backslashreplace"))
        for i, c in enumerate(text)
    )
    if len(safe.encode()) > _MAX_NAME_BYTES:
        digest = hashlib.sha256(safe.encode()).hexdigest()[:12]
        safe = safe.encode()[: _MAX_NAME_BYTES - 13].decode(errors="ignore") + "~" + digest
    return safe


def relative_path(ionogram: Ionogram) -> Path:
    """DATE/STATION_SOUNDER_START_FIRSTkHz.nc, by the time at which the sweep left `start_hz`.

    The first frequency keeps apart the two parts of a sweep that a restart cut in half.
    """
    attributes = ionogram.attributes
    start = to_datetime(parse_instant(str(attributes.get("start_time", attributes["chirp_time"]))))
    parts = [
        safe_name(str(attributes["station"])),
        safe_name(str(attributes["sounder"])),
        f"{start:%Y%m%dT%H%M%S}.{start.microsecond // 1000:03d}Z",
        f"{ionogram.frequency_hz[0] / 1e3:.0f}kHz",
    ]
    if attributes.get("simulated"):
        parts.append("simulated")
    return Path(f"{start:%Y-%m-%d}", "_".join(parts) + ".nc")


def checked_name(ionogram: Ionogram) -> ProductName:
    """The name of an ionogram from the network. Raises ValueError if it can have none."""
    try:
        name = parse_name(relative_path(ionogram).as_posix())
    except (KeyError, OverflowError) as error:
        raise ValueError(f"the ionogram's station, sounder or time is unusable: {error}") from error
    if name is None:
        raise ValueError("the ionogram's names, time or first frequency are out of range")
    return name
