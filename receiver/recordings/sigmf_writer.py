"""Write blocks as a SigMF recording."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from sigmf import SigMFFile

from receiver.durable import replacing
from receiver.recordings.datatypes import Datatype
from receiver.recordings.sigmf_files import DATA, META
from receiver.recordings.sigmf_metadata import EXTENSION
from receiver.stream import Block, Stream
from timing.instants import format_instant


def write_metadata(path: Path, facts: dict[str, Any], captures: list[dict[str, Any]]) -> None:
    recording = SigMFFile(global_info={**facts, "core:extensions": [EXTENSION]})
    for capture in captures:
        recording.add_capture(capture["core:sample_start"], capture)
    recording.validate()
    with replacing(path.with_suffix(META)) as temporary:
        temporary.write_text(recording.dumps(), encoding="utf-8")


def write_sigmf(
    path: Path, stream: Stream, blocks: Iterable[Block], datatype_name: str, description: str
) -> None:
    """Each gap or retune starts a capture, with its time and its place in the stream's count."""
    datatype = Datatype.parse(datatype_name)
    captures: list[dict[str, Any]] = []
    written, expected = 0, None
    with replacing(path.with_suffix(DATA)) as temporary, temporary.open("wb") as file:
        for block in blocks:
            for start, stop in block.delivered().tolist():
                if start == stop:
                    continue
                if (block.index + start, block.center_frequency_hz) != expected:
                    instant_s = block.mapping.instant_of(block.index + start)
                    captures.append(
                        {
                            "core:sample_start": written,
                            "core:global_index": block.index + start,
                            "core:frequency": block.center_frequency_hz,
                            "core:datetime": format_instant(instant_s),
                        }
                    )
                values = block.samples[:, start:stop].swapaxes(0, 1)
                values = values * np.float32(datatype.full_scale / stream.full_scale)
                if datatype.stored.kind != "f":
                    limits = np.iinfo(datatype.stored)
                    middle = (limits.max + limits.min) / 2 if limits.min == 0 else 0
                    values = np.rint(values.astype(float) + middle).clip(limits.min, limits.max)
                values.astype(datatype.stored).tofile(file)
                written += stop - start
                expected = block.index + stop, block.center_frequency_hz
    if datatype.stored.itemsize == 1:
        # Other programs write "ci8_le", but the specification gives a byte no order.
        datatype_name = datatype_name.partition("_")[0]
    facts = {
        "core:datatype": datatype_name,
        "core:sample_rate": float(stream.sample_rate_hz),
        "core:num_channels": stream.channels,
        "core:description": description,
        "ionosonde:simulated": stream.simulated,
    }
    write_metadata(path, facts, captures)
