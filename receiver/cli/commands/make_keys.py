"""Make the pair of keys that a station, a hub or a subscriber is known by."""

import argparse
from pathlib import Path

from receiver.cli.options import add_json
from receiver.cli.output import emit, emit_json
from receiver.network.keys import SECRET_SUFFIX, make_keys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", type=Path, help=f"writes NAME{SECRET_SUFFIX} and NAME.key")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    key, key_file = make_keys(arguments.name), f"{arguments.name}{SECRET_SUFFIX}"
    if arguments.json:
        emit_json({"key_file": key_file, "public_key": key})
    else:
        emit(f"Wrote {key_file}. Keep it on this machine, and name it as key_file.")
        emit(f'Give the other end this public key: "{key}"')
