"""[phase]: measurements that use the phase."""

from receiver.settings.base import Section


class Phase(Section):
    pass
