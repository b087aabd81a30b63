"""Find the metadata and dataset of a SigMF recording, loose or in an archive."""

import tarfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from receiver.errors import InputError
from receiver.recordings.base import Recording
from receiver.recordings.flat import READ_ERRORS, FlatRecording
from receiver.recordings.sigmf_metadata import (
    MAX_METADATA_BYTES,
    Metadata,
    contents_of,
    parse_metadata,
)
from receiver.settings.radio import RecordingOptions
from receiver.textfiles import decode_text, read_text

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
# Their headers compress to almost nothing, so a small archive could list millions.
_MAX_MEMBERS = 10_000


class _Member(NamedTuple):
    open: Callable[[], IO[bytes]]
    size_bytes: int


def beside(path: Path, suffix: str) -> Path:
    """The other file of a pair, in whatever case a Windows program gave it."""
    shouted = path.with_suffix(suffix.upper())
    return shouted if shouted.exists() else path.with_suffix(suffix)


def open_sigmf(path: Path, options: RecordingOptions) -> Recording:
    meta_path = path if path.suffix.lower() == META else beside(path, META)
    metadata = parse_metadata(read_text(meta_path, MAX_METADATA_BYTES), meta_path)
    dataset = _dataset_name(metadata, meta_path)
    data_path = meta_path.with_name(dataset) if dataset else beside(meta_path, DATA)
    if not data_path.is_file():
        raise _no_data(metadata, meta_path, data_path.name)
    contents = contents_of(metadata, data_path.stat().st_size, meta_path, options)
    with ExitStack() as held:
        file = held.enter_context(data_path.open("rb"))
        return FlatRecording(meta_path, "sigmf", file, contents, held)


def open_sigmf_archive(path: Path, options: RecordingOptions) -> Recording:
    """Members are read in place: nothing is unpacked, so their names never become paths."""
    with ExitStack() as held:
        members, damage = _members(path, held)
        # macOS packs a file's extended attributes as a second file, named "._" and its name.
        metas = [n for n in members if n.suffix == META and not n.name.startswith("._")]
        if len(metas) > 1:
            names = ", ".join(repr(str(name)) for name in metas)
            raise InputError(f"{path} holds several recordings: unpack one of {names:.300}")
        cut_short = InputError(
            f"{path} is truncated or damaged ({damage}) before its metadata and data"
        )
        if not metas:
            raise cut_short if damage else InputError(f"{path} holds no {META}")
        raw = members[metas[0]].open().read(MAX_METADATA_BYTES + 1)
        metadata = parse_metadata(decode_text(raw, str(path), MAX_METADATA_BYTES), path)
        data_name = metas[0].with_name(_dataset_name(metadata, path) or metas[0].stem + DATA)
        if data_name not in members:
            raise cut_short if damage else _no_data(metadata, path, data_name.name)
        contents = contents_of(metadata, members[data_name].size_bytes, path, options)
        file = held.enter_context(members[data_name].open())
        recording = FlatRecording(path, "sigmf", file, contents, held)
    if damage:
        recording.note(f"the archive is truncated or damaged: {damage}")
    return recording


def _dataset_name(metadata: Metadata, path: Path) -> str | None:
    dataset = metadata.globals.dataset
    if dataset and (Path(dataset).name != dataset or "\0" in dataset):
        raise InputError(f"{path}: core:dataset must name a file in the same folder")
    return dataset


def _no_data(metadata: Metadata, path: Path, data_name: str) -> InputError:
    if metadata.globals.metadata_only:
        return InputError(f"{path} was published without samples (core:metadata_only)")
    return InputError(f"{path}: its data file, {data_name}, is missing")


def _members(path: Path, held: ExitStack) -> tuple[dict[PurePosixPath, _Member], str | None]:
    """The archive's files, and the error that ended the listing early, if one did."""
    if path.suffix.lower() == ".zip":
        zipped = held.enter_context(zipfile.ZipFile(path))
        return {
            PurePosixPath(entry.filename): _Member(partial(_unzip, zipped, entry), entry.file_size)
            for entry in zipped.infolist()
            if not entry.filename.endswith("/")
        }, None

    items, damage = [], None
    try:
        with tarfile.open(path) as listing:
            for count, item in enumerate(listing):
                if count == _MAX_MEMBERS:
                    raise InputError(f"{path} holds more than the limit of {_MAX_MEMBERS:,} files")
                items += [item] if item.isfile() else []
    except READ_ERRORS as error:
        damage = str(error).splitlines()[0]
    if not items:
        return {}, damage
    # Opened afresh, since a decompressor that has met damage cannot go back.
    tar = held.enter_context(tarfile.open(path))  # noqa: SIM115
    return {
        PurePosixPath(i.name): _Member(partial(tar.fileobject, tar, i), i.size) for i in items
    }, damage


def _unzip(zipped: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return zipped.open(entry)
    except RuntimeError as error:
        raise InputError(f"cannot read {zipped.filename}: {error}") from error
