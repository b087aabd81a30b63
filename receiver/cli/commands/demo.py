"""Run a whole simulated station, with no radio and no configuration, and draw its ionogram."""

import argparse
import subprocess
import threading
from pathlib import Path

from tqdm import tqdm

from receiver.archive.naming import relative_path
from receiver.archive.reading import read_ionogram
from receiver.archive.store import make_folder
from receiver.cli.options import on_stop_signal
from receiver.cli.output import emit
from receiver.demo.endless import run_with_page
from receiver.demo.station import running, write_config
from receiver.errors import InputError, OperationError
from receiver.ionogram import Ionogram
from receiver.network.subscriber import Subscriber
from receiver.scaling.stored import stored_values
from receiver.settings import load_settings
from receiver.settings.loading import validate
from receiver.settings.web import Web


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("ionosonde-demo"), metavar="DIR")
    parser.add_argument(
        "--web", action="store_true", help="keep running, and show three paths on the web page"
    )
    parser.add_argument("--port", type=int, help=f"of that page: {Web().port}, or 0 for any")


def run(arguments: argparse.Namespace) -> None:
    if arguments.port is not None and not arguments.web:
        raise InputError("--port applies only with --web")
    make_folder(arguments.out, "--out")
    if arguments.web:
        _serve_page(arguments.out, arguments.port)
    else:
        _draw_one_sweep(arguments.out)


def _serve_page(out: Path, port: int | None) -> None:
    web = validate({} if port is None else {"port": port}, Web, "command line", Path())
    stop = threading.Event()
    on_stop_signal(stop.set)
    run_with_page(out, web, lambda url: emit(f"Open {url} in a browser. Ctrl-C stops."), stop)


def _draw_one_sweep(out: Path) -> None:
    config, endpoint = write_config("demo.toml", out)
    with Subscriber(endpoint) as subscriber, running(config) as daemon:
        on_stop_signal(daemon.terminate)
        # Imported here, where it costs no time: the daemon is still starting.
        from receiver.plots.ionogram import plot_ionogram

        ionogram, columns = _listen(subscriber, daemon)
    if ionogram is None or daemon.returncode:
        raise OperationError(
            f"the daemon ended with status {daemon.returncode} before its ionogram"
        )
    archived = read_ionogram(load_settings(config).archive.path / relative_path(ionogram))
    picture = out / "ionogram.png"
    plot_ionogram(ionogram, picture, values=stored_values(archived))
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
