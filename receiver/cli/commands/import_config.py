"""Turn a chirpsounder2 INI file into a configuration, and list what could not be carried."""

import argparse
import logging
from pathlib import Path

from receiver.chirpsounder2.importing import import_config, printable, summary
from receiver.cli.options import add_json
from receiver.cli.output import emit, emit_json, emit_toml
from receiver.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ini", type=Path, help="a server.ini beside it is read too")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    imported = import_config(arguments.ini)
    try:
        encoded = imported.toml.encode()
        if arguments.out:
            with arguments.out.open("xb") as file:
                file.write(encoded)
    except UnicodeEncodeError as error:
        raise InputError(f"{arguments.ini} has a \\u escape that is not a character") from error
    except OSError as error:
        raise InputError(f"cannot create {arguments.out}: {error.strerror}") from error
    if arguments.json:
        emit_json(vars(imported))
        return
    for line in (*(f"Note: {note}" for note in imported.notes), *summary(imported.not_carried)):
        log.info("%s", printable(line))
    if arguments.out:
        emit(f"Wrote {arguments.out}. Read it, then: ionosonde check {arguments.out}")
    else:
        emit_toml(imported.toml.rstrip("\n"))
