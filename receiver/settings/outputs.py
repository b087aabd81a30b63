"""[publish] and [archive]: where the products go."""

import ipaddress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from receiver.network.endpoints import IPC, check_length, checked_endpoint, socket_file
from receiver.network.keys import public_key
from receiver.settings.base import LocalPath, Section, beside_file


def _endpoint(text: str, info: ValidationInfo) -> str:
    if path := socket_file(checked_endpoint(text)):
        text = f"{IPC}{beside_file(path, info)}"
    check_length(text)
    return text


def stays_on_this_machine(endpoint: str) -> bool:
    """Names other than the usual two could stand for any address, so do not count."""
    host = endpoint.removeprefix("tcp://").rpartition(":")[0]
    if endpoint.startswith(IPC) or host in ("localhost", "lo"):
        return True
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _not_days(value: float) -> float:
    if value < 3600:
        raise ValueError(
            f"ages are in seconds, from 3600 up: for {value:g} days write {value * 86400:.0f}"
        )
    return value


def _not_gigabytes(value: float) -> float:
    if value < 1e6:
        raise ValueError(f"sizes are in bytes, from 1e6 up: for {value:g} GB write {value:g}e9")
    return value


Endpoint = Annotated[str, AfterValidator(_endpoint)]
PublicKey = Annotated[str, AfterValidator(public_key)]
Bytes = Annotated[float, Field(gt=0, le=1e18), AfterValidator(_not_gigabytes)]


class Listener(Section):
    """A socket that others connect to."""

    bind: Endpoint
    #: This end's secret key. With it, traffic is encrypted and only listed keys get in.
    key_file: LocalPath | None = None
    allow_unencrypted: bool = False

    @model_validator(mode="after")
    def _not_open_by_accident(self) -> Self:
        if not (self.key_file or self.allow_unencrypted or stays_on_this_machine(self.bind)):
            raise ValueError(
                f"bind = {self.bind!r} lets in anyone who can reach this machine. Give a key_file "
                "(see `ionosonde make-keys`), or set allow_unencrypted = true"
            )
        return self


class Publish(Listener):
    bind: Endpoint = "tcp://127.0.0.1:5600"
    subscriber_keys: list[PublicKey] = Field(default=[])
    #: Default: any free port. Subscribers learn it from `status`.
    catch_up_port: Annotated[int, Field(gt=0, lt=65536)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.key_file) != bool(self.subscriber_keys):
            raise ValueError("give both key_file and subscriber_keys, or neither")
        if self.catch_up_port and self.bind.startswith(IPC):
            raise ValueError("catch_up_port needs a tcp:// bind")
        if self.bind.endswith(f":{self.catch_up_port}"):
            raise ValueError("catch_up_port must differ from the port in bind")
        return self


class Archive(Section):
    path: LocalPath = Field(default="ionograms", validate_default=True)
    #: Without these two, nothing is ever removed.
    max_age_s: Annotated[float, Field(gt=0, le=1e10), AfterValidator(_not_days)] | None = None
    max_size_bytes: Bytes | None = None
