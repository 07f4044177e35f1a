"""A case: a fleet, its demand and the prices of imbalance. Every PGLib-UC file is one."""

import hashlib
import warnings
import weakref
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ucsim.arrays import Floats, Ints
from ucsim.errors import CaseWarning, did_you_mean
from ucsim.model.costs.fuel import Fuel
from ucsim.model.demand import DemandChain, Imbalance
from ucsim.model.fields import NonNegative, NonNegativeSeries, Number, Record, by_period
from ucsim.model.limits import MOST_PERIODS, MOST_UNITS
from ucsim.model.market import Market
from ucsim.model.network import Network
from ucsim.model.plants import Storage, Valley
from ucsim.model.renewable import RenewableUnit
from ucsim.model.requirement import PROVIDER_KINDS, Requirement
from ucsim.model.unit import ThermalUnit
from ucsim.pickling import PickledAsData

FORMAT_VERSION = 1

_at_mean_prices: dict[int, list[ThermalUnit]] = {}
"""By the id of each case with fuels that is still in use. A copy of a case must not inherit them."""


class Case(PickledAsData, Record):
    """A fleet, its demand and the prices of imbalance.

    The fields are the keys of a case file; see docs/reference/formats.md.

    Get one from `load_case`, or from a dict with `Case.model_validate`. A case cannot be changed once it is built.

    Attributes:
        format_version: The version of the case format.
        name: A label for messages and reports.
        description: Free text.
        time_periods: The number of periods. Every series has one entry for each.
        period_hours: The length of a period, in hours.
        demand: The forecast in MW, by period.
        reserves: The spinning reserve required, in MW by period, or None. Unless `imbalance` gives it a price, a plan
            must hold it, and a simulation need not.
        thermal_generators: The thermal units by name, with PGLib-UC's keys. Every array over units has this order.
        renewable_generators: By name, each renewable's least and most output in every period. Its output is free.
            With `levels`, the most depends on the state of the demand chain.
        demand_chain: The uncertainty of demand, as a Markov chain over demand states. If it is None, a simulation
            builds one around the forecast.
        imbalance: The prices per MWh of shortage and of surplus. If it is None, a single-stage plan must meet demand
            exactly, and a simulation derives prices from the units' costs.
        hydro_valleys: Cascades of reservoirs, by name.
        storage: Batteries and other stores of energy, by name.
        network: A DC transmission network, or None for a single bus.
        requirements: By name: further reserves, inertia, and floors or caps on output. They bind plans and simulations.
        markets: By name, where power can be bought or sold once demand is known.
        fuels: By name, each fuel's price by period and its CO2.
        co2_price: The cost of a tonne, by period.

    Raises:
        pydantic.ValidationError: A key is unknown or missing, or a value is wrong. `load_case` reports the same
            faults in a file as `InputError`.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=4)
        >>> case.time_periods, len(case.units)
        (4, 10)
        >>> with_reserve = ucsim.Case.model_validate(case.model_dump() | {"reserves": [50, 50, 50, 50]})
        >>> with_reserve.reserves
        (50.0, 50.0, 50.0, 50.0)
    """

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    name: str = ""
    description: str = ""
    time_periods: Annotated[int, Field(ge=1)]
    period_hours: Annotated[Number, Field(gt=0)] = 1.0
    demand: tuple[Number, ...]
    reserves: tuple[NonNegative, ...] | None = None
    thermal_generators: Annotated[dict[str, ThermalUnit], Field(min_length=1)]
    renewable_generators: dict[str, RenewableUnit] = Field(default_factory=dict)
    demand_chain: DemandChain | None = None
    imbalance: Imbalance | None = None
    hydro_valleys: dict[str, Valley] = Field(default_factory=dict)
    storage: dict[str, Storage] = Field(default_factory=dict)
    network: Network | None = None
    requirements: dict[str, Requirement] = Field(default_factory=dict)
    markets: dict[str, Market] = Field(default_factory=dict)
    fuels: dict[str, Fuel] = Field(default_factory=dict)
    co2_price: NonNegativeSeries = 0.0

    def __repr__(self) -> str:
        return f"Case({self.name!r}, {len(self.thermal_generators)} units, {self.time_periods} periods)"

    @property
    def units(self) -> list[ThermalUnit]:
        """The thermal units, in the order of every array over units.

        A unit that has a `fuel` comes without it here: its costs include that fuel, at its mean price.
        """
        if not self.fuels:
            return list(self.thermal_generators.values())
        if id(self) not in _at_mean_prices:
            _at_mean_prices[id(self)] = self.units_in(slice(None))
            weakref.finalize(self, _at_mean_prices.pop, id(self))
        return list(_at_mean_prices[id(self)])

    def units_in(self, periods: int | slice) -> list[ThermalUnit]:
        """As `units`, at the fuel prices of these periods."""
        prices = {name: float(series[periods].mean()) for name, series in self.fuel_prices().items()}
        units = self.thermal_generators.values()
        return [unit.with_fuel_at(prices[unit.fuel.name]) if unit.fuel else unit for unit in units]

    def fuel_prices(self) -> dict[str, Floats]:
        """Each fuel's by period, with the price of its CO2."""
        periods, co2_price = self.time_periods, by_period(self.co2_price, self.time_periods)
        return {name: by_period(fuel.price, periods) + fuel.co2 * co2_price for name, fuel in self.fuels.items()}

    def reserve_requirement(self) -> Floats:
        """MW by period; zeros if the case requires none."""
        return np.array(self.reserves, dtype=float) if self.reserves else np.zeros(self.time_periods)

    def prices_reserve(self) -> bool:
        """Whether missing spinning reserve has a price. Only then does the requirement bind simulations."""
        return bool(self.imbalance and self.imbalance.reserve and any(self.reserves or ()))

    def renewable_range(self) -> tuple[Floats, Floats]:
        """The least and the most that all renewables give together in each period, as forecast."""
        low, high = np.zeros(self.time_periods), np.zeros(self.time_periods)
        for unit in self.renewable_generators.values():
            low += unit.power_output_minimum
            high += unit.power_output_maximum
        return low, high

    def uncertain_renewables(self) -> list[str]:
        """The names of the renewables that have `levels`."""
        return [name for name, unit in self.renewable_generators.items() if unit.levels is not None]

    def along(self, path: Ints) -> "Case":
        """The case in which each renewable is known to be at its level for a path of the chain's states."""
        renewables = dict(self.renewable_generators)
        for name in self.uncertain_renewables():
            least, most = (tuple(end[np.arange(len(path)), path].tolist()) for end in renewables[name].range_by_state())
            known = {"power_output_minimum": least, "power_output_maximum": most, "levels": None}
            renewables[name] = renewables[name].model_copy(update=known)
        return self.model_copy(update={"renewable_generators": renewables})

    def with_copied_dicts(self) -> "Case":
        """A copy to hand to a user's code, which could change the dicts though not what they hold."""
        return self.model_copy(update={key: dict(value) for key, value in self if isinstance(value, dict)})

    def buses(self) -> list[tuple[str, str | None]]:
        """The name and bus of every thermal unit, valley, storage, market and renewable, in that order."""
        kinds = (self.thermal_generators, self.hydro_valleys, self.storage, self.markets, self.renewable_generators)
        return [(name, resource.bus) for kind in kinds for name, resource in kind.items()]

    def bus_numbers(self, names: Iterable[str | None]) -> list[int]:
        """Each bus's place in the network. With no network, everything is at bus 0."""
        number: dict[str | None, int] = {name: k for k, name in enumerate(self.network.buses if self.network else ())}
        return [number[name] if self.network else 0 for name in names]

    def fingerprint(self) -> str:
        """A hash of the case without its name and description. Defaults are left out, so new optional keys keep it."""
        content = self.model_dump_json(exclude={"name", "description", "format_version"}, exclude_defaults=True)
        return hashlib.sha256(content.encode()).hexdigest()

    @model_validator(mode="before")
    @classmethod
    def _check_size(cls, document: Any) -> Any:
        units = document.get("thermal_generators") if isinstance(document, dict) else None
        if isinstance(units, dict) and len(units) > MOST_UNITS:
            raise ValueError(f"{len(units):,} units are more than the limit of {MOST_UNITS:,}; merge or drop some")
        return document

    @field_validator("thermal_generators")
    @classmethod
    def _make_convex(cls, units: dict[str, ThermalUnit]) -> dict[str, ThermalUnit]:
        convex = {}
        for name, unit in units.items():
            convex[name], moves = unit.made_convex()
            for curve, moved in moves:
                message = f"unit {name!r}: its {curve} is not quite convex, as if rounded; it was moved down {moved}"
                warnings.warn(message, CaseWarning, stacklevel=2)
        return convex

    @field_validator("thermal_generators")
    @classmethod
    def _add_first_outages(cls, units: dict[str, ThermalUnit], info: ValidationInfo) -> dict[str, ThermalUnit]:
        periods = info.data.get("time_periods", 0)

        def fits(unit: ThermalUnit) -> bool:
            """A wrong length is reported later."""
            own = unit.period_limits and unit.period_limits.maximum
            return 0 < periods <= MOST_PERIODS and (not own or len(own) == periods)

        return {name: unit.with_first_outage(periods) if fits(unit) else unit for name, unit in units.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time_periods > MOST_PERIODS:
            raise ValueError(
                f"time_periods is {self.time_periods:,}, above the limit of {MOST_PERIODS:,}; shorten the case"
            )
        for key, series in self._series():
            if isinstance(series, tuple) and len(series) != self.time_periods:
                raise ValueError(f"{key} has {len(series)} entries, but time_periods is {self.time_periods}")
        self._check_renewable_levels()
        self._check_fuels()
        self._check_providers()
        for name, store in self.storage.items():
            if (needed := store.holding_mw(self.period_hours)) > store.charge_maximum:
                raise ValueError(
                    f"storage {name!r}: holding energy_minimum against self_discharge takes {needed:g} MW, "
                    f"but charge_maximum is {store.charge_maximum:g}"
                )
        if self.network:
            for name, bus in self.buses():
                if bus not in self.network.buses:
                    kind = "market" if name in self.markets else "unit"
                    raise ValueError(f"{kind} {name!r}: bus is {bus!r}, which is not in the network")
        return self

    def _check_providers(self) -> None:
        kinds = (self.thermal_generators, self.hydro_valleys, self.storage, self.markets, self.renewable_generators)
        by_kind: dict[str, Any] = dict(zip(PROVIDER_KINDS["output"], kinds, strict=True))
        for name, requirement in self.requirements.items():
            allowed = PROVIDER_KINDS[requirement.of]
            for provider in requirement.providers or ():
                found, what = [kind for kind in by_kind if provider in by_kind[kind]], f"the provider {provider!r}"
                if len(found) > 1:
                    raise ValueError(f"requirement {name!r}: {what} is both a {found[0]} and a {found[1]}; rename one")
                if not found or found[0] not in allowed:
                    names = [] if found else [each for kind in allowed for each in by_kind[kind]]
                    advice = did_you_mean(provider, names, f"only those count toward {requirement.of!r}")
                    raise ValueError(f"requirement {name!r}: {what} is no {' or '.join(allowed)}{advice}")
        # A period reveals only what all renewables at a bus can give together.
        weighed: dict[str | None, str] = {}
        for name in self.uncertain_renewables():
            other = weighed.setdefault(self.renewable_generators[name].bus if self.network else None, name)
            if self.weights_of(name) != self.weights_of(other):
                raise ValueError(
                    f"renewables {other!r} and {name!r} both have levels and share a bus, "
                    "so each requirement must give them the same weight"
                )

    def weights_of(self, provider: str) -> tuple[float, ...]:
        """Those that the requirements' `providers` give it."""
        return tuple((each.providers or {}).get(provider, 0.0) for each in self.requirements.values())

    def _check_fuels(self) -> None:
        for name, unit in self.thermal_generators.items():
            if unit.fuel and unit.fuel.name not in self.fuels:
                advice = did_you_mean(unit.fuel.name, list(self.fuels), "add it there, with its price")
                raise ValueError(f"unit {name!r}: its fuel {unit.fuel.name!r} is not in fuels{advice}")
        if np.any(self.co2_price) and not any(fuel.co2 for fuel in self.fuels.values()):
            raise ValueError("co2_price is given, but none of the fuels has any co2")

    def _check_renewable_levels(self) -> None:
        for name in self.uncertain_renewables():
            if self.demand_chain is None:
                raise ValueError(f"renewable {name!r}: levels are by state of the demand_chain, but the case has none")
            for period, row in enumerate(self.renewable_generators[name].levels or ()):
                if len(row) != self.demand_chain.states:
                    raise ValueError(
                        f"renewable {name!r}: levels[{period}] has {len(row)} states, "
                        f"but demand_chain has {self.demand_chain.states}"
                    )

    def _series(self) -> Iterator[tuple[str, object]]:
        """Everything that must have an entry for each period if it is a list, with its name for messages."""
        yield "demand", self.demand
        yield "reserves", self.reserves
        for name, requirement in self.requirements.items():
            yield f"requirement {name!r}: needed", requirement.needed
        for name, market in self.markets.items():
            yield from ((f"market {name!r}: {key}", series) for key, series in market)
        yield "co2_price", self.co2_price
        for name, fuel in self.fuels.items():
            yield f"fuel {name!r}: price", fuel.price
        if self.demand_chain:
            yield "demand_chain.levels", self.demand_chain.levels
        for name, renewable in self.renewable_generators.items():
            yield f"renewable {name!r}: power_output_minimum", renewable.power_output_minimum
            yield f"renewable {name!r}: power_output_maximum", renewable.power_output_maximum
            yield f"renewable {name!r}: levels", renewable.levels
        for name, unit in self.thermal_generators.items():
            for key, series in unit.period_limits or ():
                yield f"unit {name!r}: period_limits.{key}", series
        for name, bus in self.network.buses.items() if self.network else ():
            yield f"bus {name!r}: load", bus.load
        for kind in ("link", "interface") if self.network else ():
            for name, each in getattr(self.network, f"{kind}s").items():
                yield from ((f"{kind} {name!r}: {key}", series) for key, series in each)
        for name, valley in self.hydro_valleys.items():
            for key, reservoir in valley.reservoirs.items():
                yield f"valley {name!r}: reservoirs.{key}.inflow", reservoir.inflow
                for limit, flows in reservoir.flow_limits.series().items() if reservoir.flow_limits else ():
                    yield f"valley {name!r}: reservoirs.{key}.flow_limits.{limit}", flows
