"""The scaler's formulae, against closed forms and the separate ray tracer."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.scaling import world
from benchmarks.scaling.training.ionosphere import PLASMA_HZ
from benchmarks.scaling.training.ionosphere import Profile as SlabProfile
from propagation import magnetic
from propagation.geometry import mirror_delay_s
from propagation.layers import Layer, Profile
from propagation.parabolic import hop
from propagation.rays import home, trace_fan
from propagation.scaling.equivalent import mirror
from propagation.scaling.inversion import invert
from propagation.scaling.network import NumpyOperations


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


@pytest.mark.parametrize("place", [(-36.6, -72.0), (-12.0, -76.9), (69.6, 19.2), (40.0, 116.3)])
def test_the_field_matches_the_whole_of_igrf(place):
    import PyIRI
    from PyIRI.igrf_library import inclination

    latitude, longitude = (np.array([degrees]) for degrees in place)
    dip_deg, *_, total_nt = inclination(
        PyIRI.coeff_dir, 2020.0, longitude, latitude, 300.0, only_inc=False
    )
    assert magnetic.dip_deg(place) == pytest.approx(dip_deg[0], abs=4)
    assert magnetic.gyrofrequency_hz(place) == pytest.approx(28 * total_nt[0], rel=0.05)


def test_the_training_traces_match_a_parabolas_closed_form():
    plasma_hz = PLASMA_HZ[PLASMA_HZ <= 6e6]
    share = plasma_hz / plasma_hz[-1]
    profile = SlabProfile(np.diff(300e3 - 100e3 * np.sqrt(1 - share**2), prepend=0), 0, None, False)
    # Across the field the O wave does not feel it.
    virtual_m, under = profile.virtual_height_m((1e6, 0), "O"), share < 0.97
    closed_m = 200e3 + 100e3 * share[under] * np.arctanh(share[under])
    np.testing.assert_allclose(virtual_m[under], closed_m, atol=2e3)


def test_the_networks_layers_are_convolutions():
    rng = np.random.default_rng(0)
    x, kernel = rng.normal(size=(1, 8, 6, 2)), rng.normal(size=(3, 3, 2))
    operations = NumpyOperations({"a": kernel.reshape(1, -1), "a.bias": np.ones(1)})
    expected = signal.correlate(np.pad(x[0], ((1, 1), (1, 1), (0, 0))), kernel, "valid") + 1
    found = operations.layer("a", x, 1, (3, 3), stride=2)
    np.testing.assert_allclose(found[0], np.maximum(expected[::2, ::2], 0))
