"""Read a TOML file into a model, and say what is wrong in the user's terms."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from receiver.errors import InputError
from receiver.textfiles import read_text

MAX_FILE_BYTES = 2**20
_MAX_MESSAGES = 20
_MAX_INTEGER_BITS = 1000
# The parser's time grows with the square of a key's parts.
_MAX_KEY_PARTS = 16
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\[^\n]|[^"\n])*+"?|'''
    r"""'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_MAX_KEY_PARTS}}}")

Model = TypeVar("Model", bound=BaseModel)


def load_toml(path: Path, model: type[Model]) -> Model:
    text = read_text(path, MAX_FILE_BYTES)
    # Each string becomes one letter, as it may be a part of a key, and keeps its line ends.
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    if long_key := _LONG_KEY.search(bare):
        number = bare.count("\n", 0, long_key.start()) + 1
        raise InputError(
            f"{path}, line {number}: a dotted key has more than the limit of {_MAX_KEY_PARTS} parts"
        )
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Quoted with escapes, which shows up no-break spaces and curly quotes.
        at = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(at[1]) - 1]!a:.100}" if at else ""
        raise InputError(f"{path} is not valid TOML: {error!s:.200}{line}") from error
    return validate(values, model, str(path), path.absolute().parent)


def validate(values: dict[str, Any], model: type[Model], origin: str, folder: Path) -> Model:
    try:
        return model.model_validate(_tidy(values, origin), context={"folder": folder})
    except RecursionError as error:
        raise InputError(f"{origin}: tables are nested too deeply") from error
    except ValidationError as error:
        faults = error.errors()[:_MAX_MESSAGES]
        raise InputError(
            "\n".join(f"{origin}: {_explain(fault, values, model)}" for fault in faults)
        ) from error


def _tidy(value: Any, origin: str, key: str = "") -> Any:
    """Times written without quotes become text, and `driver` may be in any case."""
    if isinstance(value, dict):
        return {name: _tidy(item, origin, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_tidy(item, origin) for item in value]
    if isinstance(value, int) and value.bit_length() > _MAX_INTEGER_BITS:
        # Python refuses even to print one of many thousand digits.
        raise InputError(f"{origin}: {key:.100}: the number is too large")
    if isinstance(value, datetime):
        if value.microsecond:
            # TOML parsers drop what follows the sixth decimal, without a word.
            raise InputError(f"{origin}: {key}: put a time that has decimals in quotes")
        return value.isoformat()
    return value.strip().lower() if key == "driver" and isinstance(value, str) else value


def _explain(fault: Mapping[str, Any], values: dict[str, Any], model: type[BaseModel]) -> str:
    place, section, key = _locate(fault["loc"], values, fault["type"] == "missing")
    where = " ".join(filter(None, (place[:200], key[:100])))
    if not place and (fault["type"].startswith("union_tag") or (key, "name") in _keys(model, "")):
        where = f"[{key}]"
    match fault["type"]:
        case "extra_forbidden":
            return f"{where}: unknown key{_suggestion(key, section, model)}"
        case "missing":
            return f"{where} is missing"
        case "union_tag_not_found":
            return f"{where} driver is missing"
        case "union_tag_invalid":
            return f"{where} driver: choose one of {fault['ctx']['expected_tags']}"
        case "list_type" if isinstance(fault["input"], dict):
            return f"write [[{key or section}]], with two brackets, for each entry"
    message = fault["msg"].removeprefix("Value error, ")
    if not isinstance(fault["input"], dict | list):
        where += f" = {fault['input']!r:.60}"
    return f"{where}: {message[0].lower()}{message[1:]}" if where else str(message)


def _locate(steps: tuple[Any, ...], values: Any, missing: bool) -> tuple[str, str, str]:
    """The section as the user wrote it, its dotted name, and the key within it."""
    names: list[str] = []
    place = key = ""
    for number, step in enumerate(steps):
        if isinstance(values, list) and isinstance(step, int):
            values = values[step]
            if isinstance(values, dict):
                names.append(key)
                label = repr(values["name"])[:70] if "name" in values else f"number {step + 1}"
                place, key = f"[[{'.'.join(names)}]] {label}", ""
        elif isinstance(values, dict) and step in values:
            values, key = values[step], step
            if isinstance(values, dict) and number < len(steps) - 1:
                names.append(step)
                place, key = f"[{'.'.join(names)}]", ""
        elif missing and number == len(steps) - 1:
            key = step
        # Any other step names a member of a union, which is nothing the user typed.
    return place, ".".join(names), key


def _keys(annotation: Any, section: str) -> Iterator[tuple[str, str]]:
    """Every (section, key) that a model accepts."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield section, name
            yield from _keys(field.annotation, f"{section}.{name}".lstrip("."))
    for argument in get_args(annotation):
        yield from _keys(argument, section)


def _suggestion(key: str, section: str, model: type[BaseModel]) -> str:
    known = list(dict.fromkeys(_keys(model, "")))
    homes = [home for home, name in known if name == key]
    if section in homes:
        return " for this driver"
    if homes:
        places = [f"in [{home}]" if home else "at the top level" for home in homes]
        return f" here; it belongs {' or '.join(places)}"
    for candidates in ([(s, name) for s, name in known if s == section], known):
        names = {name: home for home, name in candidates}
        wanted = key.lower()[:100]
        close = difflib.get_close_matches(wanted, names, 1, 0.65)
        close = close or [name for name in names if name.startswith(wanted + "_")]
        if close:
            home = names[close[0]]
            return f"; did you mean {close[0]}{'' if home == section else f' in [{home}]'}?"
    return ""
