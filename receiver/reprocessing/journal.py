"""Which inputs are done, kept beside their results so that a run can carry on from another."""

import fcntl
import hashlib
import json
from contextlib import suppress
from pathlib import Path

from receiver.archive.naming import parse_name
from receiver.errors import InputError
from receiver.recordings.sigmf_files import DATA, META
from receiver.reprocessing.inputs import Input
from receiver.reprocessing.work import Plan, Result

FILE_NAME = "reprocessed.jsonl"
_KEPT = ("ionograms", "doppler", "occupancy", "missed")


def fingerprint(plan: Plan, item: Input) -> str:
    basis = [plan.recipe(item), item.signature(), *map(str, item.following)]
    return hashlib.sha256(json.dumps(basis).encode()).hexdigest()


def _sweep_of(name: str) -> tuple[int, str, str] | None:
    parsed = parse_name(name)
    return parsed and (parsed.time_ms, parsed.station, parsed.sounder)


class Journal:
    """A line follows the files that it names to the disk, so losing one only costs the work."""

    def __init__(self, out: Path) -> None:
        self._out = out
        try:
            self._file = (out / FILE_NAME).open("a+b")
        except OSError as error:
            raise InputError(f"--out: cannot write in {out}: {error.strerror}") from error
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            self._file.close()
            raise InputError(f"--out: another reprocess is using {out}") from error
        self._done: dict[str, tuple[str, Result]] = {}
        # For each file, all those that it was last done together with.
        self._together: dict[str, set[str]] = {}
        self._file.seek(0)
        line = b"\n"
        for line in self._file:
            # A line that a power failure cut short stands for nothing.
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                ionograms, doppler, occupancy, missed = (list(entry[key]) for key in _KEPT)
                result = Result(ionograms, doppler, occupancy, missed)
                for path in (paths := {entry["input"], *entry.get("following", ())}):
                    self._done[path], self._together[path] = (entry["fingerprint"], result), paths
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def earlier(self, item: Input, mark: str) -> Result | None:
        """The result, if it was made from the same things and its files are still there."""
        # A file that was since done without the others has replaced their common ionograms.
        entries = [self._done.get(str(path), (None, Result())) for path in item.paths]
        same, result = all(known == mark for known, _ in entries), entries[0][1]
        intact = same and all((self._out / name).is_file() for name in result.files)
        return result if intact else None

    def remove_superseded(self, item: Input, result: Result) -> None:
        """Delete what only some of these files gave of a sweep that all of them have now given.

        A name holds the first frequency, so the fuller ionogram does not always replace it.
        """
        paths = set(map(str, item.paths))
        fewer = [path for path in paths if self._together.get(path, paths) < paths]
        sweeps = set(map(_sweep_of, result.ionograms)) - {None}
        for name in {name for path in fewer for name in self._done[path][1].ionograms}:
            if name not in result.ionograms and _sweep_of(name) in sweeps:
                for suffix in (".nc", META, DATA):
                    (self._out / name).with_suffix(suffix).unlink(missing_ok=True)

    def note(self, item: Input, mark: str | None, result: Result) -> None:
        """Without a `mark`, the input counts as not done."""
        if mark is None and not any(str(path) in self._done for path in item.paths):
            return
        following = list(map(str, item.following))
        entry = {"input": str(item.path), "following": following, "fingerprint": mark}
        line = json.dumps(entry | {key: getattr(result, key) for key in _KEPT})
        self._file.write(line.encode() + b"\n")
        self._file.flush()

    def close(self) -> None:
        self._file.close()
