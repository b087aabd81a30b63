"""A station without a radio, and its page in this process."""

import threading
import urllib.error
import urllib.parse
import urllib.request
from contextlib import contextmanager

import numpy as np

from receiver.ionogram import Ionogram, Variable
from receiver.network.frames import Frame
from receiver.scaling.stored import with_values
from receiver.settings.web import Web
from receiver.web.server import serve
from receiver.web.site import Upstream, listen, url_of
from tests.support import EPOCH_S
from timing.instants import format_instant

#: Markup to a browser, and a formula to a spreadsheet once the tag is gone.
STATION = "<b>=1+1"
SOUNDER = '=2+2"\\/<i>'
FREQUENCY_HZ = np.arange(5e6, 15e6, 100e3)
DELAY_S = np.arange(5e-3, 7e-3, 20e-6)


def status(time_s=EPOCH_S, station=STATION, **keys):
    sweep = {"start_time": format_instant(time_s + 120), "start_hz": 5e6, "stop_hz": 15e6}
    header = {
        "kind": "status",
        "station": station,
        "state": "receiving",
        "stream_time": format_instant(time_s),
        "time_source": "hardware_pps",
        "time_uncertainty_s": 2e-6,
        "samples": 999_000,
        "lost_samples": 1000,
        "upcoming": [{"sounder": SOUNDER, "rate_hz_per_s": 100e3, "period_s": 300, **sweep}],
    }
    return Frame(header | keys)


def sounding(time_s, mof_hz=12e6, station=STATION, sounder=SOUNDER, is_bound=False):
    """Noise of 0 dB, and 30 dB from 5.9 to 6.1 ms up to the MOF."""
    echo = np.outer(mof_hz >= FREQUENCY_HZ, np.abs(DELAY_S - 6e-3) < 1e-4)
    attributes = {"station": station, "sounder": sounder, "mode": "oblique"}
    ionogram = Ionogram(
        {**attributes, "chirp_time": format_instant(time_s), "start_hz": 5e6, "stop_hz": 15e6},
        {
            "frequency_hz": Variable(("frequency_hz",), FREQUENCY_HZ),
            "delay_s": Variable(("delay_s",), DELAY_S),
            "snr_db": Variable(("frequency_hz", "delay_s"), np.float32(30 * echo)),
        },
    )
    top = {
        "mof_hz": None if is_bound else mof_hz,
        "quality": {"mof_hz": {"at_least": mof_hz if is_bound else None}},
    }
    traces = [{"frequency_hz": [5e6, mof_hz], "delay_s": [6e-3, 6e-3]}]
    modes = [{"name": "1F", "min_delay_s": 6e-3, "traces": traces, **top}]
    return with_values(ionogram, {"scaler_version": 1, "modes": modes, **top})


def column(time_s, frequency_hz, snr_db, sounder=SOUNDER):
    header = {"kind": "column", **sounding(time_s, sounder=sounder).attributes, "scaled": None}
    arrays = {"delay_s": DELAY_S, "snr_db": np.full(len(DELAY_S), snr_db, np.float32)}
    variables = {name: Variable(("delay_s",), values) for name, values in arrays.items()}
    return Frame({**header, "frequency_hz": frequency_hz}, variables)


@contextmanager
def page_of(endpoint, **settings):
    """Yields its address."""
    web, stop = Web(port=0, **settings), threading.Event()
    with listen(web) as listener:
        arguments = Upstream(endpoint), web, listener, lambda: not stop.is_set()
        thread = threading.Thread(target=serve, args=arguments)
        thread.start()
        try:
            yield url_of(listener)
        finally:
            stop.set()
            thread.join()


def fetch(url, headers=None, method="GET", **query):
    """Status, text and headers."""
    url += f"?{urllib.parse.urlencode(query)}" if query else ""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        reply = opener.open(
            urllib.request.Request(url, None, headers or {}, method=method), None, 90
        )
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, reply.read().decode("utf-8-sig"), reply.headers
