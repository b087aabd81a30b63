import numpy as np
import pytest

from propagation.geometry import ground_distance_m, mirror_delay_s
from propagation.layers import Layer, Profile
from propagation.rays import home, trace_fan

R, C = 6371e3, 299_792_458.0
F2 = Layer(8e6, 300e3, 100e3)


def croft(frequency_hz, elevation_deg):
    """Ground distance and group path in a quasi-parabolic layer, in closed form."""
    beta, ratio = np.radians(elevation_deg), 8e6 / frequency_hz
    peak, base = R + 300e3, R + 200e3
    k = (ratio * base / 100e3) ** 2
    a, b, c = 1 - ratio**2 + k, -2 * peak * k, k * peak**2 - (R * np.cos(beta)) ** 2
    gamma = np.arccos(R / base * np.cos(beta))
    sine, gap = np.sin(gamma), b * b - 4 * a * c
    turn = np.log(gap / (4 * c * (sine + np.sqrt(c) / base + b / (2 * np.sqrt(c))) ** 2))
    distance = 2 * R * (gamma - beta - R * np.cos(beta) / (2 * np.sqrt(c)) * turn)
    rise = np.log(gap / (2 * a * base + b + 2 * base * np.sqrt(a) * sine) ** 2)
    inside = (-base * sine - b / (4 * np.sqrt(a)) * rise) / a
    return distance, 2 * (base * sine - R * np.sin(beta) + inside)


@pytest.mark.parametrize(("frequency_hz", "elevation_deg"), [(6e6, 70), (12e6, 20), (20e6, 8)])
@pytest.mark.parametrize("hops", [1, 3])
def test_rays_match_the_closed_form(frequency_hz, elevation_deg, hops):
    distance_m, path_m = croft(frequency_hz, elevation_deg)
    fan = trace_fan(Profile.from_layers([F2]), frequency_hz)
    low = home(fan, hops * distance_m, hops)[0]
    assert low.elevation_deg == pytest.approx(elevation_deg, abs=0.05)
    assert low.delay_s == pytest.approx(hops * path_m / C, abs=1e-6 * hops)
    assert (low.layer, low.high) == ("F", False)


def test_low_and_high_rays_meet_at_the_nose():
    profile = Profile.from_layers([F2])
    with np.errstate(invalid="ignore"):
        skip_m = np.nanmin(croft(16e6, np.linspace(1, 40, 4000))[0])
    assert [ray.high for ray in home(trace_fan(profile, 15.9e6), skip_m)] == [False, True]
    assert home(trace_fan(profile, 16.1e6), skip_m) == []


def test_the_extraordinary_wave_reflects_up_to_fx():
    profile, gyro_hz = Profile.from_layers([F2]), 1.2e6
    fx_hz = gyro_hz / 2 + np.hypot(8e6, gyro_hz / 2)
    assert home(trace_fan(profile, fx_hz - 20e3, gyro_hz), 0)
    assert not home(trace_fan(profile, fx_hz + 20e3, gyro_hz), 0)
    # In a parabolic layer the virtual height at 0.834 of the critical frequency is the peak's.
    (echo,) = home(trace_fan(profile, 0.834 * 8e6), 0)
    assert echo.delay_s * C / 2 == pytest.approx(300e3, abs=2e3)


def test_geometry():
    assert ground_distance_m((0, 10), (90, 77)) == pytest.approx(np.pi / 2 * R)
    assert mirror_delay_s(0, 150e3, hops=2) == pytest.approx(600e3 / C)
