"""[publish] and [archive]: where the products go."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from receiver.settings.base import LocalPath, Section


def _endpoint(text: str) -> str:
    tcp = re.fullmatch(r"tcp://[^/\s]+:(\d{1,5})", text)
    if not (tcp and 0 < int(tcp[1]) < 65536) and not re.fullmatch(r"ipc://[^\0]+", text):
        raise ValueError('expected an endpoint such as "tcp://127.0.0.1:5600"')
    return text


Endpoint = Annotated[str, AfterValidator(_endpoint)]


class Publish(Section):
    bind: Endpoint = "tcp://127.0.0.1:5600"


class Archive(Section):
    path: LocalPath = Field(default="ionograms", validate_default=True)
