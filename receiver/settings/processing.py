"""[processing]: choices that apply to every sweep."""

from receiver.settings.base import Hertz, Section


class Processing(Section):
    #: Take frequent wideband impulses out before the band is narrowed.
    blanking: bool = True
    #: Above this sample rate the blanker takes its light method.
    full_blanking_hz: Hertz = 3e6
    #: Take stations, lightning and gaps out before each spectrum.
    excision: bool = True
    #: Keep each sweep's dechirped samples as SigMF, beside its ionogram.
    save_dechirped: bool = False
