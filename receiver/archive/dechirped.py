"""A sweep's dechirped samples as a SigMF recording, so that it can be analysed again."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from receiver.dechirped import Dechirped, Stretch
from receiver.durable import replacing
from receiver.errors import InputError
from receiver.ionogram import Attributes
from receiver.recordings.sigmf_files import DATA, META, beside
from receiver.recordings.sigmf_metadata import DECHIRPED_KEY, MAX_METADATA_BYTES
from receiver.recordings.sigmf_writer import write_metadata
from receiver.textfiles import read_text
from timing.instants import exact, format_instant, parse_instant

_MAX_DATA_BYTES = 2**30

# With the positions, the attributes that do not depend on how the sweep was analysed.
_OF_THE_SWEEP = {
    "format_version", "station", "sounder", "mode", "chirp_time", "start_time", "rate_hz_per_s",
    "start_hz", "stop_hz", "transmitter_offset_s", "delay_is_relative", "time_source",
    "time_uncertainty_s", "time_warnings", "simulated", "complete", "cut_short",
    "delay_warnings", "scheduled_chirp_time",
}  # fmt: skip

_Index = Annotated[int, Field(ge=0)]


class _Facts(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format_version: Annotated[int, Field(le=1)] = 1
    samples: _Index
    first_frequency_hz: float
    rate_hz_per_s: Annotated[float, Field(gt=0)]
    reference_delay_s: Annotated[float, Field(ge=-1, le=1)]
    #: (start, stop) of each stretch with continuous phase.
    coherent: list[tuple[_Index, _Index]]
    #: (start, stop, share delivered) of each run of samples that is not whole.
    incomplete: list[tuple[_Index, _Index, Annotated[float, Field(ge=0, le=1)]]]
    #: Those of the ionogram; null stands for NaN.
    attributes: dict[str, str | int | float | None]


def write_dechirped(path: Path, dechirped: Dechirped, attributes: Attributes) -> None:
    """`path` is the ionogram's; the recording takes its name."""
    stretch = dechirped.stretch
    presence = stretch.presence.astype(float).round(5)
    edges = [0, *(np.flatnonzero(np.diff(presence)) + 1).tolist(), len(presence)]
    facts = _Facts(
        samples=len(presence),
        first_frequency_hz=dechirped.first_frequency_hz,
        rate_hz_per_s=dechirped.rate_hz_per_s,
        reference_delay_s=dechirped.reference_delay_s,
        coherent=[(span.start, span.stop) for span in stretch.coherent],
        incomplete=[(a, b, presence[a]) for a, b in zip(edges, edges[1:]) if presence[a] < 1],  # noqa: B905, RUF007
        attributes={
            k: None if isinstance(v, float) and math.isnan(v) else v
            for k, v in attributes.items()
            if k in _OF_THE_SWEEP or k.endswith("itude_deg")
        },
    )
    with replacing(path.with_suffix(DATA)) as temporary:
        temporary.write_bytes(stretch.samples.T.astype("<c8").tobytes())
    since_s = dechirped.first_frequency_hz / dechirped.rate_hz_per_s + dechirped.reference_delay_s
    since_s += float(attributes["transmitter_offset_s"])
    start_s = parse_instant(str(attributes["chirp_time"])) + exact(since_s)
    header = {
        "core:datatype": "cf32_le",
        "core:sample_rate": dechirped.sample_rate_hz,
        "core:num_channels": len(stretch.samples),
        "core:description": "One sweep of a chirp sounder, dechirped",
        "ionosonde:simulated": bool(attributes["simulated"]),
        DECHIRPED_KEY: facts.model_dump(mode="json"),
    }
    write_metadata(
        path, header, [{"core:sample_start": 0, "core:datetime": format_instant(start_s)}]
    )


def is_dechirped(path: Path) -> bool:
    if path.suffix.lower() not in (META, DATA) or not beside(path, META).is_file():
        return False
    return f'"{DECHIRPED_KEY}"' in read_text(beside(path, META), MAX_METADATA_BYTES)


def read_dechirped(path: Path) -> tuple[Dechirped, Attributes, list[str]]:
    """The samples, their ionogram's attributes, and any faults that left the rest readable."""
    meta_path, data_path = beside(path, META), beside(path, DATA)
    try:
        header: dict[str, Any] = json.loads(read_text(meta_path, MAX_METADATA_BYTES))["global"]
        facts = _Facts.model_validate(header[DECHIRPED_KEY])
        channels, rate_hz = (
            int(header.get("core:num_channels", 1)),
            float(header["core:sample_rate"]),
        )
        if not (
            channels > 0 and 0 < rate_hz < math.inf and data_path.stat().st_size <= _MAX_DATA_BYTES
        ):
            raise ValueError("the rate, channels or size are out of range")
        if not {"station", "sounder", "mode"} <= facts.attributes.keys():
            raise ValueError("the station, sounder or mode is missing")
        for key in ("chirp_time", "start_time"):
            parse_instant(str(facts.attributes[key]))
        values = np.fromfile(data_path, "<c8")
    except (
        OSError,
        ValidationError,
        ValueError,
        KeyError,
        TypeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{meta_path} is not a readable dechirped sweep: {error!s:.300}"
        ) from error
    count = min(len(values) // channels, facts.samples)
    problems = [f"{data_path}: truncated to {count:,} of {facts.samples:,} samples"] * (
        count < facts.samples
    )
    samples = np.ascontiguousarray(values[: count * channels].reshape(count, channels).T)
    if count == 0 or not np.isfinite(samples).all():
        raise InputError(f"{data_path} is empty or damaged")
    presence = np.ones(count, np.float32)
    for start, stop, share in facts.incomplete:
        presence[start:stop] = share
    coherent = [slice(start, min(stop, count)) for start, stop in facts.coherent if start < count]
    dechirped = Dechirped(
        Stretch(samples, presence, coherent),
        rate_hz,
        facts.first_frequency_hz,
        facts.rate_hz_per_s,
        facts.reference_delay_s,
    )
    return (
        dechirped,
        {k: math.nan if v is None else v for k, v in facts.attributes.items()},
        problems,
    )
