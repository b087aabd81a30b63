"""Recorded samples, in any of the formats that can be read."""

from pathlib import Path

from receiver.errors import InputError
from receiver.recordings.base import Recording
from receiver.recordings.flat import READ_ERRORS
from receiver.recordings.raw import open_raw
from receiver.recordings.sigmf_files import (
    ARCHIVE_SUFFIXES,
    COLLECTION,
    DATA,
    META,
    open_sigmf,
    open_sigmf_archive,
)
from receiver.recordings.wav import open_wav
from receiver.settings.radio import RecordingOptions

__all__ = ["Recording", "located", "open_recording"]


def located(path: Path) -> Path:
    """The common name of a SigMF pair stands for its metadata."""
    meta_path = Path(f"{path}{META}")
    return meta_path if not path.exists() and meta_path.exists() else path


def open_recording(
    path: Path, options: RecordingOptions | None = None, follow: bool = False
) -> Recording:
    """The format follows from the name. `options` fill in or correct what the file says."""
    options = options or RecordingOptions()
    try:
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
        if name.endswith((".wav", ".rf64")):
            return open_wav(path, options)
        return open_raw(path, options)
    except READ_ERRORS as error:
        raise InputError(f"cannot read {path}: {error}") from error
