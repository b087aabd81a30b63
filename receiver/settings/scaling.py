"""[scaling]: reading values off each ionogram."""

from receiver.settings.base import Section


class Scaling(Section):
    enabled: bool = True
