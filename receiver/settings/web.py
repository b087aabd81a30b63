"""[web]: the station's web page."""

from receiver.settings.base import Section


class Web(Section):
    pass
