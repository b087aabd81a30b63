"""One input, in whichever process it is given to."""

from dataclasses import dataclass, field, replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from receiver.archive.dechirped import is_dechirped
from receiver.archive.netcdf import write_netcdf
from receiver.archive.reading import read_ionogram
from receiver.errors import InputError
from receiver.offline import process_dechirped, process_recording
from receiver.radios.replay import open_timed
from receiver.reprocessing.inputs import Input
from receiver.scaling.stored import SCALER_VERSION, with_values
from receiver.settings import Settings
from receiver.settings.radio import RecordingOptions

# The sections that have no bearing on what is made of a recording.
_DAEMON_ONLY = {"radio", "publish", "archive", "gps", "advice", "web", "uplink", "simulation"}


def release() -> list[object]:
    return [metadata.version("ionosonde-receiver"), SCALER_VERSION]


@dataclass(frozen=True)
class Plan:
    """What is the same for every input."""

    out: Path
    #: Needed only for recordings.
    settings: Settings | None
    options: RecordingOptions
    release: list[object] = field(default_factory=release)

    def recipe(self, item: Input) -> list[object]:
        """All that the result depends on, besides the input itself."""
        if item.copy or self.settings is None:
            return [*self.release, str(item.copy)]
        settings = self.settings.model_dump_json(exclude=_DAEMON_ONLY)
        return [*self.release, settings, self.options.model_dump_json()]


@dataclass(frozen=True)
class Result:
    #: Relative to the output folder.
    ionograms: list[str] = field(default_factory=list)
    doppler: list[str] = field(default_factory=list)
    occupancy: list[str] = field(default_factory=list)
    missed: list[dict[str, Any]] = field(default_factory=list)
    #: With any, the input is tried again by the next run.
    problems: list[str] = field(default_factory=list)
    #: False if a problem lies with the machine or the program.
    input_at_fault: bool = True

    @property
    def files(self) -> list[str]:
        return [*self.ionograms, *self.doppler, *self.occupancy]


def work(plan: Plan, item: Input) -> Result:
    """Never raises, since one input must not end the rest."""
    if release() != plan.release:
        return failure("the worker has another release of this program")
    if not (plan.out.is_dir() and all(path.exists() for path in item.paths)):
        return failure(f"the worker does not see both this and {plan.out}")
    try:
        # The cores are shared out by input. This also keeps sums in the same order everywhere.
        with threadpool_limits(1):
            return _rescale(plan, item.path, item.copy) if item.copy else _process(plan, item)
    except InputError as error:
        return Result(problems=[str(error)])
    except Exception as error:  # noqa: BLE001 (reported with its input)
        return failure(f"{type(error).__name__}: {error}")


def failure(why: str) -> Result:
    return Result(problems=[why], input_at_fault=False)


def _rescale(plan: Plan, path: Path, copy: Path) -> Result:
    # Imported here, so that the process that only shares out the work never loads the scaler.
    from receiver.scaling.reading import scale

    ionogram = read_ionogram(path)
    attributes = {k: v for k, v in ionogram.attributes.items() if k != "scaling_error"}
    scaled = with_values(replace(ionogram, attributes=attributes), scale(ionogram))
    write_netcdf(plan.out / copy, scaled)
    return Result([str(copy)])


def _process(plan: Plan, item: Input) -> Result:
    assert plan.settings is not None
    if is_dechirped(item.path):
        harvest, problems = process_dechirped(plan.settings, item.path, plan.out)
    else:
        opener = partial(open_timed, item.paths, plan.options, plan.settings)
        harvest, problems, _ = process_recording(plan.settings, opener, plan.out)
    ionograms, doppler, occupancy = (
        [str(Path(file).relative_to(plan.out)) for file in files]
        for files in (harvest.ionograms, harvest.doppler, harvest.occupancy)
    )
    problems += harvest.faults
    return Result(ionograms, doppler, occupancy, harvest.missed, problems, not harvest.faults)
