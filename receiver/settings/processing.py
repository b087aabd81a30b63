"""[processing]: choices that apply to every sweep."""

from receiver.settings.base import Section


class Processing(Section):
    #: Take stations, lightning and gaps out before each spectrum.
    excision: bool = True
    #: Keep each sweep's dechirped samples as SigMF, beside its ionogram.
    save_dechirped: bool = False
