"""What a comparison found. The fields are the keys of `ucsim compare --json`."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from ucsim.formats.result_tables import as_frames
from ucsim.harness.comparing.figures import FIGURES, Samples
from ucsim.harness.comparing.study import BASE, System
from ucsim.sim.accounts import Account

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class SystemResult:
    """Costs are for an episode, or for all the real days. Intervals are 95% half-widths."""

    cost: float
    cost_ci95: float | None
    bound: float
    figures: dict[str, dict[str, Any]]
    accounts: dict[str, dict[str, float]] | None = field(repr=False)

    @staticmethod
    def of(samples: Samples) -> "SystemResult":
        cost = samples.expected_cost
        return SystemResult(cost.mean, cost.ci95, samples.bound, samples.estimates(), samples.accounts)


@dataclass(frozen=True)
class VariantResult(SystemResult):
    difference: float
    ci95: float | None
    needs_more_episodes: bool
    optimal_range: list[float]
    differences: dict[str, dict[str, Any]]
    edits: list[str]
    sweep: dict[str, Any] | None
    notes: list[str]

    @staticmethod
    def against(base: Samples, samples: Samples, system: System[Any]) -> "VariantResult":
        paired = samples.less(base)
        extra = paired.expected_cost
        return VariantResult(
            **vars(SystemResult.of(samples)),
            difference=extra.mean,
            ci95=extra.ci95,
            needs_more_episodes=extra.needs_more_episodes,
            optimal_range=[samples.bound - base.highest_cost, samples.highest_cost - base.bound],
            differences=paired.estimates(),
            edits=system.edits,
            sweep=system.sweep._asdict() if system.sweep else None,
            notes=system.notes,
        )


def _with_interval(figure: dict[str, Any]) -> list[Any]:
    return [figure["value"], figure["ci95"]]


@dataclass(frozen=True)
class Comparison:
    settings: dict[str, Any]
    base: SystemResult
    variants: dict[str, VariantResult]
    notes: list[str]

    def rows(self) -> dict[str, Any]:
        header = ["variant", "cost", "cost_ci95", "bound", "difference", "ci95", "optimal_low", "optimal_high", "edits"]
        systems: list[tuple[str, SystemResult]] = [(BASE, self.base), *self.variants.items()]
        variants = [
            [name, each.cost, each.cost_ci95, each.bound]
            + (
                [each.difference, each.ci95, *each.optimal_range, "; ".join(each.edits)]
                if isinstance(each, VariantResult)
                else [None] * 5
            )
            for name, each in systems
        ]
        figures = [
            [name, key, *_with_interval(each.figures[key])]
            + (_with_interval(each.differences[key]) if isinstance(each, VariantResult) else [None] * 2)
            for name, each in systems
            for key in FIGURES
        ]
        accounts = [
            [name, part, *account.values()] for name, each in systems for part, account in (each.accounts or {}).items()
        ]
        return {
            "variants": [header, *variants],
            "figures": [["variant", "figure", "value", "ci95", "difference", "difference_ci95"], *figures],
            "accounts": [["variant", "name", *Account._fields], *accounts],
        }

    def tables(self) -> dict[str, "DataFrame"]:
        return as_frames({name: iter(rows) for name, rows in self.rows().items()})

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)
