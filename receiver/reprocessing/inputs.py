"""Find the recordings and ionograms that a user names."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from receiver.archive.dechirped import is_dechirped
from receiver.archive.reading import ionogram_files
from receiver.errors import InputError
from receiver.recordings import describes_itself
from receiver.recordings.sigmf_files import DATA, META

_IONOGRAMS = (".nc", ".h5")


@dataclass(frozen=True)
class Input:
    #: Absolute, for workers whose folder is another.
    path: Path
    #: Where under the output folder an ionogram's copy goes. None for a recording.
    copy: Path | None = None
    #: The later files of the same recording.
    following: tuple[Path, ...] = ()

    @property
    def paths(self) -> list[Path]:
        return [self.path, *self.following]

    def signature(self) -> list[int]:
        """Count, size and last change of its files."""
        facts = [file.stat() for path in self.paths for file in _files_of(path)]
        changed_ns = max((fact.st_mtime_ns for fact in facts), default=0)
        return [len(facts), sum(fact.st_size for fact in facts), changed_ns]


def _files_of(path: Path) -> list[Path]:
    if path.is_dir():
        return list(path.rglob("*.h5"))
    data = path.with_suffix(DATA)
    return [path, data] if path.name.endswith(META) and data.exists() else [path]


def find_inputs(paths: Iterable[Path], out: Path, from_samples: bool = True) -> list[Input]:
    """Each once, in the order given. Nothing under `out` is among them.

    Of an ionogram and the samples that were saved beside it, `from_samples` says which is taken.
    """
    found: dict[Path, Input] = {}
    for given in paths:
        if not given.exists():
            raise InputError(f"{given}: there is no such file or folder")
        if (path := given.resolve()).is_relative_to(out):
            raise InputError(f"{given} is in the --out folder, where it could be overwritten")
        inputs = list(_under(path, out)) if path.is_dir() else [_file(path)]
        if not inputs:
            raise InputError(f"there are no recordings or ionograms under {given}")
        for item in inputs:
            found.setdefault(item.path, item)
    for item in [item for item in found.values() if item.copy]:
        if (samples := item.path.with_suffix(META)) in found and is_dechirped(samples):
            del found[item.path if from_samples else samples]
    copies: dict[Path, Path] = {}
    for item in found.values():
        if item.copy and (other := copies.setdefault(item.copy, item.path)) != item.path:
            raise InputError(
                f"{other} and {item.path} would both become {out / item.copy}; "
                "name a folder that holds both instead"
            )
    return list(found.values())


def _file(path: Path) -> Input:
    if path.suffix.lower() in _IONOGRAMS:
        return Input(path, Path(path.name).with_suffix(".nc"))
    return Input(path.with_suffix(META) if path.suffix == DATA else path)


def _under(top: Path, out: Path) -> Iterator[Input]:
    yield from _recordings(top, out)
    try:
        ionograms = ionogram_files([top])
    except InputError:
        # It says that there are none, which the caller does too.
        return
    for file in ionograms:
        if not file.is_relative_to(out):
            yield Input(file, file.relative_to(top).with_suffix(".nc"))


def _recordings(top: Path, out: Path) -> Iterator[Input]:
    # Imported here, as it takes a third of a second that each worker would also spend.
    from receiver.recordings.digitalrf_channels import is_channel

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot list {error.filename}: {error.strerror}") from error

    if is_channel(top):
        yield Input(top)
        return
    for place, folders, names in os.walk(top, onerror=refuse):
        folder = Path(place)
        # The channels of one Digital RF recording are read together.
        channels = [name for name in folders if is_channel(folder / name)]
        yield from [Input(folder)] if channels else []
        folders[:] = sorted(n for n in folders if n not in channels and folder / n != out)
        for name in sorted(names):
            if describes_itself(name) and not name.startswith("."):
                yield Input(folder / name)
