"""Messages for people, on standard error."""

import logging
import os
import re
import sys
import time

_QUIET_S = 3600.0
_ALWAYS_SHOWN = 4
_MAX_KINDS = 1000


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        return text if record.levelno < logging.WARNING else f"{record.levelname.lower()}: {text}"


class _JournalFormatter(logging.Formatter):
    """The journal takes each line's priority from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        priority = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}.get(record.levelno, 3)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


class _Repeats(logging.Filter):
    """Shows a warning the first few times, then the 8th, 16th and so on. Numbers do not count."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[int, float]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        text, now_s = record.getMessage(), time.monotonic()
        kind = re.sub(r"(?<![^\W\d_T])[-+]?\d[\d.,]*", "#", text)
        count, last_s = self._seen.pop(kind, (0, now_s))
        count = count + 1 if now_s - last_s < _QUIET_S else 1
        self._seen[kind] = count, now_s
        if len(self._seen) > _MAX_KINDS:
            del self._seen[next(iter(self._seen))]
        if count >= _ALWAYS_SHOWN:
            record.msg, record.args = f"{text} ({count} times; next shown at {2 * count})", None
        return count < _ALWAYS_SHOWN or count.bit_count() == 1


def set_up_logging(unattended: bool = False) -> None:
    """An `unattended` program thins out the warnings that it would repeat for ever."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JournalFormatter() if _goes_to_journal() else _Formatter())
    if unattended:
        handler.addFilter(_Repeats())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("receiver").setLevel(logging.INFO)


def _goes_to_journal() -> bool:
    # The variable is inherited by programs whose output goes elsewhere, so it names the stream.
    if not (stream := os.environ.get("JOURNAL_STREAM")):
        return False
    facts = os.fstat(2)
    return stream == f"{facts.st_dev}:{facts.st_ino}"
