"""[timing]: where the time comes from."""

from typing import Annotated, Literal

from receiver.settings.base import AnyCase, Section


class Timing(Section):
    source: Annotated[Literal["auto"], AnyCase] = "auto"
