"""What all sections of the settings share."""

import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    # Strict, so that `true` is not taken for 1, nor "5,5" for anything.
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _name(text: str) -> str:
    text = unicodedata.normalize("NFC", text.strip())
    if not 1 <= len(text) <= 64 or any(unicodedata.category(c) == "Cc" for c in text):
        raise ValueError("a name has 1 to 64 characters, none of them control characters")
    return text


def beside_file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or value == "" or "\0" in str(value):
        raise ValueError("expected a path in quotes")
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return folder / Path(value).expanduser()
    except RuntimeError as error:
        raise ValueError("there is no such home folder") from error


def _not_mhz(value: float) -> float:
    if 0 < value < 1000:
        raise ValueError(f"frequencies are in Hz: for {value:g} MHz write {value:g}e6")
    return value


def _not_khz_per_s(value: float) -> float:
    if 0 < value <= 2000:
        unit, exponent = ("MHz/s", 6) if value < 10 else ("kHz/s", 3)
        raise ValueError(
            f"rates are in Hz/s: for {value:.10g} {unit} write {value:.10g}e{exponent}"
        )
    return value


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Name = Annotated[str, AfterValidator(_name)]
#: A relative path starts at the settings file.
LocalPath = Annotated[Path, BeforeValidator(beside_file)]
Hertz = Annotated[float, Field(ge=0, le=10e9), AfterValidator(_not_mhz)]
SweepRate = Annotated[float, Field(gt=0, le=20e6), AfterValidator(_not_khz_per_s)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
#: Annotates a choice among words, which may then be typed in any case.
AnyCase = BeforeValidator(_keyword)
