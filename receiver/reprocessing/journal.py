"""Which inputs are done, kept beside their results so that a run can carry on from another."""

import fcntl
import hashlib
import json
from contextlib import suppress
from pathlib import Path

from receiver.errors import InputError
from receiver.reprocessing.inputs import Input
from receiver.reprocessing.work import Plan, Result

FILE_NAME = "reprocessed.jsonl"
_KEPT = ("ionograms", "doppler", "occupancy", "missed")


def fingerprint(plan: Plan, item: Input) -> str:
    return hashlib.sha256(json.dumps([plan.recipe(item), item.signature()]).encode()).hexdigest()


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
        self._file.seek(0)
        line = b"\n"
        for line in self._file:
            # A line that a power failure cut short stands for nothing.
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                ionograms, doppler, occupancy, missed = (list(entry[key]) for key in _KEPT)
                result = Result(ionograms, doppler, occupancy, missed)
                self._done[entry["input"]] = entry["fingerprint"], result
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def earlier(self, item: Input, mark: str) -> Result | None:
        """The result, if it was made from the same things and its files are still there."""
        known, result = self._done.get(str(item.path), (None, Result()))
        intact = known == mark and all((self._out / name).is_file() for name in result.files)
        return result if intact else None

    def note(self, item: Input, mark: str | None, result: Result) -> None:
        """Without a `mark`, the input counts as not done."""
        if mark is None and str(item.path) not in self._done:
            return
        entry = {"input": str(item.path), "fingerprint": mark}
        line = json.dumps(entry | {key: getattr(result, key) for key in _KEPT})
        self._file.write(line.encode() + b"\n")
        self._file.flush()

    def close(self) -> None:
        self._file.close()
