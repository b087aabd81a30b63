"""[advice]: frequency advice and forecasts."""

from receiver.settings.base import Section


class Advice(Section):
    pass
