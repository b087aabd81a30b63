"""ZeroMQ's addresses, and the checks that it leaves to its users."""

import errno
import os
import re
import socket
from pathlib import Path

import zmq

IPC = "ipc://"
#: Added to an ipc endpoint for its catch-up service.
CATCH_UP_SUFFIX = ".catch-up"


def checked_endpoint(text: str) -> str:
    """Raises ValueError. ZeroMQ would take port 70000 for port 4464."""
    tcp = re.fullmatch(r"tcp://[^/\s]+:([0-9]{1,5})", text)
    if not (tcp and 0 < int(tcp[1]) < 65536) and not re.fullmatch(r"ipc://[^\0*][^\0]*", text):
        raise ValueError('expected an endpoint such as "tcp://127.0.0.1:5600"')
    return text


def socket_file(endpoint: str) -> Path | None:
    """None for TCP, and for Linux's abstract names, which are not files."""
    is_file = endpoint.startswith(IPC) and not endpoint.startswith(f"{IPC}@")
    return Path(endpoint.removeprefix(IPC)) if is_file else None


def check_length(endpoint: str) -> None:
    """Raises ValueError unless the name of the catch-up socket would fit too."""
    limit_bytes = zmq.IPC_PATH_MAX_LEN - len(CATCH_UP_SUFFIX)
    if endpoint.startswith(IPC) and len(os.fsencode(endpoint.removeprefix(IPC))) > limit_bytes:
        raise ValueError(f"the path in {endpoint} is longer than a socket's {limit_bytes} bytes")


def check_vacant(endpoint: str) -> None:
    """Raises OSError. To bind, ZeroMQ deletes whatever has the name, in use or not."""
    path = socket_file(endpoint)
    if path is None or not path.exists():
        return
    if not path.is_socket():
        raise OSError(errno.EEXIST, "a file that is not a socket has that name")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            # Left by a program that has ended.
            return
    raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))
