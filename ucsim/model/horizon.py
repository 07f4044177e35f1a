"""The same case over other periods."""

from collections.abc import Sequence
from typing import Any, TypeVar

from ucsim.model.case import Case
from ucsim.model.fields import Record
from ucsim.model.plants import Reservoir
from ucsim.model.unit import ThermalUnit

_Record = TypeVar("_Record", bound=Record)


def over_periods(case: Case, periods: Sequence[int]) -> Case:
    """A case whose every series is picked at `periods`, wrapping past the end. The initial state stays."""
    picks = [period % case.time_periods for period in periods]

    def picked(record: _Record, keys: Sequence[str], **others: Any) -> _Record:
        series = {key: getattr(record, key) for key in keys}
        chosen = {
            key: tuple(values[t] for t in picks)
            for key, values in series.items()
            if values and isinstance(values, tuple)
        }
        return record.model_copy(update=chosen | others)

    def picked_reservoir(reservoir: Reservoir) -> Reservoir:
        limits = reservoir.flow_limits
        ranges = {flow: picked(ends, ("minimum", "maximum")) for flow, ends in limits or ()}
        return picked(reservoir, ("inflow",), flow_limits=limits and picked(limits, (), **ranges))

    def picked_unit(unit: ThermalUnit) -> ThermalUnit:
        """The outage that a unit begins with does not come round again."""
        if not (limits := unit.period_limits):
            return unit
        if not unit.available_from:
            return picked(unit, (), period_limits=picked(limits, list(type(limits).model_fields)))
        sound = (unit.power_output_maximum,) * min(unit.available_from, case.time_periods)
        limits = limits.model_copy(update={"maximum": sound + (limits.maximum or ())[len(sound) :]})
        left = sum(period < unit.available_from for period in periods)
        moved = picked(unit, (), period_limits=picked(limits, list(type(limits).model_fields)), available_from=left)
        return moved.with_first_outage(len(picks))

    chain, network = case.demand_chain, case.network
    return picked(
        case,
        ("demand", "reserves", "co2_price"),
        markets={name: picked(each, ("minimum", "maximum", "price")) for name, each in case.markets.items()},
        fuels={name: picked(fuel, ("price",)) for name, fuel in case.fuels.items()},
        time_periods=len(picks),
        demand_chain=chain and picked(chain, ("levels", "transition") if chain.varies else ("levels",)),
        network=network
        and picked(
            network,
            (),
            buses={key: picked(bus, ("load",)) for key, bus in network.buses.items()},
            links={key: picked(link, ("minimum", "maximum")) for key, link in network.links.items()},
            interfaces={key: picked(each, ("minimum", "maximum")) for key, each in network.interfaces.items()},
        ),
        requirements={name: picked(each, ("needed",)) for name, each in case.requirements.items()},
        renewable_generators={
            name: picked(unit, ("power_output_minimum", "power_output_maximum", "levels"))
            for name, unit in case.renewable_generators.items()
        },
        hydro_valleys={
            name: picked(
                valley,
                (),
                reservoirs={key: picked_reservoir(reservoir) for key, reservoir in valley.reservoirs.items()},
            )
            for name, valley in case.hydro_valleys.items()
        },
        thermal_generators={name: picked_unit(unit) for name, unit in case.thermal_generators.items()},
    )
