"""The answer of `advise`."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from ucsim.harness.advising.advice_folder import FORMAT, FORMAT_VERSION


@dataclass(frozen=True)
class Advice:
    """Plain data, as docs/reference/formats.md describes it. A band has `low`, `median`, `high` and `mean`."""

    name: str
    times: list[str] | list[int]
    """When each period begins. For a case, its number."""
    period_hours: float
    commitment: dict[str, bool]
    orders: list[dict[str, Any]]
    units: dict[str, dict[str, Any]]
    set_points: list[dict[str, Any]]
    stored_values: list[dict[str, Any]]
    shortage_chance: list[float]
    shortage_mw: list[float]
    any_shortage_chance: float
    unserved_mwh: float
    net_demand: dict[str, list[float]]
    price: dict[str, list[float]]
    cost_by_period: list[float]
    cost_band: dict[str, float]
    expected_cost: float
    ci95: float | None
    bound: float
    futures: int
    is_every_path: bool
    what_if: list[dict[str, Any]]
    fit: dict[str, Any] | None
    notes: list[str]
    changes: dict[str, Any] | None = None

    @property
    def due(self) -> list[dict[str, Any]]:
        return [order for order in self.orders if order["is_due"]]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "format_version": FORMAT_VERSION} | deepcopy(vars(self))
