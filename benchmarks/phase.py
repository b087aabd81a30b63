"""Accuracy and cost of the phase measurements, on closed-form signals at 30 dB SNR.

Simulated. Every signal goes through the whole pipeline, and each figure is the worst of all trials.
"""

import argparse
import time
from fractions import Fraction

import numpy as np

from benchmarks import scenes
from receiver.phase.sweep import add_phase
from receiver.phase.trains import DopplerStage
from receiver.settings.simulation import Arcing, Fence, Simulation
from receiver.simulator.band import Background, draw_stations
from receiver.simulator.interference import Interference
from receiver.simulator.overload import overload
from receiver.stream import Block
from tests.phase import signals as s
from tests.support import EPOCH_S, blocks_of, ionograms_of, settings_for


def unkind(scene):
    """Put stations, lightning and `scenes.man_made` on every channel, and overload the radio.

    A Doppler sounder is given a clear channel, and in its 12 kHz a supply's spikes would merge, so
    it has only lightning, arcing and the fence.
    """
    rate_hz, rng = scene.sample_rate_hz, np.random.default_rng(scene.seed)
    band_hz = s.CENTER_HZ - rate_hz / 2, s.CENTER_HZ + rate_hz / 2
    if isinstance(scene, s.Repeater):
        spectrum_s, stations = scene.period_s, []
        world = Simulation(seed=scene.seed, arcing=[Arcing()], fence=[Fence()])
    else:
        spectrum_s, stations = 100e3 / scene.rate_hz_per_s, draw_stations(band_hz, 8, rng)
        world = scenes.man_made(band_hz, scene.seed)
    gain = s.LEVEL * (spectrum_s / 1000) ** 0.5
    # The scene has its noise already, so the background's own is taken off again.
    busy = Background(rate_hz, s.CENTER_HZ, stations, 2, rng)
    added, hiss = np.empty((2, scene.samples.shape[-1]), np.complex64)
    busy.fill(added, 0, gain, np.random.default_rng(scene.seed))
    Background(rate_hz, s.CENTER_HZ, [], 0, rng).fill(
        hiss, 0, gain, np.random.default_rng(scene.seed)
    )
    added -= hiss
    Interference(world, rate_hz, s.CENTER_HZ).add_to(added, 0, gain * rate_hz**0.5)
    for channel in np.atleast_2d(scene.samples):
        rms = np.hypot(channel.std(), gain * busy.steady)
        channel += added * np.exp(2j * np.pi * rng.random())
        overload(channel, scenes.OVERLOAD, rms)
    return scene


def rays(seeds, band):
    print("slope us/MHz  slope %  coherence %  width/ideal  peak dB  uncompensated dB")
    for slope in np.array([10, -30, 100, 300, -1000]) * 1e-12:
        rows = []
        for seed in seeds:
            scene = band(s.Scene([s.Path(0.0061, slope)], 1_200_000, seed=seed))
            ray = s.values(scene.measure({"band": s.band(1e6)}), "ray_")
            (found,) = ray["slope_s_per_hz"]
            coherence = ray["coherence_bandwidth_hz"][0] * np.sqrt(np.pi * abs(slope)) / 2
            peaks_db = [
                ray[key][0] - 20 * np.log10(s.LEVEL) for key in ("compensated_peak_db", "peak_db")
            ]
            width = ray["compensated_width_s"][0] / 0.8859e-6
            rows.append([100 * (found / slope - 1), 100 * (coherence - 1), width, *peaks_db])
        a, b, c, d, e = np.abs(rows).max(axis=0)
        print(f"{slope * 1e12:12.0f}{a:9.2f}{b:13.2f}{c:13.3f}{-d:9.2f}{-e:18.1f}")


def doppler(seeds, band):
    print("period s  shift error Hz  delay error us  (coupling alone, us)")
    for period_s, width_hz in ((0.02, 8e3), (0.1, 8e3), (1.0, 8e3), (2.0, 8e3)):
        errors = []
        for seed in seeds:
            shift_hz = np.random.default_rng(seed).uniform(0.2, 0.45) / period_s * (-1) ** seed
            train = s.Repeater([(0.004, s.shifted(shift_hz))], 60, period_s, width_hz, seed=seed)
            ray = s.values(band(train).measure(correlation_dimension=False)[0], "ray_")
            ((found_hz,), (delay_s,)) = ray["doppler_hz"], ray["delay_s"]
            errors.append([found_hz - shift_hz, delay_s - 0.004, shift_hz * period_s / width_hz])
        a, b, c = np.abs(errors).max(axis=0)
        print(f"{period_s:8g}{a:16.5f}{b * 1e6:16.2f}{c * 1e6:12.0f}")


def fading(seeds, band):
    print("envelope     S4 (theory)   slope at embeddings 2, 4, 6, 8   dimension")
    for name, theory, make in (
        ("one tone", 0.47, lambda seed: s.modulated(0.73)),
        ("two tones", 0.64, lambda seed: s.modulated(0.73, 0.73 * np.sqrt(5))),
        ("Rayleigh", 1.0, lambda seed: s.scattered(0, 1.0, seed)),
        ("steady", 0.0, lambda seed: s.shifted(0)),
    ):
        for seed in seeds:
            train = s.Repeater([(0.004, make(seed))], period_s=0.02, seed=seed)
            ray = s.values(band(train).measure()[0], "ray_")
            slopes = " ".join(f"{value:5.2f}" for value in ray["correlation_slope"][0, 1::2])
            print(
                f"{name:10}{ray['scintillation_index'][0]:6.2f} ({theory:.2f})     {slopes}"
                f"{ray['correlation_dimension'][0]:16.2f}"
            )


def directions(seeds, band):
    for reach in (0, 2, 5):
        print(f"direction_reach = {reach}")
        _directions(
            seeds, band, {"antenna": s.array(), "phase_error_deg": 1, "direction_reach": reach}
        )


def _directions(seeds, band, phase):
    print("elevation  echoes  azimuth rms, worst  elevation rms, worst  ambiguous")
    for elevation_deg in (15, 30, 45, 60, 75):
        errors, rivals = [], 0
        for seed in range(4 * len(seeds)):
            azimuths_deg = np.random.default_rng(seed).uniform(0, 360, 4)
            paths = [
                s.Path(0.005 + 0.001 * n, gains=s.plane_wave(azimuth_deg, elevation_deg))
                for n, azimuth_deg in enumerate(azimuths_deg)
            ]
            echo = s.values(
                band(s.Scene(paths, seed=seed)).measure(phase),
                "echo_",
            )
            truth_deg = azimuths_deg[np.rint((echo["delay_s"] - 0.005) / 0.001).astype(int)]
            bearing_deg = (echo["azimuth_deg"] - truth_deg + 180) % 360 - 180
            errors += zip(bearing_deg, echo["elevation_deg"] - elevation_deg, strict=True)
            rivals += np.isfinite(echo["rival_azimuth_deg"]).sum()
        rms, worst = np.sqrt(np.mean(np.square(errors), axis=0)), np.abs(errors).max(axis=0)
        print(
            f"{elevation_deg:9}{len(errors):8}{rms[0]:13.2f}{worst[0]:7.2f}"
            f"{rms[1]:15.2f}{worst[1]:7.2f}{rivals:11}"
        )


def waves(seeds, band):
    print("station     O over X, X over O (dB)")
    for name, latitude_deg, longitude_deg in (("Tromsø", 69.7, 18.9), ("Hobart", -42.9, 147.3)):
        leads_db = []
        for seed in seeds:
            paths = [
                s.Path(0.005, gains=s.circular(clockwise=latitude_deg < 0)),
                s.Path(0.006, gains=s.circular(clockwise=latitude_deg > 0)),
            ]
            station = {"name": name, "latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
            crossed = {"polarisation": {"north_channel": 0, "east_channel": 1}}
            snr = s.values(
                band(s.Scene(paths, seed=seed)).measure(crossed, station=station), "snr_"
            )
            leads_db += list((snr["o_db"] - snr["x_db"])[:, [200, 400]] * [1, -1])
        print(f"{name:10}{np.min(leads_db, axis=0).round(1)}")


def cost(_, band):
    def cpu_s(work):
        start_s = time.process_time()
        return work(), time.process_time() - start_s

    gains = s.plane_wave(40, 30)
    scene = s.Scene([s.Path(0.005 + n / 1000, 1e-10, gains=gains) for n in range(3)], 1_200_000)
    blocks = band(scene).blocks()
    print("CPU seconds for 1 MHz of one sweep, four channels, three rays")
    for name, phase in (
        ("off", None),
        ("bands", {"band": s.band(1e6)}),
        ("directions", {"antenna": s.array()}),
        ("O and X", {"polarisation": {"north_channel": 0, "east_channel": 1, "dip_deg": 70}}),
    ):
        settings = settings_for(scene.sounder, phase=phase)
        runs = [cpu_s(lambda c=settings: ionograms_of(c, *blocks)[0]) for _ in range(5)]
        after_s = min(cpu_s(lambda c=settings, r=r: add_phase(c, r[0]))[1] for r in runs)
        print(f"{name:12}signal path {min(r[1] for r in runs):.3f}, worker {after_s:.3f}")

    print("CPU seconds a second in the Doppler mode's signal path, 100 kHz sweeps")
    for sample_rate_hz in (1_000_000, 25_000_000):
        samples = np.random.default_rng(0).integers(-99, 99, (1, sample_rate_hz // 10, 2), np.int16)
        stream, (first,) = blocks_of(samples, sample_rate_hz, s.CENTER_HZ, Fraction(EPOCH_S))
        for period_s in (0.02, 0.1, 1.0):
            entry = s.Repeater([], 0, period_s, 100e3).sounder | {"max_delay_s": 0.005}
            stage = DopplerStage(settings_for(entry, phase={"doppler": {}}), stream)
            fed = [
                Block(samples, n * first.count, first.mapping, s.CENTER_HZ, first.band_hz)
                for n in range(30)
            ]
            spent_s = cpu_s(lambda stage=stage, fed=fed: [stage.feed(block) for block in fed])[1]
            print(f"{sample_rate_hz / 1e6:4g} MS/s, period {period_s:4g} s: {spent_s / 3:.3f}")


def main():
    parts = {part.__name__: part for part in (rays, doppler, fading, directions, waves, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--quiet", action="store_true", help="only noise, not the unkind band")
    arguments = parser.parse_args()
    for name in arguments.only or parts:
        parts[name](range(arguments.seeds), (lambda scene: scene) if arguments.quiet else unkind)
        print()


if __name__ == "__main__":
    main()
