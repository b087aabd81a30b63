"""The one place where files that people type or save are decoded."""

import codecs
from pathlib import Path

from receiver.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            return decode_text(file.read(limit_bytes + 1), str(path), limit_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def decode_text(raw: bytes, name: str, limit_bytes: int) -> str:
    """Text with Unix line ends. A legacy code page cannot be told from another, so is refused."""
    if len(raw) > limit_bytes:
        raise InputError(f"{name} is larger than the limit of {limit_bytes:,} bytes")
    encoding = next((e for mark, e in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:2].count(0) == 1:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{raw[error.start]:02x} is not valid text here. "
            "The file may be in an old code page: save it as UTF-8."
        ) from error
    return text.replace("\r\n", "\n").replace("\r", "\n")
