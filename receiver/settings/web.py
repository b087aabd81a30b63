"""[web]: the station's web page."""

import ipaddress
import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from receiver.settings.base import Section


def _address(text: str) -> str:
    try:
        return str(ipaddress.ip_address("127.0.0.1" if text == "localhost" else text))
    except ValueError:
        raise ValueError(
            'expected an address of this machine, such as "127.0.0.1" or "0.0.0.0", with no port'
        ) from None


def _host_name(text: str) -> str:
    name = text.strip().lower().removesuffix(".")
    if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name):
        raise ValueError('expected a name such as "station.example.org", with no scheme or port')
    return name


class Web(Section):
    host: Annotated[str, AfterValidator(_address)] = "127.0.0.1"
    #: 0 takes any free port.
    port: Annotated[int, Field(ge=0, lt=65536)] = 8600
    #: Names by which browsers may ask for the page, besides addresses and "localhost".
    allowed_hosts: list[Annotated[str, AfterValidator(_host_name)]] = Field(default=[])
    allow_unencrypted: bool = False

    @model_validator(mode="after")
    def _not_open_by_accident(self) -> Self:
        if not (self.allow_unencrypted or ipaddress.ip_address(self.host).is_loopback):
            raise ValueError(
                f"host {self.host} shows the page to anyone who can reach this machine. If that "
                "is meant, set allow_unencrypted = true (or --allow-unencrypted)"
            )
        return self
