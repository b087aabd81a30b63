"""Directions, calibration and polarisation, from samples through the whole pipeline."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from dsp.phase.direction import find_directions
from tests.phase.signals import LEVEL, C, Path, Scene, array, circular, plane_wave, values
from tests.support import settings_for, sounder

CROSSED = {"north_channel": 0, "east_channel": 1}
TROMSO = {"name": "rx", "latitude_deg": 69.7, "longitude_deg": 18.9}
HOBART = {"name": "rx", "latitude_deg": -42.9, "longitude_deg": 147.3}
SKY_DEG = np.array([(359.9, 16), (97, 25), (200, 40), (285, 60)])


def sky(cables=lambda frequency_hz: 1):
    return Scene(
        [
            Path(0.005 + n / 1000, gains=lambda f, w=w: plane_wave(*w)(f) * cables(f))
            for n, w in enumerate(SKY_DEG)
        ]
    )


def errors_deg(ionogram):
    echo = values(ionogram, "echo_")
    assert len(echo["delay_s"]) == 4 * len(ionogram.frequency_hz)
    truth_deg = SKY_DEG[np.rint(echo["delay_s"] * 1000 - 5).astype(int)]
    errors = np.transpose([echo["azimuth_deg"], echo["elevation_deg"]]) - truth_deg
    return np.abs((errors + 180) % 360 - 180).max(axis=0)


def test_each_echo_gets_its_own_direction():
    ionogram = sky().measure({"antenna": array(), "phase_error_deg": 1})
    assert np.all(errors_deg(ionogram) < [0.5, 1])
    assert np.isnan(values(ionogram, "echo_")["rival_azimuth_deg"]).all()


def test_calibration_undoes_cables_and_receivers():
    phase_deg, delay_s = [0, 40, -110, 175], [0, 120e-9, 31e-9, -260e-9]

    def cables(frequency_hz):
        turns = np.array(phase_deg)[:, None] / 360 - np.outer(delay_s, frequency_hz)
        return np.exp(2j * np.pi * turns)

    scene = sky(cables)
    calibrated = scene.measure({"antenna": array(phase_deg=phase_deg, delay_s=delay_s)})
    assert np.all(errors_deg(calibrated) < [0.5, 1])
    assert errors_deg(scene.measure({"antenna": array()}))[0] > 10


def test_excision_keeps_the_phase_between_channels():
    scene = sky()
    t = np.arange(scene.samples.shape[1]) / scene.sample_rate_hz
    for offset_hz, azimuth_deg in ((-101e3, 10), (-13e3, 140), (88e3, 250)):
        gains = plane_wave(azimuth_deg, 20)([15e6 + offset_hz])
        scene.samples += 100 * LEVEL * gains * np.exp(2j * np.pi * offset_hz * t)
    assert np.all(errors_deg(scene.measure({"antenna": array()})) < [0.5, 1])
    spoilt = scene.measure({"antenna": array()}, processing={"excision": False})
    assert np.median(values(spoilt, "echo_").get("snr_db", 0)) < 20


def test_a_square_too_wide_for_the_wavelength_names_the_other_direction():
    places_m = np.array([(0, 0, 0), (16, 0, 0), (0, 16, 0), (16, 16, 0)], float)
    found = find_directions(
        plane_wave(90, 30, places_m[:, :2])([C / 20]).T,
        places_m,
        np.array([20.0]),
        np.array([1e-3]),
    )
    # A whole turn across 16 m is 20 / 16 in the direction cosine.
    mirrored_deg = np.degrees(np.arccos(20 / 16 - np.cos(np.radians(30))))
    pair = sorted(
        [
            (*found.azimuth_deg, *found.elevation_deg),
            (*found.rival_azimuth_deg, *found.rival_elevation_deg),
        ]
    )
    np.testing.assert_allclose(pair, [(90, 30), (270, mirrored_deg)], atol=0.05)


def test_stated_errors_match_the_scatter_with_a_raised_antenna():
    places_m = np.array([(0, 0, 0), (8, 0, 0), (0, 8, 0), (3, 3, 6)], float)
    # From the north-east, 30 degrees up.
    turns = places_m @ [np.sqrt(3 / 8), np.sqrt(3 / 8), 0.5] / 20
    heard = np.exp(1j * (2 * np.pi * turns + np.random.default_rng(0).normal(0, 0.03, (500, 4))))
    found = find_directions(heard, places_m, np.full(500, 20.0), np.full(500, 0.03**2))
    for angles, truth, stated in (
        (found.azimuth_deg, 45, found.azimuth_error_deg),
        (found.elevation_deg, 30, found.elevation_error_deg),
    ):
        assert np.sqrt(np.mean((angles - truth) ** 2)) == pytest.approx(stated.mean(), rel=0.1)


def leads_db(ionogram):
    """O over X at 5 ms and at 6 ms."""
    snr = values(ionogram, "snr_")
    return (snr["o_db"] - snr["x_db"])[:, [200, 400]]


def turning():
    """Anticlockwise from above at 5 ms, which is O where the field points down."""
    return Scene([Path(0.005, gains=circular(False)), Path(0.006, gains=circular(True))])


@pytest.mark.parametrize(
    ("station", "keys", "sign"),
    [(TROMSO, {}, 1), (HOBART, {}, -1), ({"name": "rx"}, {"dip_deg": -30}, -1)],
)
def test_o_and_x_part_in_both_hemispheres(station, keys, sign):
    ionogram = turning().measure({"polarisation": CROSSED | keys}, station=station)
    assert np.all(leads_db(ionogram) * [sign, -sign] > 20)
    # Two antennas gather twice the power of one.
    gain_db = values(ionogram, "snr_")["o_db" if sign > 0 else "x_db"] - ionogram.snr_db
    assert np.median(gain_db[:, 200]) == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize(("latitude_deg", "sign"), [(27.0, 1), (53.0, -1)])
def test_a_low_ray_that_runs_against_the_field_turns_the_other_way(latitude_deg, sign):
    ionogram = turning().measure(
        {"polarisation": CROSSED | {"dip_deg": 35}},
        keys={"latitude_deg": latitude_deg, "longitude_deg": 0.0},
        station={"name": "rx", "latitude_deg": 40.0, "longitude_deg": 0.0},
    )
    assert np.all(leads_db(ionogram) * [sign, -sign] > 20)


def test_what_cannot_be_measured_is_refused_with_the_reason():
    both = {"antenna": array(), "polarisation": CROSSED | {"dip_deg": 70}}

    def reasons(ionogram):
        return [ionogram.attributes.get(f"{n}_refusal", "") for n in ("direction", "polarisation")]

    single = Scene([Path(0.006)]).measure(both)
    assert all("only one channel" in reason for reason in reasons(single))
    assert not values(single, "echo_")
    assert "snr_o_db" not in single.variables

    scene = sky()
    stream, blocks = scene.blocks()
    retuned = stream, [replace(b, coherence=n // 2) for n, b in enumerate(blocks)]
    assert all("by retuning" in reason for reason in reasons(scene.measure(both, retuned)))
    shared = both | {"calibration_survives_retuning": True}
    assert reasons(scene.measure(shared, retuned)) == ["", ""]

    assert "hemisphere" in reasons(scene.measure({"polarisation": CROSSED}))[1]
    lima = {"name": "rx", "latitude_deg": -12.0, "longitude_deg": -77.0}
    assert "equator" in reasons(scene.measure({"polarisation": CROSSED}, station=lima))[1]
    flat = {"polarisation": CROSSED | {"dip_deg": 2}}
    assert "across the magnetic field" in reasons(scene.measure(flat))[1]
    scene.samples[1] = 0
    assert reasons(scene.measure(both)) == 2 * ["channel 1 is silent"]


@pytest.mark.parametrize(
    ("phase", "reason"),
    [
        ({"antenna": array()[:2]}, "at least three"),
        ({"antenna": array(north_m=[0, 0, 0, 0])}, "one line"),
        ({"antenna": array(channel=[0, 1, 1, 2])}, "same channel"),
        ({"antenna": [{"channel": 0, "east_m": 1}]}, "both east_m and north_m"),
        ({"polarisation": {"north_channel": 1, "east_channel": 1}}, "must differ"),
        ({"band": [{"start_hz": 5e6, "stop_hz": 7e6}]}, "at most 1 MHz"),
    ],
)
def test_settings_that_cannot_work_are_rejected(phase, reason):
    with pytest.raises(ValidationError, match=reason):
        settings_for(sounder(), phase=phase)
