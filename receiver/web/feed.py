"""The thread that carries frames from the station or hub to the board."""

import logging
import threading

from receiver.network.subscriber import Subscriber
from receiver.web.board import Board
from receiver.web.site import Upstream

log = logging.getLogger(__name__)


class Feed:
    def __init__(self, upstream: Upstream, board: Board) -> None:
        self._board = board
        self._subscriber = Subscriber(
            upstream.endpoint, key_file=upstream.key_file, server_key=upstream.server_key
        )
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="feed", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        with self._subscriber as subscriber:
            while not self._closing.is_set():
                try:
                    if frame := subscriber.receive(0.1):
                        self._board.take(frame)
                except Exception as error:  # noqa: BLE001 (no frame may end the page; it is counted)
                    self._board.refused_frames += 1
                    log.warning("ignored a frame: %.200r", error)
                self._board.lost_frames = subscriber.lost
