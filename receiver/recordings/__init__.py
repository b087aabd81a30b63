"""Recorded samples, in any of the formats that can be read."""

import os
from collections.abc import Sequence
from pathlib import Path

from receiver.errors import InputError
from receiver.recordings.base import Recording
from receiver.recordings.flat import READ_ERRORS
from receiver.recordings.joined import Joined
from receiver.recordings.names import stated_by
from receiver.recordings.parts import parts_of
from receiver.recordings.raw import SDRIQ, datatype_named_by, open_raw, open_sdriq
from receiver.recordings.riff import is_wav
from receiver.recordings.sigmf_files import (
    ARCHIVE_SUFFIXES,
    COLLECTION,
    DATA,
    META,
    beside,
    open_sigmf,
    open_sigmf_archive,
)
from receiver.recordings.stated import with_start_in_utc
from receiver.recordings.wav import open_wav
from receiver.settings.radio import RecordingOptions

__all__ = ["Recording", "describes_itself", "located", "open_recording"]

_WAV_SUFFIXES = (".wav", ".rf64")


def located(path: Path) -> Path:
    """The common name of a SigMF pair stands for its metadata."""
    meta_path = Path(f"{path}{META}")
    return meta_path if not path.exists() and meta_path.exists() else path


def describes_itself(name: str) -> bool:
    """Whether a file of this name is a recording that states its own facts."""
    if name.lower().endswith((META, *ARCHIVE_SUFFIXES, *_WAV_SUFFIXES, SDRIQ)):
        return True
    named = stated_by(name)
    return bool(named.start and named.sample_rate_hz and datatype_named_by(name))


def open_recording(
    path: Path | Sequence[Path], options: RecordingOptions | None = None, follow: bool = False
) -> Recording:
    """One file or folder, or several files as one recording.

    The format follows from the name. `options` fill in or correct what the files say.
    """
    options = options or RecordingOptions()
    paths = [path] if isinstance(path, Path) else list(path)
    try:
        if not follow:
            paths = _each_once([file for path in paths for file in _recordings_in(path)])
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
    if not paths:
        raise InputError("no recording was named")
    options = with_start_in_utc(options, paths[0])
    if len(paths) > 1:
        problems: list[str] = []
        return Joined(parts_of(paths, options, _open_one, problems), _open_one, problems)
    return _open_one(paths[0], options, follow)


def _recordings_in(path: Path) -> list[Path]:
    """A folder stands for the recordings in it, unless it is Digital RF."""
    if not path.is_dir() or any(path.glob("*.h5")) or any(path.glob("*/*.h5")):
        return [path]
    files = (file for file in sorted(path.glob("[!.]*")) if describes_itself(file.name))
    return [file for file in files if file.is_file()] or [path]


def _each_once(paths: Sequence[Path]) -> list[Path]:
    """A wildcard names both files of a SigMF pair."""
    found: dict[str, Path] = {}
    for path in paths:
        meta_path = beside(path, META) if path.suffix.lower() == DATA else located(path)
        found.setdefault(os.path.realpath(meta_path), meta_path)
    return list(found.values())


def _open_one(path: Path, options: RecordingOptions, follow: bool = False) -> Recording:
    try:
        recording = _open_by_name(path, options, follow)
    except READ_ERRORS as error:
        raise InputError(f"cannot read {path}: {error}") from error
    if options.swap_iq and recording.stream.real:
        recording.close()
        raise InputError(f"{path} holds real samples, so it has no I and Q to exchange")
    recording.swap_iq = options.swap_iq
    return recording


def _open_by_name(path: Path, options: RecordingOptions, follow: bool) -> Recording:
    if path.is_dir():
        # Imported here, as it takes a third of a second.
        from receiver.recordings.digitalrf import DigitalRf

        return DigitalRf(path, options, follow)
    path = located(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such recording")
    if follow or options.channels:
        raise InputError(f"{path}: `follow` and `channels` apply only to Digital RF")
    name = path.name.lower()
    if name.endswith((META, DATA)):
        return open_sigmf(path, options)
    if name.endswith(ARCHIVE_SUFFIXES):
        return open_sigmf_archive(path, options)
    if name.endswith(COLLECTION):
        raise InputError(f"{path} is a SigMF collection: give the {META} of one recording")
    if name.endswith(SDRIQ):
        return open_sdriq(path, options)
    with path.open("rb") as file:
        head = file.read(12)
    if name.endswith(_WAV_SUFFIXES) or is_wav(head):
        return open_wav(path, options)
    return open_raw(path, options)
