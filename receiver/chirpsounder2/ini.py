"""Read chirpsounder2's INI files, in which every value is JSON, and note what gets used."""

import configparser
import json
import re
from pathlib import Path
from typing import Any, TypeVar

from receiver.errors import InputError
from receiver.settings.loading import MAX_FILE_BYTES
from receiver.textfiles import read_text

Value = TypeVar("Value")

SHARED_FILE = "server.ini"
# configparser's time grows with the square of the faulty lines, and of a run of spaces.
_MAX_LINES, _MAX_SPACES = 5000, 256
_MAX_REFERENCES = 10_000
_REFERENCE = re.compile(r"%%|%\(([^)]{1,100})\)s")
_KINDS = {
    bool: "true or false, without quotes",
    float: "a number, without quotes",
    str: "text in double quotes",
    list: "a list",
}


class Ini:
    """A station's file, over the server.ini beside it if there is one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        #: What the user should know about values that were carried.
        self.notes: list[str] = []
        #: Keys that were found under [config], where current releases ignore them.
        self.moved: list[str] = []
        shared = path.with_name(SHARED_FILE) if path.name else path
        self._layers = [_parse(shared)] if shared != path and shared.is_file() else []
        self._layers.append(_parse(path))
        self._values = {place: text for layer in self._layers for place, text in layer.items()}
        self._used: set[tuple[str, str]] = set()
        if not any(section in ("config", "lfm", "detection") for section, _ in self._layers[-1]):
            raise InputError(f"{path} has no settings under [config], [lfm] or [detection]")

    def has(self, section: str, key: str) -> bool:
        return (section, key) in self._values or ("config", key) in self._values

    def get(self, section: str, key: str, default: Value) -> Value:
        """Of the same type as `default`. Older releases kept every key under [config]."""
        if not self.has(section, key):
            return default
        place = (section if (section, key) in self._values else "config"), key
        if place[0] != section and place not in self._used:
            self.moved.append(key)
        value = self._decode(place, self._values[place])
        if isinstance(default, float) and is_number(value):
            return float(value)  # type: ignore[return-value]
        if isinstance(default, list) and isinstance(value, str):
            return [value]  # type: ignore[return-value]
        if isinstance(default, float) or not isinstance(value, type(default)):
            kind = _KINDS[type(default)]
            raise self.fault(f"[{place[0]}] {key} = {self._values[place]!r:.60}: expected {kind}")
        return value

    def sites(self) -> dict[str, Any]:
        """The two files' lists of places add up."""
        place = "stations", "station_info"
        sites: dict[str, Any] = {}
        for layer in self._layers:
            if not isinstance(more := self._decode(place, layer.get(place, "{}")), dict):
                raise self.fault("[stations] station_info: expected names and their places")
            sites |= more
        return sites

    def unused(self) -> list[tuple[str, str]]:
        return [place for place in self._values if place not in self._used]

    def fault(self, text: str) -> InputError:
        return InputError(f"{self._path}: {text}")

    def _decode(self, place: tuple[str, str], text: str) -> Any:
        self._used.add(place)
        if not text.strip():
            raise self.fault(f"[{place[0]}] {place[1]} is empty: give a value, or remove the line")
        try:
            text = text.strip()
            value, end = json.JSONDecoder().raw_decode(
                text.lower() if text.lower().startswith(("true", "false")) else text
            )
            if text[end:].lstrip()[:1] not in ("", "#", ";") or "\n" in text[end:]:
                raise ValueError(f"{text[end:].strip()!r:.30} follows the value")
            return value
        except (ValueError, RecursionError) as error:
            raise self.fault(
                f"[{place[0]}] {place[1]} = {text!r:.60} is not JSON: {error}"
            ) from error


def is_number(value: object) -> bool:
    return type(value) in (int, float) and -1e300 < value < 1e300  # type: ignore[operator]


def _parse(path: Path) -> dict[tuple[str, str], str]:
    text = read_text(path, MAX_FILE_BYTES)
    if text.count("\n") > _MAX_LINES:
        raise InputError(f"{path} has more than the limit of {_MAX_LINES:,} lines")
    if any(len(run) > _MAX_SPACES for run in re.findall(r"[^\S\n]+", text)):
        raise InputError(f"{path} has more than the limit of {_MAX_SPACES} spaces in a row")
    parser = configparser.RawConfigParser()
    try:
        parser.read_string(text, str(path))
    except configparser.Error as error:
        raise InputError(f"{path} is not a valid INI file: {error!s:.300}") from error
    # Every section has all the keys of [DEFAULT] too.
    if len(parser.sections()) * len(parser.defaults()) > _MAX_LINES:
        raise InputError(f"{path} has more than the limit of {_MAX_LINES:,} values")
    expander = _Expander(path)
    return {
        (name, key): expander.value(parser[name], key)
        for name in parser.sections()
        for key in parser[name]
    }


class _Expander:
    """Expands %% and %(key)s as chirpsounder2 has them, within limits, as nested ones multiply."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._references = self._characters = 0

    def value(self, section: configparser.SectionProxy, key: str, depth: int = 0) -> str:
        if key not in section:
            raise self._fault(section, f"a value refers to {key!r:.60}, which is no key")
        text = section[key]
        self._references += depth > 0
        self._characters += len(text)
        if depth > configparser.MAX_INTERPOLATION_DEPTH:
            raise self._fault(
                section, f"%({key:.60})s is nested over the limit of {depth - 1} deep"
            )
        if self._references > _MAX_REFERENCES or self._characters > 2 * MAX_FILE_BYTES:
            raise self._fault(
                section,
                f"its values expand beyond the limit of {_MAX_REFERENCES:,} references or "
                f"{2 * MAX_FILE_BYTES:,} characters",
            )
        # A lone % can only mean itself, and then so do the others.
        if "%" in _REFERENCE.sub("", text):
            return text
        return _REFERENCE.sub(
            lambda found: self.value(section, found[1], depth + 1) if found[1] else "%", text
        )

    def _fault(self, section: configparser.SectionProxy, text: str) -> InputError:
        return InputError(f"{self._path} is not a valid INI file: [{section.name:.60}]: {text}")
