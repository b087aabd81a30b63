"""Run the station: receive, publish and archive until stopped.

SIGHUP reloads the sounders and the station's position without stopping the stream.
"""

import argparse
import signal
from pathlib import Path

from receiver.cli.options import on_stop_signal
from receiver.daemon import Daemon
from receiver.logs import set_up_logging
from receiver.settings import load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path)


def run(arguments: argparse.Namespace) -> None:
    set_up_logging(unattended=True)
    daemon = Daemon(load_settings(arguments.config))
    on_stop_signal(daemon.stop)
    signal.signal(signal.SIGHUP, lambda *_: daemon.reload(arguments.config))
    daemon.run()
