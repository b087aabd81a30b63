"""Many stations, one feed and one archive.

    stations -> ROUTER -> gate -> ZeroMQ proxy -> XPUB -> subscribers
                            `-> intake -> archive -> catch-up -> subscribers

The proxy cannot face the stations itself: it would pass on frames without asking whose they are.
"""

import logging
import threading
import time
import uuid
from contextlib import ExitStack, closing
from fractions import Fraction
from typing import Any

import zmq

from receiver.archive.store import claim
from receiver.errors import InputError
from receiver.hub.intake import Intake
from receiver.hub.roster import Roster
from receiver.network.archivist import Archivist, Chore
from receiver.network.frames import Frame, FrameError, decode, decode_object, encode
from receiver.network.keys import lock_of
from receiver.network.publisher import open_feed
from receiver.network.requests import pack, respond
from receiver.network.sockets import Door, Socket
from receiver.settings.hub import HubSettings
from timing.instants import NS_PER_S, format_instant

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 1.0
_POLL_S = 0.1
# For each station, and for the disk. Messages may be large, and TCP holds back the rest.
_QUEUED_MESSAGES = 16


class Hub:
    def __init__(self, settings: HubSettings) -> None:
        self._settings = settings
        self._roster = Roster(settings.station)
        self._run_id = uuid.uuid4().hex
        self._stopping = False
        self._sequence = 0

    def stop(self) -> None:
        """Safe in a signal handler or another thread."""
        self._stopping = True

    def run(self) -> None:
        hub, publish, archive = self._settings.hub, self._settings.publish, self._settings.archive
        gate_lock = lock_of(hub.key_file, [member.key for member in self._settings.station])
        feed_lock = lock_of(publish.key_file, publish.subscriber_keys)
        with ExitStack() as held:
            held.enter_context(claim(archive.path))
            self._feed = self._start_proxy(held.enter_context(closing(Door(feed_lock))), held)
            door = held.enter_context(closing(Door(gate_lock)))
            self._gate = door.listen(
                zmq.ROUTER,
                hub.bind,
                "[hub] bind",
                # Encryption adds a few bytes to each part.
                maxmsgsize=int(hub.max_frame_bytes) + 64,
                rcvhwm=_QUEUED_MESSAGES,
                sndhwm=_QUEUED_MESSAGES,
            )
            self._archivist = Archivist(archive, publish, feed_lock, None)
            held.callback(self._archivist.close)
            self._intake = Intake(self._archivist.catalogue, self._archivist.retention)
            self._jobs, desk = _pair(door, "intake")
            held.callback(Chore("intake", lambda: self._work(desk), 0.0).finish, 60)
            log.info(
                "stations connect to %s; publishing on %s, archiving in %s",
                *(hub.bind, publish.bind, archive.path),
            )
            self._serve()

    def _start_proxy(self, door: Door, held: ExitStack) -> Socket:
        outlet = open_feed(door, zmq.XPUB, self._settings.publish.bind)
        inlet, feed = door.socket(zmq.XSUB), door.socket(zmq.PUB)
        feed.bind("inproc://feed")
        inlet.connect("inproc://feed")
        ours, theirs = _pair(door, "control")
        arguments = inlet, outlet, None, theirs
        thread = threading.Thread(target=zmq.proxy_steerable, args=arguments, daemon=True)
        thread.start()
        held.callback(thread.join)
        held.callback(ours.send, b"TERMINATE")
        return feed

    def _serve(self) -> None:
        status_due_s = 0.0
        while not self._stopping:
            if time.monotonic() >= status_due_s:
                status_due_s = time.monotonic() + _STATUS_EVERY_S
                self._publish_status()
            ready, _, _ = zmq.select([self._gate, self._jobs], [], [], _POLL_S)
            if self._jobs in ready:
                self._gate.send_multipart(self._jobs.recv_multipart())
            if self._gate in ready:
                self._take(self._gate.recv_multipart(copy=False))

    def _take(self, message: list[zmq.Frame]) -> None:
        # ZeroMQ attaches the key that the peer proved it holds.
        key = str(message[-1].get("User-Id")) if self._settings.station else None
        peer, *parts = (part.bytes for part in message)
        # A REQ socket begins with an empty part, and a frame with its topic.
        is_request = len(parts) > 1 and parts[0] == b""
        try:
            if sum(map(len, parts[2 * is_request :])) > self._settings.hub.max_frame_bytes:
                raise InputError("the frame is larger than [hub] max_frame_bytes")
            if is_request:
                station = self._roster.admit(key, decode_object(parts[1]).get("station"), 0)
                if not self._hand_over(peer, station, parts[1:]):
                    self._refuse(peer, "the hub's disk is busy", retry=True)
            else:
                self._pass_on(key, parts)
        except (FrameError, InputError) as error:
            self._roster.refuse(error)
            if is_request:
                self._refuse(peer, str(error), retry=False)

    def _refuse(self, peer: bytes, why: str, retry: bool) -> None:
        self._gate.send_multipart([peer, b"", *pack({"error": why, "retry": retry})])

    def _pass_on(self, key: str | None, parts: list[bytes]) -> None:
        frame = decode(parts)
        if frame.kind == "hub":
            raise InputError("only the hub sends `hub` frames")
        station = self._roster.admit(key, frame.header["station"], 1)
        if frame.kind == "ionogram":
            frame.ionogram()
            # If the disk is busy, the station's delivery makes up for it.
            self._hand_over(b"", station, parts)
        if frame.kind == "status":
            # Our subscribers catch up from us.
            frame.header["catch_up_port"] = self._archivist.port
        # Encoded afresh, so that no other parser can read into it what ours did not.
        self._feed.send_multipart(encode(frame))

    def _hand_over(self, peer: bytes, station: str, parts: list[bytes]) -> bool:
        try:
            self._jobs.send_multipart([peer, *pack({"station": station}, parts)], zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def _work(self, desk: Socket) -> None:
        """In the intake's thread."""
        self._intake.settle(everything=self._stopping)
        if not desk.poll(int(_POLL_S * 1000)):
            return
        peer, vouched, *parts = desk.recv_multipart()
        station = decode_object(vouched)["station"]
        if not peer:
            self._intake.hold(station, parts)
            return
        reply, _ = respond(lambda *request: (self._intake.answer(station, *request), ()), parts)
        about = {"run_id": self._run_id, "max_frame_bytes": self._settings.hub.max_frame_bytes}
        desk.send_multipart([peer, b"", *pack(reply | about)], zmq.NOBLOCK)

    def _publish_status(self) -> None:
        header: dict[str, Any] = {
            "kind": "hub",
            "station": self._settings.hub.name,
            "run_id": self._run_id,
            "sequence": self._sequence,
            "time": format_instant(Fraction(time.time_ns(), NS_PER_S)),
            "archive": {"done": self._intake.stored, "error": self._intake.error},
            **self._roster.status(),
            **self._archivist.status(),
        }
        self._sequence += 1
        self._feed.send_multipart(encode(Frame(header)))


def _pair(door: Door, name: str) -> tuple[Socket, Socket]:
    ours, theirs = (
        door.socket(zmq.PAIR, sndhwm=_QUEUED_MESSAGES, rcvhwm=_QUEUED_MESSAGES) for _ in range(2)
    )
    ours.bind(f"inproc://{name}")
    theirs.connect(f"inproc://{name}")
    return ours, theirs
