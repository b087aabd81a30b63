"""Random vertical ionograms, with what a person would read off them."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.scaling.training import instrument
from benchmarks.scaling.training.case import Case, sounding_of
from benchmarks.scaling.training.instrument import Scene, label_of, mode_and_kind
from benchmarks.scaling.training.ionosphere import FIELDS, between, random_profile, wander, wave_hz
from propagation.magnetic import gyrofrequency_hz
from propagation.scaling.classes import OTHER, VERTICAL

_S_PER_M = 2 / 299_792_458
_STYLES = {"spectrum": 0.25, "averaged": 0.22, "list": 0.13, "one bit": 0.25, "peaks": 0.03}
_STYLES["drawn"] = 1 - sum(_STYLES.values())
_MODE = {name: number for number, name in enumerate(VERTICAL.modes)}
_O, _X, _SPREAD = range(3)


def vertical_case(rng):
    style = rng.choice(list(_STYLES), p=list(_STYLES.values()))
    profile, field = random_profile(rng), FIELDS[rng.integers(len(FIELDS))]
    scene = _empty_scene(rng, profile, style)
    truth = {
        "fof2_hz": profile.fof2_hz,
        "fxf2_hz": wave_hz(profile.fof2_hz, field[0], "X"),
        "fof1_hz": profile.fof1_hz,
        "foe_hz": profile.foe_hz,
        "foes_hz": None,
    }
    o_m = profile.virtual_height_m(field, "O")
    cusp = _move_fof1_to_its_cusp(truth, profile, o_m)
    polarised = style != "drawn" and rng.random() < 0.1
    if style == "drawn":
        picture, spread = _drawn(scene, profile, o_m), False
    else:
        plain = rng.random() < 0.12
        spread = _add_echoes(scene, profile, field, truth, plain, polarised)
        picture = instrument.observe(scene, style, 32e-6, plain)
    sounding = sounding_of(scene, picture, receiver=_position(rng, field[0]))
    mode, kind = mode_and_kind(picture.label)
    if polarised:
        leak_db = rng.uniform(5, 40)
        o_db, x_db = (
            picture.snr_db - leak_db * ((mode > OTHER) & (kind == other)) for other in (_X, _O)
        )
        sounding = replace(sounding, snr_o_db=o_db, snr_x_db=x_db)
    _forget_what_does_not_show(truth, scene.frequency_hz, mode, picture, field[0])
    flags = {"spread_f": spread and bool(truth["fof2_hz"]), "f1_cusp": cusp}
    return Case(sounding, picture, truth, flags)


def _empty_scene(rng, profile, style):
    low_hz = rng.choice([0.5e6, 1e6, 1e6, 1.3e6, 1.6e6, 2e6])
    high_hz = max(rng.uniform(8e6, 21e6), profile.fof2_hz * rng.uniform(1.1, 1.4))
    if rng.random() < 0.08:
        # A radio that hears only part of the sweep.
        high_hz = max(profile.fof2_hz * rng.uniform(0.6, 1.2), low_hz + 0.5e6)
        low_hz = max(low_hz, high_hz - between(rng, 1e6, 12e6))
    step_hz, cell_s = between(rng, 20e3, 130e3), between(rng, 9e-6, 42e-6)
    if style == "drawn":
        step_hz, cell_s = rng.choice([25e3, 50e3, 50e3, 100e3]), rng.choice([17e-6, 33e-6])
    frequency_hz = instrument.frequency_axis(low_hz, high_hz, step_hz, rng.random() < 0.3)
    delay_s = np.arange(rng.uniform(0.4e-3, 0.66e-3), rng.uniform(4e-3, 7.3e-3), cell_s)
    return Scene(frequency_hz, delay_s[delay_s < 6.4e-3], rng)


def _move_fof1_to_its_cusp(truth, profile, o_m):
    if not profile.fof1_hz:
        return False
    near = np.flatnonzero(np.abs(np.log(profile.plasma_hz / profile.fof1_hz)) < 0.09)
    fall_m = o_m[near] - np.minimum.accumulate(o_m[near][::-1])[::-1]
    if cusp := fall_m.max() > 3e3:
        truth["fof1_hz"] = profile.plasma_hz[near[fall_m.argmax()]]
    return cusp


def _add_echoes(scene, profile, field, truth, plain, polarised):
    """Returns whether the F trace is spread."""
    rng, plasma_hz, gyro_hz = scene.rng, profile.plasma_hz, field[0]
    level_db = rng.uniform(30, 55) if plain else 14 + 42 * rng.beta(1.6, 1.9)
    absorption_db = between(rng, 10, 300) * (profile.foe_hz / 3e6) ** 2 + rng.uniform(0, 25)
    cutoff_hz, tilt_db = between(rng, 0.7e6, 2.2e6), rng.normal(0, 5)
    ripple_db = rng.uniform(0, 5) * wander(rng, 40, between(rng, 2, 8))
    waves_db = {"O": 0, "X": rng.normal(-2, 4)}
    if polarised and rng.random() < 0.3:
        waves_db["O"] = -99
    elif rng.random() < 0.17:
        waves_db["X"] = rng.choice([-99, -99, rng.uniform(-25, -10)])
    elif rng.random() < 0.12:
        waves_db = {"O": rng.uniform(-16, -4), "X": 0}

    def strength_db(at_hz, wave, hops=1):
        sign = 1 if wave == "O" else -1
        absorbed_db = absorption_db / (((at_hz + sign * gyro_hz) / 1e6) ** 2 + 2)
        antenna_db = tilt_db * np.log(at_hz / 4e6) - 10 * np.log10(1 + (cutoff_hz / at_hz) ** 10)
        antenna_db += np.interp(at_hz, np.linspace(0, 20e6, 40), ripple_db)
        return level_db + waves_db[wave] + antenna_db - hops * absorbed_db

    hop_db, retarded_db_per_m = rng.uniform(3, 22), between(rng, 1e-5, 16e-5)
    es_m, blanket_hz = _add_sporadic_e(scene, profile, gyro_hz, truth, strength_db, hop_db)
    f_db = -99 if rng.random() < 0.07 else 0
    e_db = min(rng.normal(0, 10), 6)
    spread = rng.choice(["", "frequency", "range", "both"], p=(0.76, 0.08, 0.09, 0.07))
    spread = "" if plain else spread
    in_e, scatter_db = plasma_hz <= profile.foe_hz, rng.uniform(-40, -12) - 99 * plain
    widths = between(rng, 0.02, 0.15), between(rng, 0.08e-3, 0.9e-3)
    spread_db, drowned_db = rng.uniform(-14, -2), min(rng.normal(8, 10), 0) * bool(spread)
    # Tilts give more images of the trace, from the side.
    images = rng.normal((1, 15e3, -9), (0.035, 20e3, 5), (rng.choice([0] * 6 + [1, 2]), 3))
    images = (1, 0, 0) + (images - (1, 0, 0)) * rng.uniform(0.3, 1)
    thinned = np.flatnonzero(
        (np.arange(len(in_e))[::-1] % 3 == 0) | (plasma_hz > 0.95 * plasma_hz[-1])
    )
    for wave, kind in (("O", _O), ("X", _X)):
        at_hz, at_m = wave_hz(plasma_hz, gyro_hz, wave), profile.virtual_height_m(field, wave)
        loss_db = retarded_db_per_m * np.maximum(at_m - 1.15 * profile.height_m, 0)
        loss_db *= between(rng, 0.6, 1.7)
        loss_db += 40 * np.clip((blanket_hz - plasma_hz) / 0.3e6, 0, 2)
        for hops in (1, 2, 3, 4):
            at_db = strength_db(at_hz, wave, hops) - hops * loss_db - (hops - 1) * hop_db
            if profile.day and hops < 3:
                e_trace = at_hz[in_e], hops * at_m[in_e] * _S_PER_M, (at_db + e_db - loss_db)[in_e]
                scene.add_curve(*e_trace, label_of(_MODE[f"{hops}E"], kind))
            # The low ends of the F trace, near foE, need every point.
            f = np.flatnonzero(~in_e)
            f = np.union1d(f[:20], thinned[thinned > f[0]])
            f_hz, f_s, trace_db = at_hz[f], hops * at_m[f] * _S_PER_M, at_db[f] + f_db
            if trace_db.max() < 0 or f_s.min() > scene.delay_s[-1]:
                continue
            mode = _MODE.get(f"{hops}F", OTHER)
            scene.add_curve(f_hz, f_s, trace_db + drowned_db, label_of(mode, kind))
            fuzz = label_of(mode, _SPREAD)
            for scale, later_m, gain_db in images if not plain else ():
                scene.add_curve(
                    f_hz * scale, f_s + abs(later_m) * _S_PER_M, trace_db + gain_db, fuzz
                )
            if spread in ("frequency", "both") and hops < 3:
                for scale in rng.normal(0.6, 0.6, 12 // hops) * widths[0]:
                    later_s, gain_db = rng.exponential(60e-6), spread_db + rng.normal(-2, 3)
                    scene.add_curve(f_hz * (1 + scale), f_s + later_s, trace_db + gain_db, fuzz)
            if spread in ("range", "both") and hops < 3:
                edge_s = np.minimum(f_s, f_s.min() + rng.uniform(0.2e-3, 2e-3))
                further_hz = f_hz * (1 + np.linspace(0, 2 * widths[0], len(f)))
                scene.add_tail(further_hz, edge_s, trace_db + spread_db, widths[1], fuzz, 40e-6)
            elif hops < 3:
                # The ground scatters the second hop, so that is rougher than the first.
                tail_db = trace_db + scatter_db + 10 * (hops - 1)
                scene.add_tail(f_hz, f_s, tail_db, hops**2 * between(rng, 15e-6, 90e-6), fuzz)
            if es_m and hops < 3 and rng.random() < 0.5:
                # Echoes that bounce off sporadic E as well.
                mixed_db = trace_db - rng.uniform(8, 25) - 99 * (f_hz > truth["foes_hz"])
                mixed_s = f_s + (3 - 2 * hops) * es_m * _S_PER_M
                scene.add_curve(f_hz, mixed_s, mixed_db, label_of(OTHER, 0))
    for _ in range(rng.integers(1, 6) * (rng.random() < 0.22 and not plain)):
        scene.add_strays((1.5e6, 9e6), (1.2e-3, 4.5e-3), level_db * rng.uniform(0.2, 0.7))
    for _ in range(rng.integers(1, 4) * (rng.random() < 0.08 + 0.25 * bool(spread) and not plain)):
        band_hz = np.array([1, 2]) * truth["fxf2_hz"]
        scene.add_strays(band_hz, (2e-3, 3.6e-3), level_db * rng.uniform(0.3, 0.7))
    if rng.random() < 0.12 and not plain:
        scene.add_strays((2e6, 15e6), (0.55e-3, 0.7e-3), rng.uniform(5, 18))
    return bool(spread)


def _add_sporadic_e(scene, profile, gyro_hz, truth, strength_db, hop_db):
    """Returns its height, and the frequency under which it hides the layers above."""
    rng = scene.rng
    if rng.random() > 0.5:
        return None, 0.0
    lowest_hz = max(1.03 * profile.foe_hz, 1.5e6)
    truth["foes_hz"] = top_hz = lowest_hz * (16e6 / lowest_hz) ** rng.beta(1, 3.3)
    plasma_hz, height_m = np.geomspace(0.7e6, top_hz, 120), rng.uniform(92e3, 125e3)
    at_m = height_m + 2e3 * rng.random() * wander(rng, 120, 25)
    own_db = rng.normal(2, 4) - rng.uniform(0, 25) * (plasma_hz / top_hz) ** between(rng, 2, 12)
    if profile.day and rng.random() < 0.55:
        # Above the regular layer, which holds its echo back near foE.
        over = np.maximum(plasma_hz / profile.foe_hz - 1, 0)
        at_m += rng.uniform(3e3, 25e3) + between(rng, 1e3, 9e3) / np.sqrt(over + 0.01)
        own_db -= 99 * (over == 0)
    auroral, hop_db = rng.random() < 0.2, 0.7 * hop_db + rng.uniform(0, 18) * profile.day
    decay_s = between(rng, 60e-6, 450e-6) if auroral else between(rng, 8e-6, 50e-6)
    tail_db = rng.uniform(-8, 0) if auroral else rng.uniform(-35, -4)
    for wave, kind in (("O", _O), ("X", _X)):
        at_hz = wave_hz(plasma_hz, gyro_hz, wave)
        for hops in range(1, 6):
            mode = _MODE["1Es"] if hops == 1 else _MODE.get(f"{hops}E", OTHER)
            at_db = strength_db(at_hz, wave, hops) + hops * own_db - (hops - 1) * hop_db
            at_s = hops * at_m * _S_PER_M
            scene.add_curve(at_hz, at_s, at_db, label_of(mode, kind))
            if hops == 1:
                fuzz = label_of(mode, _SPREAD)
                scene.add_tail(at_hz, at_s, at_db + tail_db, decay_s, fuzz, streaks=1.2 * auroral)
    blankets = rng.random() < (0.7 if auroral else 0.5)
    return height_m, top_hz * rng.uniform(0.5, 1) * blankets + 20e6 * (
        auroral and rng.random() < 0.4
    )


def _drawn(scene, profile, o_m):
    """The O trace as an autoscaler draws it: one echo to a column, in straightened pieces."""
    rng, at_hz = scene.rng, scene.frequency_hz
    at_m = np.interp(at_hz, profile.plasma_hz, o_m)
    in_e = at_hz <= profile.foe_hz
    shown = (at_hz <= profile.fof2_hz * (1 - 0.015 * rng.random() ** 2)) & (
        at_hz > between(rng, 0.9e6, 2.4e6)
    )
    shown &= ~in_e | (profile.day and rng.random() < 0.85)
    shown &= in_e | (at_hz > profile.foe_hz * (1 + 0.35 * rng.random() ** 3))
    pieces = [~in_e]
    if profile.fof1_hz:
        joint_hz = profile.fof1_hz * rng.uniform(0.88, 1.01)
        pieces = [~in_e & (at_hz <= joint_hz), at_hz > joint_hz]
    for number, piece in enumerate(pieces):
        later = piece & shown & (at_hz > (profile.fof1_hz or 0) * number)
        if later.any() and rng.random() < 0.75:
            lowest = np.flatnonzero(later)[at_m[later].argmin()]
            early = piece & (at_hz < at_hz[lowest])
            at_m[early] = at_m[lowest] + rng.uniform(0, 0.2) * (at_m[early] - at_m[lowest])
    if profile.fof1_hz and rng.random() < 0.5:
        at_m[pieces[1]] += rng.uniform(0, 45e3)
    at_m += 4e3 * rng.random() * wander(rng, len(at_m), between(rng, 2, 10))
    row = np.searchsorted(scene.delay_s, at_m * _S_PER_M)
    column = np.flatnonzero(shown & (row < len(scene.delay_s)))
    label = np.zeros((len(at_hz), len(scene.delay_s)), np.int32)
    label[column, row[column]] = label_of(np.where(in_e, _MODE["1E"], _MODE["1F"]), _O)[column]
    snr_db = np.where(label > 0, rng.uniform(12, 35), np.nan).astype(np.float32)
    return instrument.Picture(snr_db, label, label, 0.0)


def _position(rng, gyro_hz):
    """A place where the field is about this strong; now and then none, or a wrong one."""
    if rng.random() < 0.2:
        return None
    places, fields_hz = _places()
    wanted_hz = gyro_hz * np.exp(rng.normal(0, 0.3 if rng.random() < 0.1 else 0.06))
    return places[np.abs(fields_hz - wanted_hz).argmin()]


@cache
def _places():
    places = [(latitude, east) for latitude in range(-70, 71, 4) for east in (-60, 120)]
    return places, np.array([gyrofrequency_hz(place) for place in places])


def _forget_what_does_not_show(truth, frequency_hz, mode, picture, gyro_hz):
    clear = np.nan_to_num(picture.snr_db) > 6

    def seen(name, low_hz=0.0, high_hz=np.inf):
        band = (frequency_hz > low_hz) & (frequency_hz < high_hz)
        return np.count_nonzero(((mode[band] == _MODE[name]) & clear[band]).any(axis=1))

    if seen("1F") < 4:
        truth["fof2_hz"] = truth["fxf2_hz"] = None
    if f1_hz := truth["fof1_hz"]:
        below, above = seen("1F", 0.8 * f1_hz, f1_hz), seen("1F", f1_hz, 1.3 * f1_hz)
        truth["fof1_hz"] = f1_hz if below >= 2 and above >= 1 else None
    e_hz = truth["foe_hz"]
    by_e = seen("1E", 0.8 * e_hz, wave_hz(e_hz, gyro_hz, "X")) >= 2
    truth["foe_hz"] = e_hz if by_e else None
    if seen("1Es", e_hz) < 3:
        truth["foes_hz"] = None
