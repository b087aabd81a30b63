"""Scaled values of plain simulated ionograms, of a kind that the networks are not trained on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.scaling import marking, pictures
from benchmarks.scaling.world import Ionosphere, trace
from receiver.ionogram import Ionogram, Variable
from receiver.network.frames import strict_json
from receiver.scaling.reading import scale

DAY = Ionosphere(fof2_hz=8e6, hmf2_m=280e3, foe_hz=3e6)
NIGHT = Ionosphere(fof2_hz=5e6, hmf2_m=330e3, foes_hz=5e6)


@cache
def path(world=NIGHT, located=True, distance_m=1400e3):
    return pictures.oblique_case(1, world, distance_m, located, -0.3e-3, plain=True)


@cache
def overhead(world=DAY):
    return pictures.vertical_case(1, world, plain=True)


def modes_of(values):
    return {mode["name"]: mode for mode in values["modes"]}


def altered(ionogram, columns=slice(None), snr_db=None, later_s=0.0, **attributes):
    snr_db = ionogram.snr_db if snr_db is None else snr_db
    axes = ionogram.frequency_hz[columns], ionogram.delay_s + later_s
    return pictures.ionogram_of(*axes, snr_db[columns], **(ionogram.attributes | attributes))


@pytest.mark.parametrize(
    "case", [(NIGHT, True), (NIGHT, False), (DAY, True), (NIGHT, True, 5000e3)], ids=str
)
def test_oblique_modes_are_named_with_their_mof(case):
    case = path(*case)
    modes, true_hz = modes_of(scale(case.ionogram)), case.visible()
    names = sorted(name for name in true_hz if name.endswith("F"))[:2]
    for name in [*names, min(name for name in true_hz if name.endswith("E"))]:
        assert modes[name]["mof_hz"] == pytest.approx(true_hz[name], rel=0.02)


def test_a_long_daytime_path_keeps_its_hop_counts_and_e_high_rays():
    case = path(DAY, True, 5300e3)
    given = marking.names_given(case, scale(case.ionogram))
    assert {name[-1] for name in given} == {"E", "F"}
    assert list(given.values()) == list(given)


def test_specks_all_over_the_picture_make_no_trace():
    ionogram, rng = overhead().ionogram, np.random.default_rng(0)
    shape = ionogram.snr_db.shape
    specks_db = np.where(rng.random(shape) < 0.004, rng.uniform(12, 22, shape), -99)
    values = scale(altered(ionogram, snr_db=np.maximum(ionogram.snr_db, specks_db)))
    assert values["fof2_hz"] == pytest.approx(8e6, abs=0.2e6)
    assert values["mof_hz"] < 9e6


def test_sporadic_e_is_followed_across_a_fade():
    ionogram = path().ionogram
    snr_db = np.where(ionogram.snr_db > 13, ionogram.snr_db, np.nan)
    at_hz = ionogram.frequency_hz
    snr_db[(at_hz > 19e6) & (at_hz < 20.2e6) | (at_hz > 20.35e6)] = np.nan
    modes = modes_of(scale(altered(ionogram, snr_db=snr_db)))
    assert modes["1E"]["mof_hz"] == pytest.approx(20.3e6, abs=0.1e6)


def test_sporadic_e_across_nearly_the_whole_sweep_is_no_instrument_line():
    frequency_hz, delay_s = np.arange(2e6, 30e6, 50e3), np.arange(4e-3, 9e-3, 10e-6)
    line = np.array([(column, 4.77e-3, 35) for column in range(530)])
    snr_db = pictures.paint(
        frequency_hz, delay_s, {"1E": line}, np.random.default_rng(0), interference=False
    )
    values = scale(pictures.ionogram_of(frequency_hz, delay_s, snr_db, "oblique", 1400e3))
    assert modes_of(values)["1E"]["mof_hz"] == pytest.approx(frequency_hz[529], abs=0.1e6)


def test_the_path_and_its_layer_are_recovered():
    values = scale(path().ionogram)
    assert values["fof2_hz"] == pytest.approx(NIGHT.fof2_hz, rel=0.05)
    assert values["hmf2_m"] == pytest.approx(NIGHT.hmf2_m, abs=40e3)
    assert max(values["equivalent_vertical"]["frequency_hz"]) == pytest.approx(5e6, rel=0.06)
    modes = modes_of(values)
    assert modes["1E"]["sporadic"]
    assert not modes_of(scale(path(DAY).ionogram))["1E"]["sporadic"]
    true_deg = np.degrees(trace(NIGHT, "Es", 1400e3, 1)[2][0])
    assert modes["1E"]["elevation_deg"] == pytest.approx(true_deg, abs=1.5)
    kinds = {(t["ray"], t["polarisation"]) for t in modes["1F"]["traces"]}
    assert {("low", "O"), ("low", "X"), ("high", "O"), ("high", "X")} <= kinds
    assert scale(path(located=False).ionogram)["distance_m"] == pytest.approx(1400e3, abs=150e3)


def test_delays_are_finer_than_a_cell():
    case = path()
    longest = max(modes_of(scale(case.ionogram))["1E"]["traces"], key=lambda t: len(t["delay_s"]))
    errors_s = np.array(longest["delay_s"]) - case.rays["1E"][0, 1]
    assert np.median(np.abs(errors_s)) < 0.1 * np.diff(case.ionogram.delay_s)[0]


@pytest.mark.parametrize("letter", ["D", "C"])
def test_failure_16_a_cut_trace_is_a_bound(letter):
    ionogram = path().ionogram
    lost = (ionogram.frequency_hz > 9e6) & (ionogram.frequency_hz < 25e6)
    if letter == "D":
        ionogram = altered(ionogram, ionogram.frequency_hz <= 9e6)
    else:
        ionogram = altered(ionogram, snr_db=np.where(lost[:, None], np.nan, ionogram.snr_db))
    values = scale(ionogram)
    for owner in (values, modes_of(values)["1F"]):
        quality = owner["quality"]["mof_hz"]
        assert (owner["mof_hz"], quality["qualifier"], quality["descriptor"]) == (None, "D", letter)
        assert quality["at_least"] == pytest.approx(9e6, abs=0.2e6)
    assert modes_of(values)["3F"]["mof_hz"] < 8e6


def test_failure_16_a_second_hop_is_not_read_as_a_high_layer():
    ionogram = overhead().ionogram
    # Louder than the first hop, as a fade of that can make it.
    later = ionogram.delay_s > 3e-3
    louder_db = np.where(later & (ionogram.snr_db > 12), ionogram.snr_db + 25, ionogram.snr_db)
    values = scale(altered(ionogram, snr_db=louder_db))
    assert values["hmf2_m"] == pytest.approx(DAY.hmf2_m, abs=25e3)
    modes = modes_of(values)
    assert modes["2F"]["min_delay_s"] == pytest.approx(2 * modes["1F"]["min_delay_s"], rel=0.05)


def test_failure_17_an_early_transmitter_is_not_faster_than_light():
    values = scale(path().ionogram)
    assert modes_of(values)["1E"]["min_delay_s"] < 1400e3 / 299_792_458
    assert values["delay_offset_s"] == pytest.approx(-0.3e-3, abs=40e-6)
    assert {"1E", "1F", "2F"} <= set(modes_of(values))


def test_relative_delays_still_give_the_band():
    case = path(located=False)
    values = scale(altered(case.ionogram, later_s=-5e-3, delay_is_relative=1))
    assert values["mof_hz"] == pytest.approx(max(case.visible().values()), rel=0.02)
    assert modes_of(values)["1F"]["mof_hz"] == pytest.approx(case.visible()["1F"], rel=0.02)
    assert values["distance_m"] is values["fof2_hz"] is values["modes"][0]["elevation_deg"] is None


def test_echoes_that_precede_their_sweep_get_no_name():
    case = path(located=False)
    values = scale(altered(case.ionogram, later_s=-20e-3))
    assert {mode["name"] for mode in values["modes"]} == {"unknown"}
    assert values["mof_hz"] == pytest.approx(max(case.visible().values()), rel=0.02)


def test_other_routes_and_strange_traces_are_kept_apart():
    frequency_hz, delay_s = np.arange(4e6, 22e6, 100e3), np.arange(4e-3, 150e-3, 50e-6)
    rng = np.random.default_rng(0)
    rays = pictures.rays_of(replace(NIGHT, foes_hz=0), 1400e3, frequency_hz, 45, rng)
    for at_s, first in ((20e-3, 20), (133e-3, 100), (143e-3, 120)):
        rays[f"at {at_s}"] = np.array([(column, at_s, 25) for column in range(first, first + 30)])
    snr_db = pictures.paint(frequency_hz, delay_s, rays, rng, interference=False)
    values = scale(pictures.ionogram_of(frequency_hz, delay_s, snr_db, "oblique", 1400e3))
    others = {m["route"]: m["min_delay_s"] for m in values["modes"] if m["name"] == "unknown"}
    expected = {"direct": 20e-3, "long_path": 133e-3, "round_the_world": 143e-3}
    assert others == pytest.approx(expected, abs=0.1e-3)
    assert values["mof_hz"] == modes_of(values)["1F"]["mof_hz"]


def test_vertical_characteristics():
    values = scale(overhead().ionogram)
    assert values["fof2_hz"] == pytest.approx(8e6, abs=0.06e6)
    assert values["fxf2_hz"] == pytest.approx(0.6e6 + np.hypot(8e6, 0.6e6), abs=0.08e6)
    assert values["foe_hz"] == pytest.approx(3e6, abs=0.1e6)
    assert values["hmf2_m"] == pytest.approx(280e3, abs=25e3)
    assert (values["foes_hz"], values["fof1_hz"], values["spread_f"]) == (None, None, False)
    _, true_s, _ = trace(DAY, "F", 0, 1)
    assert values["h_f_m"] == pytest.approx(np.nanmin(true_s) * 1.499e8, abs=6e3)
    assert values["muf3000_hz"] == pytest.approx(_mof_hz(DAY, 3000e3), rel=0.04)
    assert values["m3000f2"] == pytest.approx(values["muf3000_hz"] / values["fof2_hz"], rel=0.002)
    assert values["profile"]["electron_density_per_m3"][-1] == pytest.approx(7.94e11, rel=0.02)
    assert {"1E", "1F", "2F"} <= set(modes_of(values))


def _mof_hz(world, distance_m):
    frequency_hz, delay_s, _ = trace(world, "F", distance_m, 1)
    return frequency_hz[np.isfinite(delay_s)].max()


def test_f1_and_sporadic_e():
    values = scale(overhead(replace(DAY, fof1_hz=5e6, hmf2_m=320e3, foes_hz=6e6)).ionogram)
    assert values["fof1_hz"] == pytest.approx(5e6, abs=0.15e6)
    assert values["foes_hz"] == pytest.approx(6e6, abs=0.2e6)
    assert values["fof2_hz"] == pytest.approx(8e6, abs=0.1e6)


def test_a_sweep_that_ends_under_the_cusp_gives_no_fof2():
    ionogram = overhead().ionogram
    values = scale(altered(ionogram, ionogram.frequency_hz < 6.5e6))
    assert values["fof2_hz"] is values["muf3000_hz"] is values["profile"] is None
    assert 5.5e6 < values["quality"]["fof2_hz"]["at_least"] < 6.5e6


def test_crossed_antennas_tell_a_lone_x_trace():
    frequency_hz, delay_s = np.arange(1e6, 12e6, 25e3), np.arange(0.3e-3, 5e-3, 10e-6)
    o_hz, o_s, _ = trace(NIGHT, "F", 0, 1)
    x_hz = 0.6e6 + np.hypot(o_hz, 0.6e6)
    column = np.flatnonzero((frequency_hz > 2.5e6) & (frequency_hz < x_hz[-1]))
    rays = np.column_stack([column, np.interp(frequency_hz[column], x_hz, o_s), 30 + 0 * column])
    rng = np.random.default_rng(0)
    x_db, o_db = (
        pictures.paint(frequency_hz, delay_s, r, rng, 0, False) for r in ({"x": rays}, {})
    )
    plain = pictures.ionogram_of(frequency_hz, delay_s, x_db, "vertical")
    waves = {"snr_o_db": o_db, "snr_x_db": x_db}
    waves = {name: Variable(("frequency_hz", "delay_s"), snr_db) for name, snr_db in waves.items()}
    values = scale(Ionogram(plain.attributes, plain.variables | waves))
    assert values["fof2_hz"] == pytest.approx(5e6, abs=0.2e6)
    assert values["quality"]["fof2_hz"]["qualifier"] == "J"


def test_backscatter_gives_skip_distance_and_muf():
    case, skip_m = pictures.backscatter_case(1, DAY)
    values = scale(case.ionogram)
    edge, table = values["leading_edge"], values["muf_by_distance"]
    found_m = np.interp(16e6, edge["frequency_hz"], edge["skip_distance_m"])
    assert found_m == pytest.approx(np.interp(16e6, case.ionogram.frequency_hz, skip_m), rel=0.05)
    muf_hz = table["muf_hz"][table["distance_m"].index(2000e3)]
    assert muf_hz == pytest.approx(_mof_hz(DAY, 2000e3), rel=0.04)


def test_noise_interference_and_lines_give_nothing():
    for seed in range(8):
        values = scale(pictures.empty_ionogram(seed))
        assert (values["modes"], values["mof_hz"], values["fof2_hz"]) == ([], None, None)


@pytest.mark.parametrize("mode", ["oblique", "vertical", "backscatter"])
@pytest.mark.filterwarnings("error")
def test_odd_pictures_are_scaled_without_complaint(mode):
    rng = np.random.default_rng(0)
    for shape in [(1, 1), (1, 40), (40, 1), (3, 3), (12, 60)]:
        axes = 5e6 + 1e5 * np.arange(shape[0]), 1e-3 + 5e-5 * np.arange(shape[1])
        line = np.where(np.arange(shape[1]) == shape[1] // 2, 40.0, rng.normal(0, 2, shape))
        wild = rng.choice([np.nan, np.inf, -np.inf, 0, 1e30, 30], shape)
        for snr_db in (
            np.full(shape, np.nan),
            np.full(shape, -np.inf),
            np.zeros(shape),
            line,
            wild,
        ):
            values = scale(pictures.ionogram_of(*axes, snr_db, mode))
            assert 0 <= values["confidence"] <= 1
            assert bool(values["modes"]) <= (snr_db is line or snr_db is wild)
            strict_json(values)


def test_sporadic_e_across_the_whole_sweep_gives_a_bound():
    frequency_hz, delay_s = np.arange(4e6, 30e6, 50e3), np.arange(4e-3, 9e-3, 10e-6)
    # By a mirror at 105 km.
    line = np.array([(column, 4.76e-3, 35) for column in range(len(frequency_hz))])
    snr_db = pictures.paint(frequency_hz, delay_s, {"1E": line}, np.random.default_rng(0))
    values = scale(pictures.ionogram_of(frequency_hz, delay_s, snr_db, "oblique", 1400e3))
    assert modes_of(values)["1E"]["quality"]["mof_hz"]["at_least"] > 29.8e6


def test_scatter_and_a_stray_echo_leave_the_nose_where_it_is():
    case, rng = path(replace(NIGHT, foes_hz=0)), np.random.default_rng(0)
    ionogram, true_hz = case.ionogram, case.visible()
    frequency_hz, delay_s = ionogram.frequency_hz[:, None], ionogram.delay_s
    nose_s = case.rays["1F"][case.rays["1F"][:, 0].argmax(), 1]
    late_s, past = delay_s - nose_s, frequency_hz / true_hz["1F"] - 1
    mean = 100 * np.exp(-np.abs(past) / 0.08 - np.abs(late_s) / 0.4e-3) * (late_s > 0)
    power = 10 ** (ionogram.snr_db / 10) + rng.exponential(mean)
    power[np.abs(past - 0.3).argmin(), np.abs(late_s).argmin()] = 1e3
    mode = modes_of(scale(altered(ionogram, snr_db=10 * np.log10(power))))["1F"]
    assert mode["mof_hz"] == pytest.approx(true_hz["1F"], abs=0.4e6)
    assert 1.08 < mode["scatter_mof_hz"] / true_hz["1F"] < 1.35


def test_one_bit_on_a_logarithmic_axis():
    ionogram = overhead().ionogram
    columns = np.unique(np.searchsorted(ionogram.frequency_hz, np.geomspace(1e6, 15e6, 250)))
    values = scale(altered(ionogram, columns, np.where(ionogram.snr_db > 15, 20.0, np.nan)))
    assert values["fof2_hz"] == pytest.approx(8e6, abs=0.15e6)


def test_an_instrument_line_does_not_cut_off_the_cusp():
    ionogram = overhead().ionogram
    line_db = np.where(np.abs(ionogram.delay_s - 2.4e-3) < 25e-6, 40, -99)
    values = scale(altered(ionogram, snr_db=np.maximum(ionogram.snr_db, line_db)))
    assert values["fof2_hz"] == pytest.approx(8e6, abs=0.1e6)
    assert values["mof_hz"] < 9e6


@pytest.mark.parametrize("columns", [1, 4])
def test_a_strip_gives_bounds_and_no_name(columns):
    ionogram = path().ionogram
    first = np.searchsorted(ionogram.frequency_hz, 18e6)
    values = scale(altered(ionogram, slice(first, first + columns)))
    (mode,) = values["modes"]
    assert (mode["name"], values["mof_hz"]) == ("unknown", None)
    assert values["quality"]["mof_hz"]["at_least"] >= 18e6
    assert mode["min_delay_s"] == pytest.approx(path().rays["1E"][0, 1], abs=10e-6)


def test_a_ray_that_never_fades_is_no_instrument_line():
    frequency_hz, delay_s = np.arange(5e6, 25e6, 1e5), np.arange(6.7e-3, 9.7e-3, 10e-6)
    power = np.random.default_rng(0).exponential(size=(len(frequency_hz), len(delay_s)))
    below = np.flatnonzero(frequency_hz < 18e6)
    power[
        below, np.searchsorted(delay_s, 7.04e-3 + 0.23e-3 * (frequency_hz[below] / 18e6) ** 8)
    ] = 1e3
    values = scale(
        pictures.ionogram_of(frequency_hz, delay_s, 10 * np.log10(power), "oblique", 2e6)
    )
    assert [mode["name"] for mode in values["modes"]] == ["1F"]
    assert values["mof_hz"] == pytest.approx(17.9e6, abs=0.2e6)
