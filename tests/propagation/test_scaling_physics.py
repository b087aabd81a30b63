"""The scaler's formulae, against closed forms and the separate ray tracer."""

import numpy as np
import pytest

from benchmarks.scaling import world
from propagation import magnetic
from propagation.geometry import mirror_delay_s
from propagation.layers import Layer, Profile
from propagation.parabolic import hop
from propagation.rays import home, trace_fan
from propagation.scaling.equivalent import mirror, mirror_distance_m
from propagation.scaling.inversion import invert


def test_closed_form_hops_match_traced_rays():
    layer = Layer(7e6, 300e3, 100e3)
    fan = trace_fan(Profile.from_layers([layer], 500.0), 14e6)
    some = slice(10, -30, 10)
    distance_m, path_m = hop(layer, np.array(14e6), np.radians(fan.elevation_deg[some]))
    np.testing.assert_allclose(distance_m, fan.distance_m[some], rtol=2e-3)
    np.testing.assert_allclose(path_m, fan.group_path_m[some], rtol=2e-3)
    assert np.isinf(hop(layer, np.array(14e6), np.radians(60.0))[0])


def test_the_benchmarks_rays_match_traced_rays():
    ionosphere, height_m = world.Ionosphere(), np.arange(80e3, 300.1e3, 500.0)
    profile = Profile(height_m, np.sqrt(ionosphere.square_hz2(height_m)))
    frequency_hz, delay_s, _ = world.trace(ionosphere, "F", 1500e3, 1)
    for i in (30, 60, 90):
        rays = home(trace_fan(profile, frequency_hz[i]), 1500e3)
        assert min(abs(ray.delay_s - delay_s[i]) for ray in rays) < 3e-6


@pytest.mark.parametrize(("distance_m", "hops"), [(200e3, 1), (1500e3, 2), (7000e3, 3)])
def test_mirror_geometry_inverts(distance_m, hops):
    delay_s = mirror_delay_s(distance_m, 280e3, hops)
    assert mirror(np.array(delay_s), distance_m, hops)[0] == pytest.approx(280e3)
    assert mirror_distance_m(delay_s, 280e3, hops) == pytest.approx(distance_m)


def test_the_group_index_has_its_textbook_limits():
    x, y = np.array([0.1, 0.5, 0.9]), np.array(0.3)
    # Across the field, the O wave does not feel it.
    np.testing.assert_allclose(magnetic.o_group_index(x, y, 0.0), (1 - x) ** -0.5, rtol=1e-4)
    along = (1 - x * y / (2 * (1 + y) ** 2)) / np.sqrt(1 - x / (1 + y))
    np.testing.assert_allclose(magnetic.o_group_index(x, y, np.pi / 2), along, rtol=1e-4)


def test_inversion_recovers_a_parabola():
    share = np.linspace(0.15, 0.98, 80)
    virtual_m = 200e3 + 100e3 * share * np.arctanh(share)
    plasma_hz, height_m = invert(6e6 * share, virtual_m, 6e6, 1e6, 0.0)
    true_m = 300e3 - 100e3 * np.sqrt(1 - (plasma_hz / 6e6) ** 2)
    np.testing.assert_allclose(height_m, true_m, atol=3e3)
