"""Print the frames that a station publishes, or save its ionograms."""

import argparse
import logging
import threading
import time
from pathlib import Path

from receiver.archive.store import make_folder, store
from receiver.cli.options import on_stop_signal, positive
from receiver.cli.output import emit, emit_json
from receiver.errors import OperationError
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
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one list of headers at the end")
    form.add_argument("--json-lines", action="store_true", help="print each header as it comes")


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        make_folder(arguments.out, "--out")
    stop = threading.Event()
    on_stop_signal(stop.set)
    headers = []
    count, lost, heard_s = 0, 0, time.monotonic()
    with Subscriber(arguments.endpoint, arguments.topic or [""]) as subscriber:
        while not stop.is_set() and count < (arguments.count or count + 1):
            if arguments.timeout_s and time.monotonic() > heard_s + arguments.timeout_s:
                break
            if (frame := _next(subscriber, arguments.out)) is None:
                continue
            count, heard_s = count + 1, time.monotonic()
            if subscriber.lost > lost:
                log.warning("%d frames were lost", subscriber.lost - lost)
                lost = subscriber.lost
            if arguments.json:
                headers.append(frame.header)
            else:
                emit(strict_json(frame.header) if arguments.json_lines else _line(frame))
    if arguments.json:
        emit_json(headers)
    if not stop.is_set() and count < (arguments.count or count + 1):
        raise OperationError(f"no frame from {arguments.endpoint} in {arguments.timeout_s:g} s")


def _next(subscriber: Subscriber, out: Path | None) -> Frame | None:
    try:
        frame = subscriber.receive(0.1)
        if frame and out and frame.kind == "ionogram":
            log.info("wrote %s", store(out, frame.ionogram()))
    except (FrameError, KeyError, ValueError) as error:
        log.warning("ignored a frame: %s", error)
        return None
    return frame


def _line(frame: Frame) -> str:
    fields = [f"{key}={frame.header[key]}" for key in _SHOWN if key in frame.header]
    fields += [f"{name}{list(array.shape)}" for name, array in frame.arrays.items()]
    line = " ".join([frame.topic, f"#{frame.header.get('sequence')}", *fields])
    return "".join(c if c.isprintable() else "?" for c in line)
