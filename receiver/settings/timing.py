"""[timing]: where the time comes from."""

from typing import Annotated, Literal

from pydantic import Field

from receiver.settings.base import AnyCase, Section

Delay = Annotated[float, Field(ge=-0.4, le=0.4)]


class Timing(Section):
    source: Annotated[Literal["auto", "hardware_pps", "injected_pps", "host"], AnyCase] = "auto"
    #: From the antenna to a sample's timestamp. An injected pulse shares it, and so needs none.
    receiver_delay_s: Delay = 0.0
    #: How late the pulse reaches the radio, through cables and buffers.
    pps_delay_s: Delay = 0.0
    #: Standard deviation of the pulse's edge.
    pps_jitter_s: Annotated[float, Field(ge=1e-9, le=1e-3)] = 20e-9
    #: From the injected pulse's edge on the second to its other one. Default: it is learnt.
    pps_width_s: Annotated[float, Field(ge=1e-6, le=0.9)] | None = None
    #: The sign of the spike that the edge on the second leaves in real samples.
    pps_polarity: Annotated[Literal["auto", "positive", "negative"], AnyCase] = "auto"
    #: Which channel, counting from 0, carries only the injected pulse. Default: it is in them all.
    pps_channel: Annotated[int, Field(ge=0)] | None = None
    #: What drives the sample clock. `auto` is a crystal, unless the radio has a locked GPSDO.
    oscillator: Annotated[Literal["auto", "crystal", "disciplined"], AnyCase] = "auto"
    #: How long hardware_pps keeps a crystal's samples for later pulses. Default: 4 s, if that fits.
    look_ahead_s: Annotated[float, Field(ge=0, le=20)] | None = None
    #: Vouches for the host clock where the kernel cannot, as in a container.
    host_uncertainty_s: Annotated[float, Field(gt=0, le=86400)] | None = None
