"""Write a commented configuration to start from."""

import argparse
from importlib import resources
from pathlib import Path

from receiver.cli.output import emit
from receiver.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", type=Path, nargs="?", default=Path("station.toml"), help="default: station.toml"
    )


def run(arguments: argparse.Namespace) -> None:
    template = resources.files("receiver.settings").joinpath("template.toml").read_bytes()
    try:
        with arguments.config.open("xb") as file:
            file.write(template)
    except OSError as error:
        raise InputError(f"cannot create {arguments.config}: {error.strerror}") from error
    emit(f"Wrote {arguments.config}. Edit it, then: ionosonde check {arguments.config}")
