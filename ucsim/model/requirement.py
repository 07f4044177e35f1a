"""What a system requires beside spinning reserve: further reserves, inertia, or a floor or a cap on some output."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ucsim.model.fields import Number, Record, Series
from ucsim.model.tiers import GivenTiers, check_tiers

PROVIDER_KINDS = {
    "running": ("thermal unit",),
    "up": ("thermal unit", "storage", "market", "renewable"),
    "down": ("thermal unit", "storage", "market", "renewable"),
    "output": ("thermal unit", "valley", "storage", "market", "renewable"),
}


class Requirement(Record):
    """In every period, Σ weight × what each provider gives ≥ `needed`."""

    of: Literal["up", "down", "running", "output"]
    needed: Series
    shortfall: GivenTiers
    """The prices for each unit that is missing for an hour."""
    providers: dict[str, Number] | None = None
    """Weights by name. By default each thermal unit counts 1."""
    minutes: Annotated[Number, Field(gt=0)] | None = None
    """Within which a reserve must come."""

    @property
    def is_reserve(self) -> bool:
        return self.of in ("up", "down")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_tiers("shortfall", self.shortfall)
        if self.minutes and not self.is_reserve:
            raise ValueError(f"minutes are for reserve up or down, and this is of {self.of!r}")
        if self.providers is not None and not any(self.providers.values()):
            raise ValueError("providers has no weight but 0, so nothing could meet it")
        for key, values in (("needed", self.needed), ("a weight", list((self.providers or {}).values()))):
            if self.of != "output" and (np.array(values) < 0).any():
                raise ValueError(f"{key} is negative, which only a requirement of 'output' allows")
        return self
