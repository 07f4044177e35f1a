"""The accounts into which a period's costs fall, and their one total."""

from collections.abc import Mapping
from typing import Any, NamedTuple

PLAIN_FIELDS = 6
"""The first so many fields of `Costs` are all that a case with no priced requirement, market or soft limit has."""


class Costs(NamedTuple):
    """A field whose name ends in `_mw` is what its account paid for. Every other field is an account."""

    fuel: float
    starts: float
    shortage: float
    surplus: float
    shortage_mw: float
    surplus_mw: float
    reserve: float = 0.0
    reserve_mw: float = 0.0
    requirements: float = 0.0
    """What the shortfalls of all requirements but spinning reserve cost."""
    markets: float = 0.0
    """Purchases less sales."""
    overloads: float = 0.0

    @property
    def total(self) -> float:
        return float(total_of(self._asdict()))

    @property
    def of_misses(self) -> float:
        """Of the penalties that a dispatch can change."""
        return self.shortage + self.surplus + self.reserve

    def charged(self, account: str, cost: float, mw: float) -> "Costs":
        added = {account: cost, f"{account}_mw": mw}
        return Costs._make(value + added.get(name, 0.0) for name, value in zip(self._fields, self, strict=True))


ACCOUNTS = tuple(name for name in Costs._fields if not name.endswith("_mw"))


def cost_fields(further_accounts: list[str]) -> tuple[str, ...]:
    """The fields of `Costs` that results show: the plain ones, and those of these accounts."""
    further = (name for name in Costs._fields[PLAIN_FIELDS:] if name.removesuffix("_mw") in further_accounts)
    return (*Costs._fields[:PLAIN_FIELDS], *further)


def total_of(by_name: Mapping[str, Any]) -> Any:
    """The sum of the accounts among these entries, which are numbers or arrays."""
    total = 0.0
    for name in ACCOUNTS:
        if name in by_name:
            total = total + by_name[name]
    return total
