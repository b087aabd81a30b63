"""Serve the web page, /metrics and /healthz for a station or a hub."""

import argparse
import threading
from pathlib import Path

from receiver.cli.options import on_stop_signal
from receiver.cli.output import emit
from receiver.logs import set_up_logging
from receiver.network.subscriber import Subscriber
from receiver.settings.loading import validate
from receiver.settings.web import Web
from receiver.web.site import Upstream, listen, url_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    usual = Web()
    parser.add_argument("endpoint", help="such as tcp://127.0.0.1:5600")
    parser.add_argument("--host", default=usual.host, help="address to listen on (%(default)s)")
    parser.add_argument("--port", type=int, default=usual.port, help="%(default)s; 0 for any")
    parser.add_argument(
        "--allow-host",
        dest="allowed_hosts",
        action="append",
        default=[],
        metavar="NAME",
        help="a name by which browsers reach the page; repeatable",
    )
    parser.add_argument(
        "--allow-unencrypted", action="store_true", help="needed for a --host beyond loopback"
    )
    parser.add_argument("--key-file", type=Path, metavar="FILE", help="your secret key")
    parser.add_argument("--server-key", metavar="KEY", help="the publisher's public key")


def run(arguments: argparse.Namespace) -> None:
    set_up_logging(unattended=True)
    given = {key: getattr(arguments, key) for key in Web.model_fields}
    settings = validate(given, Web, "command line", Path())
    keys = {"key_file": arguments.key_file, "server_key": arguments.server_key}
    # A bad endpoint or key should be reported before the address is.
    Subscriber(arguments.endpoint, (), **keys).close()
    stop = threading.Event()
    on_stop_signal(stop.set)
    with listen(settings) as listener:
        # Imported once `listen` has found the extra.
        from receiver.web.server import serve

        emit(url_of(listener))
        serve(Upstream(arguments.endpoint, **keys), settings, listener, lambda: not stop.is_set())
