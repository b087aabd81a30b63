"""Exports in GIRO's two layouts, with readings that are made up."""

from timing.instants import to_datetime


def export_text(code, position, rows, columns="foF2 QD", fastchar=False, distance_km=None):
    """Each row is a time, a confidence score and the rest of its line."""
    latitude, longitude = position[0], position[1] % 360
    if fastchar:
        place = f"GEO ( {latitude:.2f} N   {longitude:.2f} E ), URSI-Code {code}, SOME PLACE"
    else:
        side = "S" if latitude < 0 else "N"
        place = f"GEO {abs(latitude):.2f}{side} {longitude:.2f}E, URSI-Code {code} SOME PLACE"
    lines = ["# Global Ionospheric Radio Observatory", "#", f"# Location: {place}"]
    if distance_km:
        lines.append(f"# Distance D for MUF calculations: {distance_km} km")
    lines += ["#", f"{'# Time' if fastchar else '#Time':26}CS   {columns}"]
    lines += [
        f"{to_datetime(time_s):%Y-%m-%dT%H:%M:%S}.000Z {score:>3} {rest}"
        for time_s, score, rest in rows
    ]
    return "\n".join(lines) + "\n"
