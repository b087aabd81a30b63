"""Put ionograms into an archive folder."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from receiver.archive.naming import DOPPLER_FOLDER, OCCUPANCY_FOLDER, relative_path
from receiver.archive.netcdf import write_netcdf
from receiver.durable import PARTIAL_SUFFIX
from receiver.errors import InputError
from receiver.ionogram import Ionogram


def store(root: Path, ionogram: Ionogram, with_samples: bool = False) -> Path:
    """The same sweep stored again replaces the earlier file."""
    path = root / relative_path(ionogram)
    write_netcdf(path, ionogram)
    if with_samples and ionogram.dechirped:
        # Imported here, so that a worker that only writes ionograms stays small.
        from receiver.archive.dechirped import write_dechirped

        write_dechirped(path, ionogram.dechirped, ionogram.attributes)
    return path


def make_folder(root: Path, setting: str) -> None:
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{setting}: cannot make the folder {root}: {error.strerror}") from error


@contextmanager
def claim(root: Path) -> Iterator[None]:
    """Be the only daemon on an archive. The kernel drops the lock however the process ends."""
    make_folder(root, "[archive] path")
    try:
        lock = (root / ".lock").open("a")
    except OSError as error:
        raise InputError(f"[archive] path: cannot write in {root}: {error.strerror}") from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"[archive] path: another daemon is using {root}") from error
        for parent in (root, root / OCCUPANCY_FOLDER, root / DOPPLER_FOLDER):
            for leftover in parent.glob(f"????-??-??/.*{PARTIAL_SUFFIX}"):
                leftover.unlink(missing_ok=True)
        yield
