"""A gpsd whose receiver tells the present time, which no replayed log can."""

import json
import math
import socketserver
import threading
import time
from contextlib import suppress

from timing.instants import format_instant

_SERIAL_LATENCY_NS = 200_000_000


class GpsdStub(socketserver.ThreadingTCPServer):
    """True time is the host's plus `utc_offset_s`, in whole seconds. There is no PPS line."""

    daemon_threads = True

    def __init__(self, utc_offset_s):
        super().__init__(("127.0.0.1", 0), _Client)
        self.port, self.utc_offset_s = self.server_address[1], utc_offset_s
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Client(socketserver.StreamRequestHandler):
    def handle(self):
        self.rfile.readline()
        latency_s = _SERIAL_LATENCY_NS / 1e9
        # Until the client hangs up.
        with suppress(ConnectionError):
            while True:
                host_s = math.floor(time.time() - latency_s)
                true_s = host_s + self.server.utc_offset_s
                clock = {"clock_sec": host_s, "clock_nsec": _SERIAL_LATENCY_NS}
                fix = {"mode": 3, "lat": 60.0, "lon": 20.0, "leapseconds": 18}
                for message in (
                    {"class": "TOFF", "real_sec": true_s, "real_nsec": 0, **clock},
                    {"class": "TPV", "time": format_instant(true_s), **fix},
                ):
                    self.wfile.write(json.dumps(message).encode() + b"\r\n")
                time.sleep(max(host_s + 1 + latency_s - time.time(), 0.001))
