"""What subscribers cost a simulated station: python -m benchmarks.subscribers

The simulator stands in for a radio, so samples that the daemon is late for are dropped. One
subscriber of the many never reads, and the run lasts until its queue has long been full.
"""

import json
import logging
import multiprocessing
import socket
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import zmq

from receiver.daemon import Daemon
from receiver.radios import open_source
from receiver.settings import Settings

DURATION_S = 60
# 50 columns of 9 kB each second.
SOUNDER = {
    "name": "tx", "rate_hz_per_s": 100e3, "period_s": 4, "chirp_time_s": 0, "start_hz": 14.8e6,
    "stop_hz": 15.2e6, "window_s": 0.1, "step_hz": 2e3, "min_delay_s": 0, "max_delay_s": 0.036,
}  # fmt: skip
RADIO = {"driver": "simulator", "sample_rate_hz": 500e3, "center_frequency_hz": 15e6}


def like_a_radio(settings):
    source = open_source(settings)
    source.stream = replace(source.stream, live=True)
    return source


def station(endpoint, folder, results):
    logging.disable(logging.WARNING)
    values = {
        "station": {"name": "rx"},
        "radio": {**RADIO, "duration_s": DURATION_S},
        "sounder": [SOUNDER],
        "publish": {"bind": endpoint},
        "archive": {"path": Path(folder)},
    }
    began_s = time.process_time()
    with patch("receiver.daemon.open_source", like_a_radio):
        Daemon(Settings.model_validate(values)).run()
    results.put(time.process_time() - began_s)


def measure(readers, frozen):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with ExitStack() as held:
        context = held.enter_context(zmq.Context())
        sockets = [held.enter_context(context.socket(zmq.SUB)) for _ in range(readers + frozen)]
        for number, subscriber in enumerate(sockets):
            if number >= readers:
                subscriber.rcvhwm, subscriber.rcvbuf = 1, 4096
            subscriber.subscribe("")
            subscriber.connect(endpoint)
        processes = multiprocessing.get_context("spawn")
        results, folder = processes.SimpleQueue(), held.enter_context(tempfile.TemporaryDirectory())
        daemon = processes.Process(target=station, args=(endpoint, folder, results))
        daemon.start()
        columns, waiting = dict.fromkeys(sockets[:readers], 0), sockets[:readers]
        while waiting:
            if not (ready := zmq.select(waiting, [], [], 60)[0]):
                raise SystemExit("the daemon fell silent")
            for subscriber in ready:
                topic, header, *_ = subscriber.recv_multipart()
                columns[subscriber] += topic.startswith(b"column/")
                if topic.startswith(b"status/") and json.loads(header)["state"] == "stopped":
                    status = json.loads(header)
                    waiting.remove(subscriber)
        daemon.join()
    cpu_s = results.get()
    print(
        f"{readers} reading, {frozen} frozen: {status['samples']:,} samples, "
        f"{status['dropped_samples']} dropped; every reader got {min(columns.values())} or more of "
        f"{status['columns']} columns; {cpu_s / DURATION_S:.3f} cores"
    )
    return cpu_s


if __name__ == "__main__":
    alone_s = measure(1, 0)
    print(f"CPU ratio {measure(99, 1) / alone_s:.2f}")
