"""Gather many stations into one feed and one archive, until stopped."""

import argparse
from pathlib import Path

from receiver.cli.options import on_stop_signal
from receiver.cli.output import emit
from receiver.hub import Hub
from receiver.network.keys import read_secret_key
from receiver.settings.hub import HubSettings
from receiver.settings.loading import load_toml


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path)
    parser.add_argument("--check", action="store_true", help="only validate the configuration")


def run(arguments: argparse.Namespace) -> None:
    settings = load_toml(arguments.config, HubSettings)
    if arguments.check:
        for key_file in filter(None, (settings.hub.key_file, settings.publish.key_file)):
            read_secret_key(key_file)
        names = ", ".join(member.name for member in settings.station) or "any, without keys"
        emit(f"{arguments.config} is valid. Stations: {names}")
        return
    hub = Hub(settings)
    on_stop_signal(hub.stop)
    hub.run()
