"""Seeded stations that are timed by an injected pulse, on a band as unkind as a real one."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import fft

from receiver.settings.simulation import Arcing, Fence, Pulse, Radar, Simulation, SwitchingSupply
from receiver.simulator.interference import Interference
from receiver.simulator.pulse import Pulses
from tests.radios.pauses import PausedRadio
from tests.radios.scenarios import DELAY_S
from tests.radios.virtual import Crystal, Host, Run, World
from tests.support import peak, sounder
from timing.mapping import TimeMapping

#: Each side of the ray's true delay. A ray that is not within it is at least this wrong.
WINDOW_S = 0.02
#: The ray, and how far over a column's noise it must be for its delay to tell of the time alone.
RAY_DB_HZ, CLEAR_DB = 65, 30


def broadcasts(rate_hz, count, total_db, rng, size=2**18):
    """A loop of AM stations on a 10 kHz raster, whose levels spread over 40 dB."""
    slots = np.arange(-int(rate_hz / 20e3) + 1, int(rate_hz / 20e3))
    carriers = 10 ** rng.uniform(-2, 0, count)
    carriers *= 10 ** (total_db / 20) / np.linalg.norm(carriers)
    spectrum, audio = np.zeros(size, complex), np.arange(1, int(4.5e3 / rate_hz * size))
    for slot, carrier in zip(rng.choice(slots, count, replace=False), carriers, strict=True):
        at, carrier = round(slot * 10e3 / rate_hz * size), carrier * 1j ** rng.uniform(0, 4)
        programme = rng.normal(0, 0.15 / math.sqrt(len(audio)), 2 * len(audio)).view(complex)
        spectrum[at] += carrier
        spectrum[at + audio] += carrier * programme
        spectrum[at - audio] += carrier * programme.conj()
    return fft.ifft(spectrum, norm="forward").astype(np.complex64)


@dataclass
class Antenna:
    """What reaches the radio besides noise, lightning and rays. Levels are over the noise."""

    pulse: Pulse
    stations: int = 0
    #: Of all stations together.
    stations_db: float = 0.0
    #: Its impulses and radars; a radar's frequency is counted from the bottom of the radio's band.
    interference: Simulation = field(default_factory=Simulation)
    #: (from, until) on the host's clock, while the pulse is absent.
    hidden_s: tuple = (0, 0)


class AntennaRadio(PausedRadio):
    def __init__(self, world, antenna, **troubles):
        super().__init__(world, **troubles)
        self.antenna, self.band = antenna, (None, None)
        self.pulses = Pulses(antenna.pulse, 10 ** (antenna.pulse.level_db / 20), world.seed)
        self.interference = Interference(antenna.interference, world.rate_hz, world.rate_hz / 2)
        # Fewer and longer transfers than the Airspy's cost less to simulate.
        self.transfer_samples = round(0.004 * world.rate_hz)
        self.made = 0, None, np.empty(0)

    def _heard(self, first, count, channel):
        """Made many transfers at a time, which costs less."""
        start, tuning, wave = self.made
        if tuning is not self.tunings[-1] or not start <= first <= start + len(wave) - count:
            self.made = start, _, wave = first, self.tunings[-1], self._made(first, 2**15)
        return wave[first - start :][:count]

    def _made(self, first, count):
        world, antenna, center_hz = self.world, self.antenna, self.tunings[-1][1]
        wave = super()._heard(first, count, 0)
        if antenna.stations:
            if self.band[0] != center_hz:
                loop = broadcasts(world.rate_hz, antenna.stations, antenna.stations_db, self.rng)
                self.band = center_hz, np.tile(loop, 2)
            wave += self.band[1][first % (len(self.band[1]) // 2) :][:count]
        self.interference.add_to(wave, first, 1.0)
        start_s, end_s = (world.crystal.true_s(n / world.rate_hz) for n in (first, first + count))
        if not antenna.hidden_s[0] <= start_s < antenna.hidden_s[1]:
            truth = TimeMapping(first, Fraction(start_s), Fraction(count / (end_s - start_s)), "")
            self.pulses.add_to(wave, first, truth, center_hz / world.rate_hz)
        return wave


@dataclass
class Station:
    world: World
    antenna: Antenna
    entry: dict
    radio: dict
    timing: dict
    troubles: dict
    seconds: float

    def run(self, blanking=False):
        """The blanker comes after the timing, and costs more than all the rest."""
        device = partial(AntennaRadio, antenna=self.antenna, **self.troubles)
        processing = {"blanking": blanking}
        run = Run(
            self.world, [self.entry], self.radio, self.timing, None, device, processing=processing
        )
        return run.until(self.seconds).finish()


def draw_station(seed, seconds=16.0, rate_hz=1e6):
    """Every property is drawn on its own. A lower rate shrinks the band and the sweep alike."""
    rng, scale = np.random.default_rng([seed, 7]), rate_hz / 1e6

    def sometimes(share):
        return rng.random() < share

    def spread(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    level_db = rng.uniform(25, 40)
    pulse = Pulse(
        level_db=level_db,
        width_s=rng.choice([10e-6, 0.1, 0.5, 0.9, spread(10e-6, 0.9), spread(10e-6, 0.9)]),
        inverted=sometimes(0.5),
        mixed=sometimes(0.8),
        ringing_s=spread(2, 30) / rate_hz * sometimes(0.4),
        ringing_db=rng.uniform(-12, 0),
        ringing_offset_hz=rng.uniform(-0.4, 0.4) * rate_hz,
        clipped_db=rng.uniform(2, 12) * sometimes(0.25),
        missed_fraction=rng.uniform(0.05, 0.3) * sometimes(0.5),
    )
    arcing = Arcing(
        level_db=rng.uniform(20, 40),
        length_s=spread(100e-6, 1e-3),
        mains_hz=rng.choice([50, 60]),
        drift_hz=rng.choice([0, 0.02, 0.05]),
        sparks=rng.choice([None, None, 1, 5]),
    )
    supply = SwitchingSupply(
        level_db=rng.uniform(15, 35),
        length_s=2 / rate_hz,
        switching_hz=rng.uniform(15e3, 60e3) * scale,
    )
    radars = [
        Radar(
            frequency_hz=rng.uniform(0.15, 0.85) * rate_hz,
            rate_hz_per_s=rng.choice([-1, 1]) * repeats * rng.uniform(20e3, 50e3) * scale,
            repeats_per_s=repeats,
            signal_db_hz=rng.uniform(45, 75),
            start_s=rng.random(),
        )
        for repeats in rng.choice([1, 2, 4, 10, 50], rng.choice([0, 0, 1, 3]))
    ]
    interference = Simulation(
        seed=seed,
        arcing=[arcing] * sometimes(0.5),
        switching_supply=[supply] * sometimes(0.25),
        fence=[Fence(period_s=rng.choice([1.0, rng.uniform(1, 1.5)]))] * sometimes(0.3),
        radar=radars,
    )
    hidden_from_s = rng.uniform(6, seconds)
    antenna = Antenna(
        pulse,
        int(rng.integers(5, 35) * scale + 1) * sometimes(0.85),
        level_db + rng.uniform(10, 50),
        interference,
        (hidden_from_s, hidden_from_s + rng.uniform(2, 7) * sometimes(0.25)),
    )

    sweep_rate, low_hz = 100e3 * scale, round(rng.uniform(4, 27)) * rate_hz
    follows, period_s = sometimes(0.5), 8
    entry = sounder(
        rate_hz_per_s=sweep_rate,
        start_hz=low_hz,
        stop_hz=low_hz + sweep_rate * (seconds if follows else period_s),
        step_hz=sweep_rate / 2,
        period_s=3600 if follows else period_s,
        chirp_time_s=1 - low_hz / sweep_rate,
        min_delay_s=DELAY_S - WINDOW_S,
        max_delay_s=DELAY_S + WINDOW_S,
    )
    bound_s = rng.choice([0.002, 0.01, 0.03])
    swings = ((spread(2e-8, 5e-7), 600), (spread(5e-10, 5e-9), 70))
    world = World(
        rate_hz,
        Host(rng.uniform(-0.5, 0.5) * bound_s, bound_s, rng.uniform(0.1, 0.9)),
        Crystal(rng.uniform(-50e-6, 50e-6), rng.normal(0, 2e-9), swings),
        [(entry, DELAY_S)],
        math.sqrt(10 ** (RAY_DB_HZ / 10) / rate_hz),
        lightning_per_s=rng.uniform(1, 20) * sometimes(0.8),
        lost_on_tuning=int(rng.uniform(0.001, 0.003) * rate_hz) * sometimes(0.6),
        gain=0.3,
        seed=seed,
    )
    radio = {} if follows else {"center_frequency_hz": low_hz + 0.4 * rate_hz}
    troubles = {"pause_s": 0.04 * sometimes(0.4), "every_s": 10, "silent": sometimes(0.3)}
    return Station(world, antenna, entry, radio, {"source": "injected_pps"}, troubles, seconds)


def column_errors(run):
    """The ray's true error and the stated uncertainty, in each column quiet enough to show it.

    Where the ray does not show, it has left the window; that counts as an error of the window.
    """
    world, rows = run.world, []
    ray_db = 20 * math.log10(world.ray_amplitude * world.gain / run.radio.stream.full_scale)
    for ionogram in run.ionograms:
        values = {name: variable.values for name, variable in ionogram.variables.items()}
        due_db = ray_db - values["noise_db"] - 10 * np.log10(values["noise_bandwidth_hz"])
        for column in np.flatnonzero(due_db > CLEAR_DB):
            snr_db = ionogram.snr_db[column]
            seen = snr_db.max() > due_db[column] - 10 and 0 < snr_db.argmax() < len(snr_db) - 1
            error_s = abs(peak(ionogram, column)[0] - DELAY_S) if seen else WINDOW_S
            rows.append((error_s, values["time_uncertainty_s"][column]))
    return np.array(rows).reshape(-1, 2).T
