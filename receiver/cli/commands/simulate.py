"""Write a simulated SigMF recording, with its truth and a configuration beside it.

The sounders and the world come from --config; without one, a 2,000 km path is simulated.
"""

import argparse
import math
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from pathlib import Path

from tqdm import tqdm

from receiver.archive.store import make_folder
from receiver.cli.options import positive
from receiver.cli.output import emit
from receiver.errors import InputError
from receiver.network.frames import strict_json
from receiver.pipeline import Pipeline
from receiver.recordings.datatypes import Datatype
from receiver.recordings.sigmf_files import DATA, META
from receiver.recordings.sigmf_writer import write_sigmf
from receiver.settings import Settings, load_settings
from receiver.settings.loading import validate
from receiver.settings.radio import SimulatorRadio
from receiver.simulator import Simulator, stream_of
from receiver.stream import Block
from timing.instants import format_instant, parse_instant

_OVERRIDES = ("sample_rate_hz", "center_frequency_hz", "start_time", "duration_s")
_DEFAULT_DAY = "2026-03-20T12:00:00Z"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "out", type=Path, nargs="?", default=Path("simulated"), help="name, without .sigmf-meta"
    )
    parser.add_argument("--config", type=Path)
    parser.add_argument("--sample-rate-hz", type=float, metavar="HZ")
    parser.add_argument("--center-frequency-hz", type=float, metavar="HZ")
    parser.add_argument("--start-time", metavar="UTC", help="default: as a sweep enters the band")
    parser.add_argument("--duration-s", type=positive, metavar="S", help="default: until it leaves")
    parser.add_argument("--datatype", default="ci16_le")
    parser.add_argument("--seed", type=int)


def run(arguments: argparse.Namespace) -> None:
    example = resources.files("receiver.simulator").joinpath("example.toml").read_text("utf-8")
    if arguments.config:
        settings = load_settings(arguments.config)
    else:
        settings = validate(tomllib.loads(example), Settings, "example", Path())
    if arguments.seed is not None:
        values = {**settings.simulation.model_dump(), "seed": arguments.seed}
        world = validate(values, type(settings.simulation), "command line", Path())
        settings = settings.model_copy(update={"simulation": world})
    if Datatype.parse(arguments.datatype).real:
        raise InputError("--datatype: the simulator makes complex samples only")
    simulator = Simulator(settings, _radio(settings, arguments))

    name = arguments.out.name.removesuffix(META).removesuffix(DATA) or "simulated"
    meta = arguments.out.parent / (name + META)
    make_folder(meta.parent, "out")
    write_sigmf(meta, simulator.stream, _blocks(simulator), arguments.datatype, "Simulated")
    meta.with_suffix(".truth.json").write_text(strict_json(simulator.truth()), encoding="utf-8")
    config = arguments.config or meta.with_suffix(".toml")
    if not config.exists():
        config.write_text(example, encoding="utf-8")
    emit(f"Wrote {meta}. Try: ionosonde process {meta} --config {config}")


def _radio(settings: Settings, arguments: argparse.Namespace) -> SimulatorRadio:
    values = settings.radio.model_dump() if isinstance(settings.radio, SimulatorRadio) else {}
    values |= {key: value for key in _OVERRIDES if (value := getattr(arguments, key)) is not None}
    radio = validate({**values, "driver": "simulator"}, SimulatorRadio, "command line", Path())
    stream = stream_of(settings, radio)
    Pipeline(settings, stream)
    schedule = settings.sounder[0].schedule()
    low_hz = max(schedule.start_hz, stream.coverage_hz[0])
    high_hz = min(schedule.stop_hz, stream.coverage_hz[1])
    sweep = schedule.sweep(schedule.next_to_pass(low_hz, parse_instant(_DEFAULT_DAY) - 1))
    defaults = {
        "start_time": radio.start_time or format_instant(math.floor(sweep.instant_at(low_hz))),
        "duration_s": radio.duration_s or (high_hz - low_hz) / float(sweep.rate_hz_per_s) + 1,
    }
    return radio.model_copy(update=defaults)


def _blocks(simulator: Simulator) -> Iterator[Block]:
    """Stamped as a recorder would, which does not know its crystal's error."""
    nominal = replace(simulator.mapping, rate_hz=simulator.stream.sample_rate_hz)
    buffer = simulator.stream.new_buffer()
    with tqdm(total=simulator.total, unit="S", unit_scale=True, disable=None, leave=False) as bar:
        while block := simulator.read(buffer):
            yield replace(block, mapping=nominal)
            bar.update(block.count)
