"""The numbers by which the scaler decides. docs/scaling-accuracy.md says how each kind is found.

`Model` holds those that are fitted. The constants below are set, not fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from scipy.special import expit, logit

from propagation.scaling.network import Weights

#: A layer, mode or echo is reported if it is likelier than not.
LIKELY = 0.5
#: `confidence` is the probability that foF2, or the chief mode's MOF, is right to within this.
FOF2_TOLERANCE_HZ, MOF_TOLERANCE_HZ = 0.2e6, 0.4e6
#: A critical frequency that is less certain than this share is given as a bound.
READABLE_SHARE = 0.1
#: The usual virtual height of the E region.
E_MIRROR_M = 108e3
#: Fewer echoes than this make no mode.
FEWEST_ECHOES = 4
#: A picture of a narrower band is a strip, which shows too little to name a mode by. Its echoes
#: are the peaks of this SNR, which noise reaches in one cell of 500 million.
NARROWEST_BAND_HZ, STRIP_ECHO_DB = 400e3, 13.0
#: In training, echoes and noise are about equally common. Among the peaks of a noisy picture,
#: noise is this many times commoner.
NOISE_ODDS = 10.0
#: How fast a trace's delay can change with frequency, in seconds per hertz.
STEEPEST_VERTICAL, STEEPEST_OBLIQUE = 7e-9, 1.5e-9
#: The picture is read once for each of these shifts of the grid, in columns and rows.
SHIFTS = ((-0.75, 0.25), (-0.25, -0.75), (0.25, 0.75), (0.75, -0.25))
#: An echo of no mode belongs with another that lies within this frequency and delay.
PATCH_REACH = 1e6, 0.25e-3
#: Such a patch is reported if it has this many columns, and sets the MOF if it has this many.
PATCH_COLUMNS, BAND_COLUMNS = 7, 20
# A few hundred cases cannot show a reading to be surer than this.
_SUREST = 0.99


@dataclass(frozen=True)
class Model:
    """What is fitted for one mode of sounding, vertical or oblique."""

    #: The network's, by `python -m benchmarks.scaling.training`.
    weights: Weights
    #: The rest is by `python -m benchmarks.scaling.calibrate`. By the name of a value: the factor
    #: that makes twice its uncertainty hold 95% of simulated errors, and the share of the value
    #: that must be added in quadrature for measured ones.
    errors: Mapping[str, tuple[float, float]]
    #: Slope and intercept, from the network's log odds of being right to the odds that are found.
    odds: tuple[float, float]

    def uncertainty(self, name: str, number: float, estimated: float) -> float:
        factor, share = self.errors.get(name, (1.0, 0.0))
        return float(((factor * estimated) ** 2 + (share * number) ** 2) ** 0.5)

    def confidence(self, probability: float) -> float:
        log_odds = logit(min(max(probability, 1 - _SUREST), _SUREST))
        return min(float(expit(self.odds[0] * log_odds + self.odds[1])), _SUREST)
