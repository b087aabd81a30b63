"""[gps]: the gpsd server."""

from receiver.settings.base import Section


class Gps(Section):
    pass
