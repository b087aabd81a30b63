"""What the page keeps of each header. Anyone may have written it, so all is typed and bounded."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from timing.instants import parse_instant

Record: TypeAlias = dict[str, Any]

_MAX_CHARACTERS = 300
_LAST_INSTANT_S = 2**33


@dataclass(frozen=True)
class Many:
    most: int
    shape: Any


def keep(value: Any, shape: Any) -> Any:
    """`value` cut to `shape`. Every key is there; what is absent or of another type is None."""
    if isinstance(shape, dict):
        source = value if isinstance(value, dict) else {}
        return {key: keep(source.get(key), inner) for key, inner in shape.items()}
    if isinstance(shape, Many):
        items = value[: shape.most] if isinstance(value, list) else []
        return [keep(item, shape.shape) for item in items]
    return shape(value)


def text(value: Any) -> str | None:
    # JSON can carry half of a surrogate pair, which UTF-8 cannot.
    return (
        value[:_MAX_CHARACTERS].encode(errors="replace").decode()
        if isinstance(value, str)
        else None
    )


def number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e30 else None


def instant(value: Any) -> float | None:
    """As Unix seconds."""
    try:
        seconds = float(parse_instant(text(value) or ""))
    except (ValueError, OverflowError):
        return None
    return seconds if 0 <= seconds < _LAST_INSTANT_S else None


def _fields(texts: str = "", numbers: str = "", instants: str = "", **others: Any) -> Record:
    kinds = ((text, texts), (number, numbers), (instant, instants))
    return {name: kind for kind, names in kinds for name in names.split()} | others


_WORKER = _fields("error", "done pending failed")
STATUS = _fields(
    "state time_source time_warnings",
    """simulated uptime_s time_uncertainty_s sample_rate_hz center_frequency_hz samples
    lost_samples dropped_samples backlog cpu_load active_sweeps shed_sweeps ionograms missed""",
    "stream_time",
    problems=Many(5, text),
    archive=_WORKER,
    scaling=_WORKER,
    disk=_fields("error", "free_bytes total_bytes archive_bytes"),
    clock=_fields("witness warnings", "host_error_s"),
    gps=_fields("state error", "satellites_used satellites_seen pps"),
    radio=_fields("name fault", "overflows clipped_samples level_db peak_db"),
    uplink=_fields("error", "connected pending"),
    upcoming=Many(30, _fields("sounder", "start_hz stop_hz rate_hz_per_s period_s", "start_time")),
)
SWEEP = _fields(
    "station sounder mode time_source time_warnings delay_warnings",
    "start_hz stop_hz rate_hz_per_s time_uncertainty_s simulated complete delay_is_relative",
    "start_time chirp_time",
)
MISSED = _fields("reason", instants="start_time")
DETECTION = _fields("listed_as transmitter", "rate_hz_per_s snr_db", "chirp_time")
OCCUPANCY = _fields(numbers="duration_s channel_hz", instants="start_time")
ADVICE = _fields(
    "status basis",
    instants="time valid_until",
    notes=Many(4, text),
    choices=Many(12, _fields("name verdict reason mode", "frequency_hz sir_db")),
    forecast=Many(
        8,
        _fields(
            "name",
            "is_lower_bound",
            points=Many(5, _fields(numbers="mof_hz low_hz high_hz", instants="time")),
        ),
    ),
)
_BOUND = _fields(numbers="at_least at_most")
SCALED = _fields(
    "mode",
    "mof_hz lof_hz fof2_hz foe_hz muf3000_hz confidence simulated",
    quality=dict.fromkeys(("mof_hz", "lof_hz", "fof2_hz", "foe_hz", "muf3000_hz"), _BOUND),
    muf_by_distance={"distance_m": Many(40, number), "muf_hz": Many(40, number)},
    modes=Many(
        12,
        _fields(
            "name",
            "sporadic mof_hz lof_hz min_delay_s delay_spread_s snr_db",
            quality={"mof_hz": _BOUND, "lof_hz": _BOUND},
            traces=Many(60, {"frequency_hz": Many(2000, number), "delay_s": Many(2000, number)}),
        ),
    ),
)
