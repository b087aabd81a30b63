"""[gps]: the gpsd server."""

from typing import Annotated

from pydantic import Field

from receiver.settings.base import Section


class Gps(Section):
    host: Annotated[str, Field(pattern=r"^[0-9A-Za-z:][0-9A-Za-z.:_-]{0,252}$")] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 2947
    #: Which receiver, where gpsd has several.
    device: str | None = None
