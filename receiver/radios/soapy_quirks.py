"""Where a SoapySDR driver does not do, or does not report, what the interface suggests."""

import logging
import math
from fractions import Fraction

from receiver.settings.hardware import SoapyRadio
from receiver.stream import Band
from timing.instants import exact

log = logging.getLogger(__name__)


class Quirks:
    """A driver that can be taken at its word."""

    #: Its timestamps come from a counter in the radio.
    counts_samples = False
    #: It reports whatever rate it was asked for, so only its list tells what it can do.
    echoes_rate = False
    reads_gains = True
    #: Why `gain_db` would not do what it says.
    no_overall_gain: str | None = None
    shares_streams = True
    #: A tuning is right only if it is made while the stream runs.
    tunes_when_started = False
    #: Tuning empties its queue of samples, and it does not say how many went.
    loses_on_tuning = False
    #: It loses samples in whole transfers, of this many or of a multiple.
    transfer_samples: int | None = None
    #: If the host is away for longer than this many samples, it may lose some without a word.
    queue_samples = math.inf

    def __init__(self, radio: SoapyRadio) -> None:
        self._radio = radio

    def true_rate_hz(self, reported_hz: float) -> Fraction:
        return exact(reported_hz)

    def true_range_hz(self, reported_hz: Band) -> Band:
        return reported_hz

    def true_frequency_hz(self, reported_hz: float) -> float:
        return reported_hz


class _Counting(Quirks):
    counts_samples = True


class _AirspyHf(Quirks):
    echoes_rate = loses_on_tuning = True
    # libairspyhf queues 8 transfers, and SoapyAirspyHF does not pass on its count of those dropped.
    transfer_samples, queue_samples = 2048, 6 * 2048


class _SdrPlay(Quirks):
    no_overall_gain = "it would add up IFGR and RFGR, which are reductions"
    shares_streams = False


class _Sddc(Quirks):
    reads_gains = False
    no_overall_gain = "it would be shared wrongly between RF and IF, which cannot be read back"
    # The fine tuning is scaled by a decimation that is chosen only when the stream starts.
    tunes_when_started = True

    def __init__(self, radio: SoapyRadio) -> None:
        super().__init__(radio)
        # 16 USB transfers of a millisecond each, at any rate, and no sign when they run out.
        # Samples then wait to fill a block of 32,768.
        self.queue_samples = 0.015 * radio.sample_rate_hz + 2**15

    def true_range_hz(self, reported_hz: Band) -> Band:
        # The HF input goes straight to a 64 MS/s converter; the range stated is the VHF tuner's.
        return reported_hz if self._radio.antenna == "VHF" else (reported_hz[0], 32e6)


class _RtlSdr(Quirks):
    """The resampler and the mixer both divide the crystal by a 22-bit fraction."""

    _CRYSTAL_HZ = 28_800_000
    _STEP_HZ = Fraction(_CRYSTAL_HZ, 2**22)

    def __init__(self, radio: SoapyRadio) -> None:
        super().__init__(radio)
        if "bufflen" not in radio.stream_arguments:
            self.transfer_samples = 2**17

    @property
    def _direct(self) -> bool:
        return str(self._radio.settings.get("direct_samp")) in ("1", "2")

    def true_rate_hz(self, reported_hz: float) -> Fraction:
        # The report is cut to whole hertz, which would pass for an error of the crystal.
        divisor = self._CRYSTAL_HZ * 2**20 // int(self._radio.sample_rate_hz)
        rate_hz = self._CRYSTAL_HZ * 2**20 / divisor
        # Otherwise this library has another crystal or another rule.
        return exact(rate_hz if int(rate_hz) == reported_hz else reported_hz)

    def true_range_hz(self, reported_hz: Band) -> Band:
        if self._direct:
            # The driver goes on stating the range of the tuner, which is bypassed.
            return 0.0, float(self._CRYSTAL_HZ)
        if reported_hz[0] > self._radio.converter_offset_hz + 2e6:
            log.warning(
                "this RTL-SDR hears nothing below %.0f MHz. A V3 needs settings = "
                "{ direct_samp = 2 }; a V4 needs librtlsdr 2 and a SoapyRTLSDR later than 0.3.3",
                reported_hz[0] / 1e6,
            )
        return reported_hz

    def true_frequency_hz(self, reported_hz: float) -> float:
        if not self._direct:
            return reported_hz
        return float(math.floor(exact(reported_hz) / self._STEP_HZ) * self._STEP_HZ)


_BY_DRIVER: dict[str, type[Quirks]] = {
    "uhd": _Counting,
    "lime": _Counting,
    "bladerf": _Counting,
    "airspyhf": _AirspyHf,
    "sdrplay": _SdrPlay,
    "sddc": _Sddc,
    "rtlsdr": _RtlSdr,
}


def quirks_of(driver: str, radio: SoapyRadio) -> Quirks:
    """`driver` is a module's name, or the key that an open device gives for it."""
    return _BY_DRIVER.get(driver.lower(), Quirks)(radio)
