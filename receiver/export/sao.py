"""SAO-XML 5, the exchange format of ionosonde archives."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from propagation.geometry import SPEED_OF_LIGHT_M_PER_S
from receiver.durable import replacing
from receiver.export.values import records
from receiver.ionogram import Ionogram
from receiver.scaling.reading import position_of
from receiver.scaling.series import time_of
from receiver.scaling.stored import Values, value_or_bound
from receiver.scaling.text import LABELS

_SCALER = "ionosonde-receiver"
_URSI_CODES = {
    "fof2_hz": "00",
    "fxf2_hz": "01",
    "m3000f2": "03",
    "muf3000_hz": "07",
    "fof1_hz": "10",
    "h_f_m": "16",
    "foe_hz": "20",
    "h_e_m": "24",
    "foes_hz": "30",
    "h_es_m": "34",
    "fmin_hz": "42",
    "hmf2_m": "92",
}
_UNITS = {"hz": ("MHz", 1e6), "m": ("km", 1e3), "s": ("ms", 1e-3)}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_sao(
    sources: Iterable[tuple[Path, Ionogram]], out: Path, refuse: Callable[[Path, str], None]
) -> list[Path]:
    if not (texts := records(sources, refuse, _text)):
        return []
    with replacing(out) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<SAORecordList>\n')
        file.writelines(texts)
        file.write("</SAORecordList>\n")
    return [out]


def _text(_: Path, ionogram: Ionogram, values: Values) -> str:
    record = _record(ionogram, values)
    indent(record, level=1)
    return "  " + _NOT_XML.sub("\ufffd", tostring(record, encoding="unicode")) + "\n"


def _record(ionogram: Ionogram, values: Values) -> Element:
    """The format demands a time and a place, which stay empty if the file has none."""
    moment, position = time_of(values), position_of(ionogram.attributes, "receiver")
    record = Element(
        "SAORecord",
        FormatVersion="5.0",
        StartTimeUTC=f"{moment:%Y-%m-%dT%H:%M:%S}.{moment.microsecond // 1000:03d}Z"
        if moment
        else "",
        URSICode=str(ionogram.attributes.get("ursi_code", "")),
        StationName=values["station"] or "",
        GeoLatitude=f"{position[0]:.4f}" if position else "",
        GeoLongitude=f"{position[1] % 360:.4f}" if position else "",
        Source="Model" if values["simulated"] else "Ionosonde",
        SourceType=_SCALER,
        ScalerType="auto",
    )
    system = SubElement(record, "SystemInfo")
    SubElement(system, "AutoScaler", Name=_SCALER, Version=str(values["scaler_version"]))
    comment = f"{values['mode']} sounding; transmitter {values['sounder'] or 'unknown'}"
    if transmitter := position_of(ionogram.attributes, "transmitter"):
        comment += f" at {transmitter[0]:.4f} N, {transmitter[1] % 360:.4f} E"
    SubElement(system, "Comments").text = comment
    record.append(_characteristics(values))
    if values["mode"] == "vertical" and len(traces := _traces(values)):
        record.append(traces)
    if values.get("profile"):
        SubElement(record, "ProfileList", Num="1").append(_profile(values))
    return record


def _characteristics(values: Values) -> Element:
    """URSI's codes mean the ionosphere overhead, so an oblique path's values are all custom."""
    codes = _URSI_CODES if values["mode"] == "vertical" else {}
    entries = [(values, name, LABELS.get(name, name)) for name in values["quality"]]
    for mode in values["modes"]:
        if mode["layer"] and not codes:
            entries += [
                (mode, name, f"{mode['name']} {LABELS[name]}") for name in ("mof_hz", "lof_hz")
            ]
    listing = Element("CharacteristicList")
    for owner, name, label in sorted(entries, key=lambda entry: entry[1] not in codes):
        if (number := value_or_bound(owner, name)) is None:
            continue
        quality = owner["quality"][name]
        unit, size = _UNITS.get(name.rpartition("_")[2], ("", 1.0))
        fields = {"Name": label, "Val": f"{number / size:.6g}", "Units": unit}
        letters = {"QL": quality["qualifier"], "DL": quality["descriptor"]}
        letters = {key: letter for key, letter in letters.items() if letter}
        if owner[name] is not None and quality["uncertainty"]:
            fields |= {"Bound": f"{quality['uncertainty'] / size:.3g}", "BoundaryType": "1sigma"}
        if name in codes:
            SubElement(listing, "URSI", {"ID": codes[name], **fields, **letters})
            continue
        # Custom values take no letters, so a bound must not pass under the value's name.
        fields["Name"] += {"D": " at least", "E": " at most"}.get(quality["qualifier"], "")
        notes = [f"{values['mode']} sounding", *(f"{k}={v}" for k, v in letters.items())]
        SubElement(listing, "Custom", fields, Description="; ".join(notes))
    listing.set("Num", str(len(listing)))
    return listing


def _traces(values: Values) -> Element:
    """The format has no place for a trace whose polarisation is unknown."""
    listing = Element("TraceList")
    for mode in values["modes"]:
        for wave in "OX" if mode["layer"] else "":
            points = sorted(
                point
                for trace in mode["traces"]
                if trace["polarisation"] == wave
                for point in zip(
                    trace["frequency_hz"], trace["delay_s"], trace["snr_db"], strict=True
                )
            )
            if not points:
                continue
            frequency_hz, delay_s, snr_db = zip(*points, strict=True)
            element = SubElement(listing, "Trace", Polarization=wave, Num=str(len(points)))
            element.set("Layer", mode["layer"])
            if mode["hops"] > 1:
                element.attrib |= {"Type": "non-standard", "Multiple": str(mode["hops"])}
            SubElement(element, "FrequencyList", Units="MHz").text = _numbers(frequency_hz, 1e-6)
            heights = _numbers(delay_s, SPEED_OF_LIGHT_M_PER_S / 2e3)
            SubElement(element, "RangeList", Units="km").text = heights
            levels = SubElement(element, "TraceValueList", Name="Amplitude", Units="dB")
            levels.set("Description", "over the noise")
            levels.text = _numbers(snr_db, 1)
    listing.set("Num", str(len(listing)))
    return listing


def _profile(values: Values) -> Element:
    profile = values["profile"]
    element = Element("Profile", Algorithm=_SCALER, AlgorithmVersion=str(values["scaler_version"]))
    table = SubElement(element, "Tabulated", Num=str(len(profile["height_m"])))
    SubElement(table, "AltitudeList", Units="km").text = _numbers(profile["height_m"], 1e-3)
    for name, key, unit in (
        ("PlasmaFrequency", "plasma_frequency_hz", "MHz"),
        ("PlasmaDensity", "electron_density_per_m3", "cm-3"),
    ):
        SubElement(table, "ProfileValueList", Name=name, Units=unit).text = _numbers(
            profile[key], 1e-6
        )
    return element


def _numbers(numbers: Iterable[float], factor: float) -> str:
    return " ".join(f"{number * factor:.6g}" for number in numbers)
