"""Run the station: receive, publish and archive until stopped."""

import argparse
from pathlib import Path

from receiver.cli.options import on_stop_signal
from receiver.daemon import Daemon
from receiver.settings import load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path)


def run(arguments: argparse.Namespace) -> None:
    daemon = Daemon(load_settings(arguments.config))
    on_stop_signal(daemon.stop)
    daemon.run()
