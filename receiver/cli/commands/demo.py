"""Run a whole simulated station, with no radio and no configuration, and draw its ionogram."""

import argparse
import logging
import socket
import subprocess
import sys
from importlib import resources
from pathlib import Path

from tqdm import tqdm

from receiver.archive.store import make_folder
from receiver.cli.options import on_stop_signal
from receiver.cli.output import emit
from receiver.errors import OperationError
from receiver.ionogram import Ionogram
from receiver.network.subscriber import Subscriber
from receiver.plots.ionogram import plot_ionogram

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("ionosonde-demo"), metavar="DIR")


def run(arguments: argparse.Namespace) -> None:
    make_folder(arguments.out, "--out")
    endpoint = f"tcp://127.0.0.1:{_free_port()}"
    template = resources.files("receiver.simulator").joinpath("demo.toml").read_text("utf-8")
    config = arguments.out / "demo.toml"
    config.write_text(f'{template}\n[publish]\nbind = "{endpoint}"\n', encoding="utf-8")
    log.info("Starting a simulated station: ionosonde run %s", config)

    command = [sys.executable, "-P", "-m", "receiver", "run", str(config)]
    with Subscriber(endpoint) as subscriber, subprocess.Popen(command) as daemon:
        on_stop_signal(daemon.terminate)
        try:
            ionogram, columns = _listen(subscriber, daemon)
        except BaseException:
            daemon.terminate()
            raise
    if ionogram is None or daemon.returncode:
        raise OperationError(
            f"the daemon ended with status {daemon.returncode} before its ionogram"
        )
    picture = arguments.out / "ionogram.png"
    plot_ionogram(ionogram, picture)
    emit(f"A subscriber received {columns} live columns and the ionogram from {endpoint}.")
    emit(f"Picture: {picture}")


def _listen(
    subscriber: Subscriber, daemon: "subprocess.Popen[bytes]"
) -> tuple[Ionogram | None, int]:
    ionogram, columns = None, 0
    layout = "{percentage:3.0f}%|{bar}| {desc}"
    with tqdm(total=1.0, bar_format=layout, disable=None, leave=False) as bar:
        while (frame := subscriber.receive(0.5)) or daemon.poll() is None:
            if frame and frame.kind == "column":
                columns += 1
                low, now, high = (frame.header[k] for k in ("start_hz", "frequency_hz", "stop_hz"))
                bar.set_description_str(f"{now / 1e6:5.2f} MHz", refresh=False)
                bar.update((now - low) / (high - low) - bar.n)
            elif frame and frame.kind == "ionogram":
                ionogram = frame.ionogram()
                bar.close()
    return ionogram, columns


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
