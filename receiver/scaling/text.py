"""Scaled values for people: MHz, ms and km."""

from receiver.scaling.stored import Values, value_or_bound

LABELS = {
    "mof_hz": "MOF",
    "scatter_mof_hz": "scatter to",
    "lof_hz": "LOF",
    "fof2_hz": "foF2",
    "fxf2_hz": "fxF2",
    "fof1_hz": "foF1",
    "foe_hz": "foE",
    "foes_hz": "foEs",
    "fmin_hz": "fmin",
    "h_f_m": "h'F",
    "h_e_m": "h'E",
    "h_es_m": "h'Es",
    "hmf2_m": "hmF2",
    "m3000f2": "M(3000)F2",
    "muf3000_hz": "MUF(3000)",
    "min_delay_s": "delay",
    "delay_spread_s": "delay spread",
    "delay_offset_s": "delay offset",
    "distance_m": "distance",
    "elevation_deg": "elevation",
    "snr_db": "SNR",
}
# Unit shown, its size and the decimals.
_UNITS = {
    "hz": (" MHz", 1e6, 2),
    "s": (" ms", 1e-3, 3),
    "m": (" km", 1e3, 0),
    "deg": ("°", 1, 0),
    "db": (" dB", 1, 0),
}


def reading(values: Values, name: str, brief: bool = False) -> str | None:
    """Such as "MOF 14.50 ± 0.05 MHz" or "MOF ≥ 30.00 MHz DD"; None if there is no reading."""
    if (number := value_or_bound(values, name)) is None:
        return None
    unit, size, decimals = _UNITS.get(name.rpartition("_")[2], ("", 1, 2))
    quality = values["quality"][name]
    sign = {"D": "≥ ", "E": "≤ "}.get(quality["qualifier"], "")
    text = f"{LABELS.get(name, name)} {sign}{number / size:.{decimals}f}"
    if brief:
        return text + unit
    if quality["uncertainty"] and not sign:
        text += f" ± {quality['uncertainty'] / size:.{decimals}f}"
    return f"{text}{unit} {quality['qualifier'] or ''}{quality['descriptor'] or ''}".rstrip()


def mode_label(mode: Values) -> str:
    if mode["route"] != "direct":
        return str(mode["route"]).replace("_", " ")
    return f"{mode['name']}s" if mode["sporadic"] else str(mode["name"])


def summary(values: Values) -> str:
    if not values["modes"]:
        return "  no trace"
    lines = [text for name in values["quality"] if (text := reading(values, name))]
    lines += ["spread F"] * bool(values.get("spread_f"))
    for mode in values["modes"]:
        names = ("lof_hz", "mof_hz", "scatter_mof_hz", "min_delay_s", "elevation_deg", "snr_db")
        parts = [text for name in names if (text := reading(mode, name, brief=True))]
        lines.append(f"{mode_label(mode):8} {', '.join(parts)}")
    if table := values.get("muf_by_distance"):
        rows = zip(table["distance_m"], table["muf_hz"], strict=True)
        lines += [f"MUF at {metres / 1e3:.0f} km: {hertz / 1e6:.1f} MHz" for metres, hertz in rows]
    return "\n".join(f"  {line}" for line in [*lines, f"confidence {values['confidence']:.2f}"])
