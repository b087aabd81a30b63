"""Find the metadata and dataset of a SigMF recording, loose or in an archive."""

import tarfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from receiver.errors import InputError
from receiver.recordings.base import Recording
from receiver.recordings.flat import READ_ERRORS, FlatRecording
from receiver.recordings.sigmf_metadata import MAX_METADATA_BYTES, contents_of, parse_metadata
from receiver.settings.radio import RecordingOptions
from receiver.textfiles import decode_text, read_text

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def beside(path: Path, suffix: str) -> Path:
    """The other file of a pair, in whatever case a Windows program gave it."""
    shouted = path.with_suffix(suffix.upper())
    return shouted if shouted.exists() else path.with_suffix(suffix)


def open_sigmf(path: Path, options: RecordingOptions) -> Recording:
    meta_path = path if path.suffix.lower() == META else beside(path, META)
    metadata = parse_metadata(read_text(meta_path, MAX_METADATA_BYTES), meta_path)
    data_path = beside(meta_path, DATA)
    if dataset := metadata.globals.dataset:
        if Path(dataset).name != dataset or "\0" in dataset:
            raise InputError(f"{meta_path}: core:dataset must name a file in the same folder")
        data_path = meta_path.parent / dataset
    if not data_path.is_file():
        raise InputError(f"{meta_path}: its data file, {data_path.name}, is missing")
    contents = contents_of(metadata, data_path.stat().st_size, meta_path, options)
    with ExitStack() as held:
        file = held.enter_context(data_path.open("rb"))
        return FlatRecording(meta_path, "sigmf", file, contents, held)


def open_sigmf_archive(path: Path, options: RecordingOptions) -> Recording:
    """Members are read in place: nothing is unpacked, so their names never become paths."""
    with ExitStack() as held:
        members, damage = _members(path, held)
        metas = [name for name in members if name.endswith(META)]
        if len(metas) != 1 or (data_name := metas[0].removesuffix(META) + DATA) not in members:
            raise InputError(
                f"{path} is truncated or damaged ({damage}) before its metadata and data"
                if damage
                else f"{path} must hold one {META} and its {DATA}, but has {len(metas)} {META}"
            )
        raw = members[metas[0]][0].read(MAX_METADATA_BYTES + 1)
        metadata = parse_metadata(decode_text(raw, str(path), MAX_METADATA_BYTES), path)
        file, size_bytes = members[data_name]
        contents = contents_of(metadata, size_bytes, path, options)
        recording = FlatRecording(path, "sigmf", file, contents, held)
    if damage:
        recording.note(f"the archive is truncated or damaged: {damage}")
    return recording


def _members(path: Path, held: ExitStack) -> tuple[dict[str, tuple[IO[bytes], int]], str | None]:
    """Each SigMF member with its size, and the error that ended the listing early, if one did."""
    members: dict[str, tuple[IO[bytes], int]] = {}
    if path.suffix.lower() == ".zip":
        zipped = held.enter_context(zipfile.ZipFile(path))
        for entry in zipped.infolist():
            if entry.filename.endswith((META, DATA)):
                try:
                    members[entry.filename] = zipped.open(entry), entry.file_size
                except RuntimeError as error:
                    raise InputError(f"cannot read {path}: {error}") from error
        return members, None

    items, damage = [], None
    try:
        with tarfile.open(path) as listing:
            for item in listing:
                items += [item] if item.isfile() and item.name.endswith((META, DATA)) else []
    except READ_ERRORS as error:
        damage = str(error).splitlines()[0]
    if items:
        # Opened afresh, since a decompressor that has met damage cannot go back.
        tar = held.enter_context(tarfile.open(path))  # noqa: SIM115
        members = {i.name: (file, i.size) for i in items if (file := tar.extractfile(i))}
    return members, damage
