"""What a system requires of its units beside spinning reserve, such as inertia."""

from typing import Self

from pydantic import field_validator, model_validator

from ucsim.model.fields import NonNegative, NonNegativeSeries, Record
from ucsim.model.tiers import GivenTiers, check_tiers


class Requirement(Record):
    """Σ weight × status ≥ `needed`, in every period."""

    of: str
    needed: NonNegativeSeries
    shortfall: GivenTiers
    """The prices for each unit that is missing for an hour."""
    providers: dict[str, NonNegative] | None = None
    """Weights by thermal unit. By default each counts 1."""

    @field_validator("of")
    @classmethod
    def _check_kind(cls, kind: str) -> str:
        if kind != "running":
            raise ValueError(f"{kind!r} is not modelled, only 'running' is; for spinning reserve, give reserves")
        return kind

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_tiers("shortfall", self.shortfall)
        if self.providers is not None and not any(self.providers.values()):
            raise ValueError("providers has no weight above 0, so nothing could meet it")
        return self
