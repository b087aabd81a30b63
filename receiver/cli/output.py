"""Results go to standard output through here, and nothing else does."""

import io
import sys
from typing import Any, TextIO

results: TextIO = sys.stdout


def emit(text: object) -> None:
    print(text, file=results, flush=True)


def emit_toml(text: str) -> None:
    """TOML is UTF-8 whatever the terminal's encoding, and has no \\x escape to fall back on."""
    if isinstance(results, io.TextIOWrapper):
        results.reconfigure(encoding="utf-8", errors=results.errors)
    emit(text)


def emit_json(value: Any) -> None:
    # Imported late, because `main` must set NumPy's environment first.
    from receiver.network.frames import strict_json

    emit(strict_json(value, indent=2))
