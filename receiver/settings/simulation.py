"""[simulation]: the world that the simulator's radio hears."""

from typing import Annotated

from pydantic import Field, model_validator

from receiver.settings.base import Hertz, Section

Height = Annotated[float, Field(ge=200e3, le=600e3)]
#: Power while a burst lasts, over that of the noise in the radio's whole band.
BurstLevel = Annotated[float, Field(ge=0, le=90)]
BurstLength = Annotated[float, Field(gt=0, le=0.02)]
Below = Annotated[float, Field(ge=-120, le=-10)]


class Arcing(Section):
    """A gap on a power line, which breaks down near both peaks of each mains cycle."""

    level_db: BurstLevel = 30.0
    length_s: Annotated[BurstLength, Field(le=0.005)] = 300e-6
    mains_hz: Annotated[float, Field(ge=16, le=70)] = 50.0
    #: How far the mains frequency wanders to either side.
    drift_hz: Annotated[float, Field(ge=0, le=1)] = 0.05
    #: Separate sparks in each burst. Default: so many that the burst is noise.
    sparks: Annotated[int, Field(ge=1, le=1000)] | None = None


class SwitchingSupply(Section):
    level_db: BurstLevel = 35.0
    length_s: BurstLength = 2e-6
    switching_hz: Annotated[float, Field(ge=1e3, le=500e3)] = 20e3
    #: How far the switching frequency wanders to either side, as a share of it.
    drift: Annotated[float, Field(ge=0, le=0.1)] = 0.01

    @model_validator(mode="after")
    def _bursts_are_apart(self) -> "SwitchingSupply":
        if self.length_s * self.switching_hz > 0.5:
            raise ValueError("length_s is more than half a switching period")
        return self


class Fence(Section):
    """An electric fence: a crack that dies away, about once a second."""

    level_db: BurstLevel = 55.0
    #: The amplitude falls by a factor of e in this time.
    decay_s: BurstLength = 200e-6
    period_s: Annotated[float, Field(ge=0.2, le=10)] = 1.3


class Radar(Section):
    """A sea or over-the-horizon radar, which repeats one short sweep."""

    #: The middle of the sweep.
    frequency_hz: Hertz
    #: Negative for a sweep that runs downwards.
    rate_hz_per_s: Annotated[float, Field(ge=-100e6, le=100e6)] = 100e3
    repeats_per_s: Annotated[float, Field(ge=0.1, le=200)] = 2.0
    #: The share of each repeat that the sweep takes; the rest is silent.
    duty: Annotated[float, Field(gt=0, le=1)] = 1.0
    signal_db_hz: Annotated[float, Field(ge=-20, le=120)] = 50.0
    #: A gated radar sends for the first half of each of these periods, and listens in the second.
    gate_s: Annotated[float, Field(ge=10e-6, le=0.1)] | None = None
    #: When a sweep begins, after the first sample.
    start_s: Annotated[float, Field(ge=0, le=10)] = 0.0

    @model_validator(mode="after")
    def _sweeps(self) -> "Radar":
        if abs(self.rate_hz_per_s) <= 2000:
            raise ValueError("rate_hz_per_s is in Hz/s: for 100 kHz/s write 100e3")
        return self


class Overload(Section):
    """A radio driven too hard. Each level is relative to the signal that causes it."""

    #: The mirror image about the centre frequency, from unequal I and Q.
    image_db: Below | None = -40.0
    #: Sweeps heard again at two and three times their radio frequency, and so their rate.
    harmonic_db: Below | None = -40.0
    #: Products at +2, -2 and -3 times the offset from the centre, of a tone at the band's RMS.
    distortion_db: Annotated[Below, Field(le=-30)] | None = -50.0
    #: I and Q each clip this far above the RMS amplitude of the band without impulses.
    clip_db: Annotated[float, Field(ge=-10, le=60)] = 10.0


class Pulse(Section):
    """The shape of an injected pulse per second."""

    #: Peak of an edge over the noise alone. `pulse_db` gives it over the stations too.
    level_db: Annotated[float, Field(ge=0, le=90)] | None = None
    #: Default: one edge, as from a pulse that is shorter than a sample.
    width_s: Annotated[float, Field(ge=1e-6, le=0.95)] | None = None
    inverted: bool = False
    #: Whether each edge takes its phase from the radio's oscillator, as it does behind a mixer.
    mixed: bool = False
    #: A resonance in the coupling: its decay time, first amplitude, and distance from the centre.
    ringing_s: Annotated[float, Field(ge=0, le=1e-3)] = 0.0
    ringing_db: Annotated[float, Field(ge=-40, le=10)] = -6.0
    ringing_offset_hz: Annotated[float, Field(ge=-125e6, le=125e6)] = 0.0
    #: How far over the level at which it is clipped an edge would have peaked.
    clipped_db: Annotated[float, Field(ge=0, le=40)] = 0.0
    #: The share of edges, drawn at random, that are left out.
    missed_fraction: Annotated[float, Field(ge=0, le=1)] = 0.0


class Simulation(Section):
    seed: Annotated[int, Field(ge=0)] = 0
    fof2_hz: Annotated[Hertz, Field(ge=1e6, le=20e6)] = 8e6
    hmf2_m: Height = 300e3
    #: 0 for no E layer.
    foe_hz: Annotated[Hertz, Field(le=6e6)] = 3e6
    #: Length of oblique paths whose ends are not both given.
    distance_m: Annotated[float, Field(ge=0, le=20e6)] = 2000e3
    #: Of a ray that has only spread over its path, before absorption and ground reflections.
    signal_db_hz: Annotated[float, Field(ge=-20, le=100)] = 55.0
    stations_per_mhz: Annotated[float, Field(ge=0, le=100)] = 2.0
    lightning_per_s: Annotated[float, Field(ge=0, le=100)] = 1.0
    crystal_error_ppm: Annotated[float, Field(ge=-200, le=200)] = 0.0
    #: Peak of an injected pulse per second, over noise and stations together. Default: none.
    pulse_db: Annotated[float, Field(ge=0, le=60)] | None = None
    pulse: Pulse = Field(default_factory=Pulse)
    #: Mean number of times a minute that samples are lost, and the mean length of a loss.
    losses_per_minute: Annotated[float, Field(ge=0, le=600)] = 0.0
    loss_s: Annotated[float, Field(gt=0, le=10)] = 0.02
    arcing: list[Arcing] = Field(default_factory=list)
    switching_supply: list[SwitchingSupply] = Field(default_factory=list)
    fence: list[Fence] = Field(default_factory=list)
    radar: list[Radar] = Field(default_factory=list)
    overload: Overload | None = None

    @model_validator(mode="after")
    def _pulse_has_one_level(self) -> "Simulation":
        levels = (self.pulse_db is not None) + (self.pulse.level_db is not None)
        if levels > 1 or (not levels and self.pulse != Pulse()):
            raise ValueError("give a pulse either pulse_db or level_db in [simulation.pulse]")
        return self
