"""Learn why a connection failed, which a ZeroMQ socket itself never says."""

import uuid

import zmq
from zmq.utils.monitor import recv_monitor_message

from receiver.network.sockets import Socket

LOST = "the connection was lost"
_MISMATCH = "the handshake failed: is the server's key right, and do both ends use keys?"
_BREAKS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not permit this key",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: _MISMATCH,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: _MISMATCH,
    zmq.EVENT_DISCONNECTED: LOST,
}


class Monitor:
    """Make it before the socket connects. Closing it closes the socket too."""

    def __init__(self, socket: Socket, successes: bool = False) -> None:
        self.socket = socket
        # Descriptors are reused sooner than addresses are freed, so the default name would clash.
        address = f"inproc://monitor-{uuid.uuid4().hex}"
        socket.monitor(address, sum(_BREAKS) + successes * zmq.EVENT_HANDSHAKE_SUCCEEDED)
        #: Readable when there is something for `next_break`.
        self.events: Socket = socket.context.socket(zmq.PAIR)
        # No limit: a full queue would stop ZeroMQ's thread, and every socket of the context.
        self.events.rcvhwm = 0
        self.events.connect(address)

    def next_break(self) -> str | None:
        """None stands for a handshake that succeeded."""
        return _BREAKS.get(recv_monitor_message(self.events)["event"])

    def close(self) -> None:
        # First, or ZeroMQ's thread could wait for ever to report to the closed monitor.
        if not self.socket.closed:
            self.socket.disable_monitor()
        self.socket.close()
        self.events.close(0)
