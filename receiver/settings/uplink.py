"""[uplink]: the hub that this station reports to."""

from typing import Self

from pydantic import Field, model_validator

from receiver.settings.base import LocalPath, Section
from receiver.settings.outputs import Endpoint, PublicKey, stays_on_this_machine


class Uplink(Section):
    hub: Endpoint
    hub_key: PublicKey | None = None
    #: This station's secret key.
    key_file: LocalPath | None = None
    allow_unencrypted: bool = False
    #: Kinds of frame that are not sent live, to spare a thin link. The archive is always sent.
    omit_kinds: list[str] = Field(default=[])

    @model_validator(mode="after")
    def _not_open_by_accident(self) -> Self:
        if (self.hub_key is None) != (self.key_file is None):
            raise ValueError("give both hub_key and key_file, or neither")
        if not (self.key_file or self.allow_unencrypted or stays_on_this_machine(self.hub)):
            raise ValueError(
                "give hub_key and key_file (see `ionosonde make-keys`), "
                "or set allow_unencrypted = true"
            )
        return self
