"""Random oblique ionograms, with each echo's mode and each mode's MOF."""

from dataclasses import replace

import numpy as np

from benchmarks.scaling import world
from benchmarks.scaling.training import instrument
from benchmarks.scaling.training.case import Case, sounding_of
from benchmarks.scaling.training.instrument import Scene, label_of, mode_and_kind
from benchmarks.scaling.training.ionosphere import between, random_profile, wander
from propagation.scaling.canvas import Geometry
from propagation.scaling.classes import OBLIQUE, OTHER

_STYLES = {"spectrum": 0.64, "averaged": 0.08, "list": 0.08, "peaks": 0.2}
_LOW, _HIGH, _SCATTER, _PAST = range(4)
# While the echoes are drawn, the modes are numbered by the true distance, from these.
_FIRST = {"E": 2, "F": 10}
_HOP_COUNTS = {"E": 4, "F": 8}


def oblique_case(rng):
    distance_m = 150e3 * 100 ** rng.beta(2.1, 2)
    profile = random_profile(rng)
    while profile.height_m[-1] > 450e3:
        profile = random_profile(rng)
    offset_s = np.clip(rng.normal(0, 0.22e-3), -0.5e-3, 0.5e-3) * (rng.random() < 0.7)
    ground_s = distance_m / world.LIGHT_M_PER_S + offset_s
    scene, plain = _empty_scene(rng, ground_s), rng.random() < 0.12
    true = Geometry(ground_s, distance_m, True, True)
    rays, sporadic = _add_modes(scene, profile, true, offset_s, plain)
    style = rng.choice(list(_STYLES), p=list(_STYLES.values()))
    picture = instrument.observe(scene, style, 20e-6, plain)

    mode, kind = mode_and_kind(picture.label)
    clear = np.nan_to_num(picture.snr_db) > 7
    column, row = np.nonzero(clear & (mode > 0))
    brightest = (np.nan_to_num(picture.snr_db) > 7).sum(axis=0).argmax()
    first_s = np.quantile(scene.delay_s[row], 0.02) if len(row) else scene.delay_s[brightest]
    first_s += rng.normal(0, 0.06e-3) + rng.normal(-0.2e-3, 0.4e-3) * (rng.random() < 0.15)
    located, timed = rng.random() < 0.65, rng.random() < 0.82
    geometry = Geometry.of(first_s, distance_m if located else None, timed)
    counted_from = geometry if located or timed else true

    names, mofs_hz = np.full(32, OTHER), {}
    names[0], frequencies_hz = 0, dict.fromkeys(OBLIQUE.frequencies)
    for (layer, hops), (number, at_hz, at_db) in rays.items():
        name = f"{layer}+{max(hops - counted_from.fewest_hops(layer), 0)}"
        if name not in OBLIQUE.modes:
            continue
        names[number] = OBLIQUE.modes.index(name)
        shown = (at_db > picture.threshold_db) & (at_hz <= scene.frequency_hz[-1])
        seen = np.unique(column[(mode[column, row] == number) & (kind[column, row] != _PAST)])
        if len(seen) >= 5 and shown.any():
            frequencies_hz[name] = mofs_hz[f"{hops}{layer}"] = at_hz[shown].max()
    code = picture.code - picture.label + label_of(names[mode], kind)
    picture = replace(picture, code=code, label=code % 256)
    sounding = sounding_of(
        scene, picture, distance_m=distance_m if located else None, delay_is_relative=not timed
    )
    path = {
        "distance_m": distance_m,
        "delay_offset_s": offset_s,
        "fof2_hz": profile.fof2_hz,
        "hmf2_m": profile.height_m[-1],
    }
    return Case(sounding, picture, frequencies_hz, {"sporadic": sporadic}, geometry, mofs_hz, path)


def _empty_scene(rng, ground_s):
    low_hz, high_hz = (
        rng.choice([1e6, 2e6, 2e6, 4e6, 5e6]),
        rng.choice([20e6, 25e6, 30e6, 35e6, 45e6]),
    )
    step_hz = between(rng, 45e3, 160e3)
    if rng.random() < 0.14:
        # A radio that hears only part of the sweep.
        low_hz, step_hz = between(rng, 3e6, 16e6), between(rng, 20e3, 80e3)
        high_hz = low_hz + between(rng, 0.4e6, 10e6)
    first_s = 1.01 * ground_s - rng.uniform(0.4e-3, 1e-3)
    span_s = rng.uniform(4e-3, 9e-3) + 0.03 * ground_s
    delay_s = first_s + np.arange(0, span_s, max(between(rng, 10e-6, 30e-6), span_s / 520))
    return Scene(instrument.frequency_axis(low_hz, high_hz, step_hz), delay_s, rng)


def _add_modes(scene, profile, path, offset_s, plain):
    """Returns each mode's number, frequencies and levels, and whether there is sporadic E."""
    rng, gyro_hz = scene.rng, scene.rng.uniform(0.6e6, 1.5e6)
    level_db = rng.uniform(32, 55) if plain else 17 + 46 * rng.beta(1.8, 1.9)
    absorption = between(rng, 0.08, 1.1) * ((profile.foe_hz / 4e6) ** 4 + 0.02)
    hop_db, horizon_deg = rng.uniform(1, 11), between(rng, 1.5, 9)
    sent_hz = rng.choice([1e6, 1e6, 3e6, 5e6, 8e6]), rng.choice([50e6] * 5 + [20e6, 30e6])
    antenna_db = rng.uniform(0, 5) * wander(rng, 40, between(rng, 2, 10))
    antenna_db += rng.normal(-3, 6) * np.linspace(-0.5, 1.5, 40)
    x_db, high_db, pedersen_db = rng.normal(-1, 2.5), between(rng, 4, 20), between(rng, 10, 160)
    es_hz = between(rng, max(profile.foe_hz, 1.5e6), 8e6) * (rng.random() < 0.38)
    es_m, es_db = rng.uniform(96e3, 120e3), rng.uniform(-15, 3)
    if es_hz and rng.random() < 0.2:
        # Intense enough to cross a whole sweep.
        es_hz, absorption = rng.uniform(6e6, 13e6), absorption * rng.random() ** 2
    roughness = 0 if plain else rng.choice([0, rng.random(), rng.random()])
    if not plain and rng.random() < path.distance_m / 40e6:
        roughness = rng.uniform(0.9, 1.3)  # Long paths cross the auroral zone or the equator.
    layers_db = {"E": min(rng.normal(0, 8), 4), "F": -99 * (rng.random() < 0.06)}
    wave = rng.random() ** 3 * (not plain)
    if rng.random() < 0.05:
        level_db = -99

    def strength_db(at_hz, elevation, hops, more, sign):
        secant = 1 / np.sqrt(1 - (0.985 * np.cos(elevation)) ** 2)
        absorbed_db = 677 * absorption * secant / (((at_hz + sign * gyro_hz) / 1e6) ** 2 + 10)
        at_db = level_db - hops**0.8 * absorbed_db - more * hop_db + (sign < 0) * x_db
        at_db += 20 * np.log10(np.clip(np.degrees(elevation) / horizon_deg, 1e-3, 1))
        at_db += np.interp(at_hz, np.linspace(0, 45e6, 40), antenna_db)
        return at_db - 99 * ((at_hz < sent_hz[0]) | (at_hz > sent_hz[1]))

    rays = {}
    for layer, more, hops, o_hz, at_s, elevation, flat in _traces(rng, profile, path, es_hz, es_m):
        number, at_s = _FIRST[layer] + more, at_s + offset_s
        nose = int(o_hz.argmax())
        high = np.arange(len(o_hz)) > nose
        if layer == "F":
            # Waves in the layer fold the trace near its nose.
            o_hz = o_hz * (1 + 0.04 * wave * wander(rng, len(o_hz), between(rng, 3, 12)))
            at_s = at_s + 35e-6 * wave * wander(rng, len(o_hz), between(rng, 3, 12))
        own_db = es_db * (1 + more) - 6 * more if flat else layers_db[layer] + rng.normal(0, 2.5)
        own_db -= flat * rng.uniform(3, 35) * (o_hz / o_hz.max()) ** between(rng, 1.5, 8)
        slope = np.abs(np.gradient(at_s) / np.maximum(np.abs(np.gradient(o_hz)), 1))
        own_db -= high_db * np.log10(1 + high * slope / 0.15e-9)
        own_db -= high * (1 - o_hz / o_hz.max()) * pedersen_db
        own_db -= (np.gradient(at_s) < 0) * 12 * np.log10(1 + slope / 0.1e-9)
        shift_hz = gyro_hz * (0.3 + 0.7 * np.sin(elevation) ** 0.7) * rng.uniform(0.8, 1.1)
        for sign, at_hz in ((1, o_hz), (-1, shift_hz / 2 + np.hypot(o_hz, shift_hz / 2))):
            at_db = strength_db(at_hz, elevation, hops, more, sign) + own_db
            if at_db.max() < -3:
                continue
            # On a rough path the scatter can be as strong as the ray.
            drawn_db = at_db - 8 * roughness**3 * (layer == "F")
            scene.add_curve(at_hz, at_s, drawn_db, label_of(number, high.astype(int)))
            _, known_hz, known_db = rays.get((layer, hops), (0, [], []))
            rays[layer, hops] = number, np.append(known_hz, at_hz), np.append(known_db, at_db)
            if sign < 0 and roughness:
                _add_scatter(scene, number, at_hz, at_s, at_db, nose, roughness / (1 + flat), hops)
            if layer == "F" and es_hz and sign > 0 and more < 3 and rng.random() < 0.25:
                # Hops by sporadic E and F in turn.
                mixed_s = at_s + rng.uniform(0.12e-3, 0.35e-3) * (2000e3 / path.distance_m) ** 0.5
                mixed_hz = at_hz * rng.uniform(0.7, 0.9)
                mixed_db = np.interp(mixed_hz, np.sort(at_hz), at_db[at_hz.argsort()]) - 20 * high
                scene.add_curve(
                    mixed_hz, mixed_s, mixed_db - rng.uniform(8, 22), label_of(OTHER, 0)
                )
    for _ in range(rng.integers(1, 4) * (rng.random() < 0.15 and not plain)):
        delays_s = 1.03 * path.first_arrival_s + np.array([0.3e-3, 5e-3])
        scene.add_strays((3e6, 18e6), delays_s, level_db * rng.uniform(0.15, 0.5))
    return rays, bool(es_hz)


def _traces(rng, profile, path, es_hz, es_m):
    """Layer, hops over the fewest, hops, the O trace in three arrays, and whether it is flat."""
    height_m = profile.height_m
    e_top_m = np.interp(profile.foe_hz, profile.plasma_hz, height_m)
    apexes_m = {
        "E": height_m[0] + (e_top_m - height_m[0]) * np.linspace(0.15, 0.99, 16),
        "F": height_m[-1] - (height_m[-1] - e_top_m - 5e3) * np.linspace(1, 0.06, 56) ** 1.5,
    }
    for layer in ("E", "F") if profile.day else ("F",):
        count = min(_HOP_COUNTS[layer], 3 + rng.integers(3) + int(path.distance_m / 2500e3))
        hops = path.fewest_hops(layer) + np.arange(count)
        traced = world.home(profile, apexes_m[layer], path.distance_m / hops[:, None], 11)
        for more, (at_hz, path_m, elevation) in enumerate(zip(*traced, strict=True)):
            lands = np.flatnonzero(np.isfinite(path_m))
            if len(lands) < 5:
                continue
            # Each hop count meets the ionosphere at other places.
            scale = np.exp(rng.normal(0, 0.025 + 0.02 * np.log(hops[more])))
            at_s = hops[more] * path_m / world.LIGHT_M_PER_S
            at_s += rng.normal(0, 0.025) * (at_s - path.distance_m / world.LIGHT_M_PER_S)
            finer = np.linspace(lands[0], lands[-1], 2 * len(lands))
            curve = (np.interp(finer, lands, v[lands]) for v in (at_hz * scale, at_s, elevation))
            yield layer, more, hops[more], *curve, False
    for more in range(3) if es_hz else ():
        hops = path.fewest_hops("E") + more
        sheet = world.Ionosphere(foes_hz=es_hz * rng.uniform(0.8, 1) ** more, hes_m=es_m)
        at_hz, at_s, elevation = world.trace(sheet, "Es", path.distance_m, hops)
        if elevation[0] > 0:
            at_s = at_s + 12e-6 * rng.random() ** 2 * wander(rng, len(at_s), 12)
            yield "E", more, hops, at_hz, at_s, elevation, True


def _add_scatter(scene, number, at_hz, at_s, at_db, nose, roughness, hops):
    """Irregularities fill the nose, trail behind the low ray and carry on past the MOF."""
    rng, top_hz, label = scene.rng, at_hz[nose], label_of(number, _SCATTER)
    is_f = number >= _FIRST["F"]
    if is_f and rng.random() < roughness + 0.2:
        width = between(rng, 0.02, 0.2)
        for _ in range(int(3 + 14 * roughness)):
            later_s, gain_db = (
                rng.exponential(50e-6 * roughness),
                rng.normal(-14 + 9 * roughness, 3),
            )
            scale = 1 - rng.exponential(width / 2)
            scene.add_curve(at_hz * scale, at_s + later_s, at_db + gain_db, label)
    low = np.flatnonzero(at_hz[: nose + 1] >= np.maximum.accumulate(at_hz[: nose + 1]))
    if len(low) < 2:
        return
    step, decay_s = np.linspace(0.001, 1, 12), between(rng, 30e-6, 500e-6) * roughness * hops**0.4
    past_hz = top_hz * (1 + step * between(rng, 0.03, 0.45))
    edge_s = np.append(
        at_s[low], at_s[nose] + step * (past_hz[-1] / top_hz - 1) * rng.uniform(0, 4e-3)
    )
    tail_db = at_db[low] + rng.uniform(0, 20) * (at_hz[low] / top_hz - 1)
    tail_db = np.append(tail_db, tail_db[-1] - rng.uniform(3, 14) - step * rng.uniform(8, 25))
    tail_db += -24 + 21 * roughness + rng.normal(0, 3) - 8 * (not is_f)
    labels = np.append(np.full(len(low), label), np.full(12, label_of(number, _PAST)))
    band_hz, decay_s = np.append(at_hz[low], past_hz), decay_s + 10e-6
    rise = between(rng, 0.02, 0.3)
    scene.add_tail(band_hz, edge_s, tail_db, decay_s, labels, decay_s * rise)
    if is_f and rng.random() < 0.5:
        # Ground scatter from the side is weaker, and much later.
        far_db = tail_db - rng.uniform(6, 16)
        scene.add_tail(band_hz, edge_s, far_db, between(rng, 0.4e-3, 1.5e-3), labels, 50e-6)
