"""Write lfm_ionogram-*.h5, for chirpsounder2's own tools."""

import io
import math
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from receiver.archive.naming import safe_name
from receiver.chirpsounder2.reading import MEDIAN_OVER_MEAN
from receiver.durable import replacing
from receiver.ionogram import FORMAT_VERSION, Ionogram
from timing.instants import parse_instant, to_datetime

_CHANNEL = "ch0"


def write_lfm_files(
    sources: Iterable[tuple[Path, Ionogram]], out: Path, refuse: Callable[[Path, str], None]
) -> list[Path]:
    """Fills the folder `out` as chirpsounder2 would. Returns what it wrote."""
    origins: dict[Path, Path] = {}
    for source, ionogram in sources:
        try:
            items = _items(ionogram)
            path = out / _relative_path(items)
        except (ValueError, OverflowError) as error:
            refuse(source, str(error))
            continue
        if path in origins:
            refuse(source, f"{origins[path]} has the same sweep, and the layout one name for both")
        elif path.exists() and not _is_ours(path):
            refuse(source, f"{path} exists, and is not an earlier export")
        else:
            _write(path, items, ionogram)
            origins[path] = source
    return list(origins)


def _items(ionogram: Ionogram) -> dict[str, Any]:
    attributes = ionogram.attributes
    rate_hz_per_s = attributes.get("rate_hz_per_s")
    if "chirp_time" not in attributes or not isinstance(rate_hz_per_s, int | float):
        raise ValueError("chirpsounder2's layout needs chirp_time and rate_hz_per_s")
    if not 0 < rate_hz_per_s < math.inf:
        raise ValueError("rate_hz_per_s is not above zero")
    sounder = str(attributes.get("sounder", "unknown"))
    path_m = ionogram.delay_s.astype(float) * SPEED_OF_LIGHT_M_PER_S
    noise = ionogram.variables.get("noise_db")
    noise_db = noise.values if noise else np.full(len(ionogram.frequency_hz), np.nan)
    return {
        # Not their float16, which ends at 48 dB. Their tools convert on reading.
        "SNR": (10 ** (ionogram.snr_db.clip(max=300) / 10) / MEDIAN_OVER_MEAN - 1).astype("f4"),
        "noise_floor": 10 ** (noise_db.astype(float) / 10) * MEDIAN_OVER_MEAN,
        "freqs": ionogram.frequency_hz.astype(float),
        # Absolute. Some of their tools add the fraction of `t0` unless told so; the rest never do.
        "ranges": path_m,
        "range_offset_applied": True,
        "range_gate_start_m": path_m[0],
        "range_gate_stop_m": path_m[-1],
        "t0": float(parse_instant(str(attributes["chirp_time"]))),
        "rate": float(rate_hz_per_s),
        "sr": float(np.ptp(ionogram.delay_s)) * rate_hz_per_s,
        # Their pictures are named by this number, so sounders must not share one.
        "id": zlib.crc32(sounder.encode()) % 1000,
        "txname": sounder,
        "station_name": str(attributes.get("station", "unknown")),
        "ch": _CHANNEL,
    }


def _relative_path(items: dict[str, Any]) -> Path:
    names = "-".join(safe_name(items[key]) for key in ("txname", "station_name", "ch"))
    name = f"lfm_ionogram-{names}-{items['id']:03d}-{items['t0']:.2f}.h5"
    return Path(f"{to_datetime(items['t0']):%Y-%m-%d}", name)


def _is_ours(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return "format_version" in file.attrs
    except OSError:
        return False


def _write(path: Path, items: dict[str, Any], ionogram: Ionogram) -> None:
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        for name, value in items.items():
            packing = {"compression": "gzip", "shuffle": True} if name == "SNR" else {}
            file.create_dataset(name, data=value, **packing)
        # Their tools ignore attributes. These keep the mode, the positions and `simulated`.
        file.attrs.update({**ionogram.attributes, "format_version": FORMAT_VERSION})
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())
