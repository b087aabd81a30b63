"""The `ionosonde` command.

Each module in `commands/` is a subcommand: its docstring is the help, `add_arguments(parser)`
declares its options and `run(arguments)` does the work. Only the one that is run is imported.
"""

import argparse
import ast
import io
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module, metadata
from pathlib import Path

from receiver.cli import output
from receiver.errors import InputError, OperationError
from receiver.logs import set_up_logging

log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # BLAS threads only fight the radio's for the cores; this must precede NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = _parser(words[0] if words else "").parse_args(words)
    set_up_logging()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name like Tromsø must not stop a command on a terminal that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    output.results = sys.stdout
    try:
        # Some libraries print warnings, which must not end up among the results.
        with redirect_stdout(sys.stderr):
            arguments.run(arguments)
    except InputError as error:
        log.error("%s", error)
        return 2
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OperationError, OSError) as error:
        log.error("%s", error)
        return 1
    except KeyboardInterrupt:
        log.error("interrupted")
        return 1
    return 0


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ionosonde", description="A receiver for chirp ionospheric sounders."
    )
    parser.add_argument(
        "--version", action="version", version=metadata.version("ionosonde-receiver")
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for file in sorted((Path(__file__).parent / "commands").glob("[a-z]*.py")):
        name = file.stem.replace("_", "-")
        text = ast.get_docstring(ast.parse(file.read_bytes())) or ""
        command = commands.add_parser(name, help=text.partition("\n")[0], description=text)
        if name == chosen:
            module = import_module(f"{__name__}.commands.{file.stem}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser
