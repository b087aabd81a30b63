"""Turn chirpsounder2's settings into ours. Defaults here are chirpsounder2's."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from receiver.chirpsounder2 import split_chirp_time
from receiver.chirpsounder2.ini import SHARED_FILE, Ini, is_number
from receiver.settings import MAX_SOUNDERS, Settings
from receiver.settings.loading import validate
from timing.instants import exact

_TIMING_KEYS = ("chirp-rate", "rep", "chirpt")
# The first pattern that matches "section key" gives the reason.
_REASONS = {
    r"^digisonde": "pulsed sounders are not received",
    r"^transfer| copy_": "ionograms are sent on through [uplink] to a hub",
    r" sample_rate$": "Digital RF states its own rate",
    r" ringbuffer_": "the recorder's ring buffer is only read; keep its clean-up running",
    r"gps_lock": "this belongs to the recorder; for a radio of our own see [timing]",
    r"downconversion|decimation|boxcar|cic_": "filters and threads are chosen automatically",
    r" storage_snr_threshold$": "every cell is stored",
    r" save_raw_voltage$": "saving dechirped samples is set separately",
    r"^detection|serendipitous|detection|threshold_snr|per_block|spacing| step$|parameter_file": (
        "the search works differently; see [search]"
    ),
    r"^rtf|^stations|_timings$": "this is for chirpsounder2's plots and logs",
    r"required_processes|kill_path": "there is one daemon, which systemd can supervise",
    r" (min|max)_(range|freq)$|range_extent$|_resolution$|analysis_freq|_extent$": (
        "it has no effect on any sounder listed"
    ),
}


@dataclass(frozen=True)
class Imported:
    toml: str
    #: The reason for each "[section] key" that was left behind.
    not_carried: dict[str, str]
    notes: list[str]


def import_config(path: Path) -> Imported:
    ini = Ini(path)
    # macOS stores accents as characters of their own, and the two files may differ in that.
    sites = {normalize("NFC", key): place for key, place in ini.sites().items()}
    name = ini.get("config", "receiver_station_name", "") or ini.get("config", "station_name", "")
    if not name:
        ini.notes.append("the station has no name there, so it is called after the file")
    values: dict[str, Any] = {
        "station": _site(name or path.stem[:64], sites, ini),
        "radio": _radio(ini),
        "archive": {"path": _folder(ini, "output_dir", "./chirp2")},
        "sounder": _sounders(ini, sites),
    }
    searching = ini.get("config", "serendipitous", False) or ini.has("detection", "chirp_rates")
    if searching or not values["sounder"]:
        rates = ini.get("detection", "chirp_rates", [50e3, 100e3, 125e3, 500.0084e3])
        values["search"] = {"rates_hz_per_s": rates}
    if ini.moved:
        keys = ", ".join(ini.moved)
        ini.notes.append(f"taken from [config], where only older releases read them: {keys}")
    validate(values, Settings, f"{path}, once converted", Path())
    not_carried = {f"[{section}] {key}": _reason(section, key) for section, key in ini.unused()}
    remarks = [f"Imported from chirpsounder2's {path.name}.", *(f"Note: {n}" for n in ini.notes)]
    remarks += summary(not_carried)
    comments = "".join(f"# {printable(remark)}\n" for remark in remarks)
    return Imported(comments + _toml(values), not_carried, ini.notes)


def summary(not_carried: dict[str, str]) -> list[str]:
    """One line for each reason. A section that is left out whole is named once."""
    groups: dict[str, dict[str, None]] = {}
    for setting, reason in not_carried.items():
        label = setting.partition(" ")[0] if setting.startswith("[digisonde") else setting
        groups.setdefault(reason, {})[label] = None
    return [f"Not carried: {', '.join(labels)}: {reason}" for reason, labels in groups.items()]


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def _reason(section: str, key: str) -> str:
    found = (why for pattern, why in _REASONS.items() if re.search(pattern, f"{section} {key}"))
    return next(found, "it has no counterpart, or is in the wrong section")


def _site(name: str, sites: dict[str, Any], ini: Ini) -> dict[str, Any]:
    site = sites.get(name := normalize("NFC", name))
    if isinstance(site, dict) and "lat" in site and "lon" in site:
        return {"name": name, "latitude_deg": site["lat"], "longitude_deg": site["lon"]}
    note = f"{name} has no position here or in {SHARED_FILE}; add latitude_deg and longitude_deg"
    ini.notes += [note] if note not in ini.notes else []
    return {"name": name}


def _folder(ini: Ini, key: str, default: str) -> str:
    folder = ini.get("config", key, default)
    if not Path(folder).is_absolute():
        ini.notes.append(f"{key} is relative: it now starts at this file, not the working folder")
    return folder


def _radio(ini: Ini) -> dict[str, Any]:
    if not ini.has("config", "data_dir"):
        ini.notes.append("there is no data_dir: set [radio] path to the Digital RF folder")
    channels = ini.get("config", "channel", ["ch0"])
    if len(channels) > 1:
        ini.notes.append("the channels are read together, and give one ionogram for each sweep")
    return {
        "driver": "recording",
        "path": _folder(ini, "data_dir", "hf25"),
        "channels": channels,
        "center_frequency_hz": ini.get("config", "center_freq", 12.5e6),
        **({"follow": True} if ini.get("config", "realtime", False) else {"speed": 0.0}),
    }


def _sounders(ini: Ini, sites: dict[str, Any]) -> list[dict[str, Any]]:
    # One list for each of its processes, which we have no need of.
    groups: list[Any] = ini.get("lfm", "sounder_timings", [])
    timings = [t for group in groups for t in (group if isinstance(group, list) else [group])]
    if len(timings) > MAX_SOUNDERS:
        raise ini.fault(f"sounder_timings has more than the limit of {MAX_SOUNDERS:,} entries")
    sounders: list[dict[str, Any]] = []
    for number, timing in enumerate(timings, 1):
        if not isinstance(timing, dict) or not all(is_number(timing.get(k)) for k in _TIMING_KEYS):
            raise ini.fault(f"sounder_timings, entry {number}: expected {', '.join(_TIMING_KEYS)}")
        if timing["chirp-rate"] <= 0:
            raise ini.fault(f"sounder_timings, entry {number}: chirp-rate must be above zero")
        name = str(timing.get("transmit_name", f"id-{timing.get('id', number)}"))
        if others := sorted(timing.keys() - {*_TIMING_KEYS, "id", "transmit_name"}):
            ini.notes.append(f"{name}: {', '.join(others)} in sounder_timings was not carried")
        if (sounder := _site(name, sites, ini) | _sweep(ini, timing)) not in sounders:
            sounders.append(sounder)
    return sounders


def _sweep(ini: Ini, timing: dict[str, Any]) -> dict[str, float]:
    start_hz = ini.get("lfm", "minimum_analysis_frequency", 0.0)
    stop_hz = ini.get("lfm", "maximum_analysis_frequency", 25e6)
    if ini.get("lfm", "manual_freq_extent", False):
        start_hz = max(start_hz, ini.get("lfm", "min_freq", 0.0))
        stop_hz = min(stop_hz, ini.get("lfm", "max_freq", 25e6))
    chirp_time_s, delay_s = split_chirp_time(exact(timing["chirpt"]))
    if ini.get("lfm", "manual_range_extent", False):
        paths_m = ini.get("lfm", "min_range", 200e3), ini.get("lfm", "max_range", 1500e3)
    else:
        middle_m = float(delay_s) * SPEED_OF_LIGHT_M_PER_S
        reach_m = ini.get("lfm", "max_range_extent", 2000e3)
        paths_m = middle_m - reach_m, middle_m + reach_m
    if (resolution_m := ini.get("lfm", "range_resolution", 2e3)) <= 0:
        raise ini.fault("range_resolution must be above zero")
    return {
        "rate_hz_per_s": float(timing["chirp-rate"]),
        "period_s": float(timing["rep"]),
        "chirp_time_s": float(chirp_time_s),
        "start_hz": start_hz,
        "stop_hz": stop_hz,
        "min_delay_s": round(paths_m[0] / SPEED_OF_LIGHT_M_PER_S, 6),
        "max_delay_s": round(paths_m[1] / SPEED_OF_LIGHT_M_PER_S, 6),
        "window_s": round(SPEED_OF_LIGHT_M_PER_S / resolution_m / timing["chirp-rate"], 4),
        "step_hz": ini.get("lfm", "frequency_resolution", 50e3),
    }


def _toml(values: dict[str, Any]) -> str:
    lines = []
    for name, section in values.items():
        for table in section if isinstance(section, list) else [section]:
            lines += ["", f"[[{name}]]" if isinstance(section, list) else f"[{name}]"]
            lines += [f"{key} = {_value(value)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        # As people write frequencies, where that loses nothing.
        for exponent in (6, 3):
            text = f"{value / 10**exponent:.12g}e{exponent}"
            if 10 ** max(exponent, 4) <= value < 1e12 and float(text) == value:
                return text
    # JSON's strings are TOML's too, but for this one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
