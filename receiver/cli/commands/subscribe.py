"""Print the frames that a station publishes, or save its ionograms."""

import argparse
import logging
import threading
import time
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

from receiver.archive.naming import checked_name
from receiver.archive.store import make_folder, store
from receiver.cli.options import on_stop_signal, positive
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError, OperationError
from receiver.network.client import Client, follow_frames
from receiver.network.frames import Frame, FrameError, strict_json
from receiver.network.subscriber import Subscriber

log = logging.getLogger(__name__)

_SHOWN = (
    "state", "stream_time", "time_source", "lost_samples", "active_sweeps", "start_time",
    "frequency_hz", "reason",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("endpoint", help="such as tcp://127.0.0.1:5600")
    parser.add_argument(
        "--topic", action="append", metavar="PREFIX", help="such as ionogram/; repeatable"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="save ionograms here")
    parser.add_argument("--count", type=positive, metavar="N", help="stop after N frames")
    parser.add_argument(
        "--timeout-s", type=positive, metavar="S", help="fail if no frame comes for this long"
    )
    past = parser.add_mutually_exclusive_group()
    past.add_argument(
        "--since",
        metavar="UTC",
        help="ionograms only: the archive from this time on, then new ones",
    )
    past.add_argument(
        "--latest", action="store_true", help="ionograms only: each path's last, then new ones"
    )
    parser.add_argument("--key-file", type=Path, metavar="FILE", help="your secret key")
    parser.add_argument("--server-key", metavar="KEY", help="the publisher's public key")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one list of headers at the end")
    form.add_argument("--json-lines", action="store_true", help="print each header as it comes")


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        make_folder(arguments.out, "--out")
    stop = threading.Event()
    on_stop_signal(stop.set)
    headers = []
    count, heard_s = 0, time.monotonic()
    source = _caught_up if arguments.since or arguments.latest else _live
    with closing(source(arguments)) as frames:
        while not stop.is_set() and count < (arguments.count or count + 1):
            if arguments.timeout_s and time.monotonic() > heard_s + arguments.timeout_s:
                break
            if (frame := next(frames)) is None or not _save(frame, arguments.out):
                continue
            count, heard_s = count + 1, time.monotonic()
            if arguments.json:
                headers.append(frame.header)
            else:
                emit(strict_json(frame.header) if arguments.json_lines else _line(frame))
    if arguments.json:
        emit_json(headers)
    if not stop.is_set() and count < (arguments.count or count + 1):
        raise OperationError(f"no frame from {arguments.endpoint} in {arguments.timeout_s:g} s")


def _live(arguments: argparse.Namespace) -> Generator[Frame | None, None, None]:
    keys = {"key_file": arguments.key_file, "server_key": arguments.server_key}
    with Subscriber(arguments.endpoint, arguments.topic or [""], **keys) as subscriber:
        while True:
            lost, frame = subscriber.lost, None
            try:
                frame = subscriber.receive(0.1)
            except FrameError as error:
                log.warning("ignored a frame: %s", error)
            if subscriber.lost > lost:
                log.warning("%d frames were lost", subscriber.lost - lost)
            yield frame


def _caught_up(arguments: argparse.Namespace) -> Generator[Frame | None, None, None]:
    prefixes = tuple(arguments.topic or [""])
    if not all("ionogram/".startswith(prefix[:9]) for prefix in prefixes):
        raise InputError("--since and --latest give ionograms only: begin --topic with ionogram/")
    # What a lone topic names in full need not be fetched to be left out.
    names = [unquote(name) for name in prefixes[0].split("/")[1:-1]] if len(prefixes) == 1 else []
    station, sounder, *_ = *names, None, None
    keys = {"key_file": arguments.key_file, "server_key": arguments.server_key}
    with Client(arguments.endpoint, **keys, timeout_s=min(arguments.timeout_s or 15, 15)) as client:
        for frame in follow_frames(client, arguments.since, station, sounder):
            yield frame if frame and frame.topic.startswith(prefixes) else None


def _save(frame: Frame, out: Path | None) -> bool:
    if out and frame.kind == "ionogram":
        try:
            checked_name(ionogram := frame.ionogram())
            log.info("wrote %s", store(out, ionogram))
        except OSError:
            raise
        except Exception as error:  # noqa: BLE001 (HDF5 has many ways to refuse strange contents)
            log.warning("ignored a frame: %s", error)
            return False
    return True


def _line(frame: Frame) -> str:
    fields = [f"{key}={frame.header[key]}" for key in _SHOWN if key in frame.header]
    fields += [f"{name}{list(array.shape)}" for name, array in frame.arrays.items()]
    number = f"#{frame.header['sequence']}" if "sequence" in frame.header else "archived"
    line = " ".join([frame.topic, number, *fields])
    return "".join(c if c.isprintable() else "?" for c in line)
