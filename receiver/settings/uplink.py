"""[uplink]: the hub that this station reports to."""

from receiver.settings.base import Section


class Uplink(Section):
    pass
