"""What runs beside the signal path for as long as the daemon does."""

from typing import Any

from receiver.network.publisher import Publisher
from receiver.settings import Settings


class Services:
    def __init__(self, settings: Settings, publisher: Publisher) -> None:
        self._settings, self._publisher = settings, publisher

    def status(self) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        """Called after the last frame has been published."""
