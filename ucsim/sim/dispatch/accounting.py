"""From the units' outputs to a period's costs and the state of its network, for many episodes at once."""

import numpy as np

from ucsim.arrays import Bools, Floats, joining_kernel, plain, step
from ucsim.model.costs.ledger import Costs
from ucsim.model.coupling.bus_offers import DUMP, RENEWABLES, SHED
from ucsim.model.coupling.gates import largest_lost_flow, worst_condition
from ucsim.model.coupling.power_flow import find_flows
from ucsim.model.demand import Imbalance
from ucsim.model.tiers import TierTable
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH, RENEWABLE_LOW
from ucsim.sim.dispatch.dispatch_lp import Cleared
from ucsim.sim.dispatch.dispatch_rows import MARKET, SHORTFALL, DispatchRows, summed_by
from ucsim.sim.dispatch.records import Dispatches, Tasks
from ucsim.sim.dispatch.system_arrays import SystemArrays, add_by_label
from ucsim.sim.physics import one_period
from ucsim.sim.physics.grid import Grid

_FIELD = {name: k for k, name in enumerate(Costs._fields)}
_SHORTAGE_MW, _SURPLUS_MW = _FIELD["shortage_mw"], _FIELD["surplus_mw"]
RESERVE_MW = _FIELD["reserve_mw"]
_RENEWABLES, _SHED, _DUMP, _INJECTION = range(4)


class Accounting:
    def __init__(self, grid: Grid, rows: DispatchRows, prices: Imbalance) -> None:
        self._grid, self._rows = grid, rows
        self._shortage, self._surplus = TierTable.of(prices.shortage), TierTable.of(prices.surplus)
        self._tiers = [TierTable.of(row.tiers) for row in rows.requirements.named]
        kind, bus = rows.variables["kind"], rows.variables["bus"]
        # Where each system variable goes among the first three fields of `NetworkState`, or the markets after them.
        field = np.select([kind == each for each in (RENEWABLES, SHED, DUMP, MARKET)], range(4), -1)
        self._place = np.where(field >= 0, field * rows.bus_count + bus, -1)
        self._shortfall_factors = (
            rows.arrays.by_group[rows.required, rows.variable_group].T * (kind == SHORTFALL)[:, None]
        )

    def given(self, tasks: Tasks, output: Floats) -> Floats:
        """The units' and the plants' MW by [episode, bus]."""
        given = summed_by(self._rows.unit_bus, output, self._rows.bus_count)
        if tasks.plant_mw.size:
            add_by_label(self._rows.plant_bus, plain(tasks.plant_mw), given)
        return given

    def on_one_bus(self, tasks: Tasks, output: Floats) -> Dispatches:
        """On a network, curtailment, shedding and dumping are shared pro rata, and the lines are only checked."""
        rows, left = self._rows, tasks.left_to_units
        found = self._begun(tasks, left, output)
        if rows.lines:
            assert tasks.bus_renewables is not None
            known = (
                tasks.period,
                rows.loads(tasks.period, tasks.outcomes),
                self.given(tasks, output),
                plain(tasks.bus_renewables),
            )
            _share_pro_rata(
                rows.arrays,
                *known,
                found.costs,
                found.curtailed_mw,
                np.empty(rows.slots),
                found.network,
                found.is_congested,
            )
        self._charge_shortfalls(tasks, found, None)
        return found

    def of_lp(self, tasks: Tasks, output: Floats, cleared: Cleared) -> Dispatches:
        rows, hours, system = self._rows, self._grid.hours, plain(cleared.system)
        found = self._begun(tasks, tasks.conditions, output)
        costs, by_bus = found.costs, summed_by(self._place, system, 4 * rows.bus_count).reshape(len(output), 4, -1)
        by_bus[:, _DUMP] = 0.0 - by_bus[:, _DUMP]
        used, short, over, _ = by_bus.sum(axis=2).T
        costs[:, _SHORTAGE_MW], costs[:, _FIELD["shortage"]] = short, hours * self._shortage.costs(short)
        costs[:, _SURPLUS_MW], costs[:, _FIELD["surplus"]] = over, hours * self._surplus.costs(over)
        found.curtailed_mw[:] = np.maximum(tasks.conditions[:, RENEWABLE_HIGH] - used, 0.0)
        if len(rows.of_offers):
            found.markets[:], found.sites[:] = np.split(system[:, rows.of_offers], [len(rows.of_markets)], axis=1)
            costs[:, _FIELD["markets"]] = hours * (found.markets * rows.markets.price[tasks.period]).sum(axis=1)
        self._charge_shortfalls(tasks, found, system)
        if rows.lines is None:
            return found
        injection = self.given(tasks, output) + by_bus[:, _RENEWABLES] + by_bus[:, _SHED] - by_bus[:, _DUMP]
        injection -= rows.loads(tasks.period, tasks.outcomes)
        found.is_congested[:] = cleared.is_congested if rows.has_choices else True
        if rows.has_choices:
            injection += by_bus[:, -1] + rows.linked(system)
            found.links[:], found.overloads[:] = (
                rows.link_flows(system),
                rows.lines.overloads(tasks.period, injection, rows.tolerance),
            )
            costs[:, _FIELD["overloads"]] = hours * (found.overloads * rows.lines.overload_costs).sum(axis=1)
        found.network[:, :_INJECTION], found.network[:, _INJECTION] = by_bus[:, :_INJECTION], injection
        return found

    def bus_prices(self, period: int, cleared: Cleared, found: Dispatches) -> Floats:
        """What one more MW of load would cost. It could always be shed, so the price of shedding caps that."""
        next_shed = self._shortage.next_prices(found.costs[:, _SHORTAGE_MW] + 100 * self._rows.tolerance)
        capped = np.minimum(cleared.bus_prices, next_shed[:, None])
        return np.asarray(np.where(self._rows.load_share[period] < 0, cleared.bus_prices, capped) + 0.0)

    def _begun(self, tasks: Tasks, conditions: Floats, output: Floats) -> Dispatches:
        """With the costs and the curtailment that one bus has under these conditions."""
        rows, count, lines = self._rows, len(output), self._rows.arrays.lines
        costs = one_period.plain_costs(self._grid.at(tasks.period), conditions, tasks.commitment, output, len(_FIELD))
        used = np.minimum(
            np.maximum(conditions[:, DEMAND] - output.sum(axis=1), conditions[:, RENEWABLE_LOW]),
            conditions[:, RENEWABLE_HIGH],
        )
        widths = (
            len(rows.of_markets),
            len(lines.links),
            len(rows.of_overloads),
            len(rows.of_offers) - len(rows.of_markets),
        )
        markets, links, overloads, sites = (np.zeros((count, width)) for width in widths)
        unknown = np.empty((count, rows.bus_count + len(rows.requirements)))
        unknown.fill(np.nan)
        return Dispatches(
            output, costs, conditions[:, RENEWABLE_HIGH] - used, np.zeros((count, 2, len(rows.requirements))),
            np.empty((count, 4, rows.bus_count if rows.lines else 0)), np.zeros(count, bool), markets, links, overloads,
            sites, unknown[:, : rows.bus_count], unknown[:, rows.bus_count :],
        )  # fmt: skip

    def _charge_shortfalls(self, tasks: Tasks, found: Dispatches, system: Floats | None) -> None:
        """Only an LP can tell those of weighed requirements."""
        rows, requirements, commitment = self._rows, self._rows.requirements, tasks.commitment
        if not requirements:
            return
        lacking = -requirements.spare(tasks.period, commitment.high - found.output, commitment.on, tasks.needed)
        if rows.weighed:
            by_lp = 0.0 if system is None else system @ self._shortfall_factors
            lacking = np.where([bool(row.counted) for row in requirements], by_lp, lacking)
        if lacking.max() <= rows.tolerance:
            return
        for r, (row, tiers) in enumerate(zip(requirements.named, self._tiers, strict=True)):
            found.missing[:, 0, r] = mw = lacking[:, r] * (lacking[:, r] > rows.tolerance)
            found.missing[:, 1, r] = cost = self._grid.hours * tiers.costs(mw)
            found.costs[:, _FIELD[row.account]] += cost
            if f"{row.account}_mw" in _FIELD:
                found.costs[:, _FIELD[f"{row.account}_mw"]] += mw


@joining_kernel(find_flows, worst_condition)
def _share_pro_rata(
    system: SystemArrays, period: int, load: Floats, given: Floats, renewables: Floats, costs: Floats,
    curtailed: Floats, slots: Floats, network: Floats, is_congested: Bools,
) -> None:  # fmt: skip
    """Curtailment is shared by what each bus can curtail, shedding by its load, and dumping by its surplus."""
    for k in range(len(load)):
        used, shed, dump, injection = (
            network[k, _RENEWABLES],
            network[k, _SHED],
            network[k, _DUMP],
            network[k, _INJECTION],
        )
        for bus in range(len(used)):
            used[bus], shed[bus] = renewables[k, bus, 1] - renewables[k, bus, 0], max(load[k, bus], 0.0)
        _scale_to(curtailed[k], used)
        for bus in range(len(used)):
            used[bus] = renewables[k, bus, 1] - used[bus]
            dump[bus] = max(given[k, bus] + used[bus] - load[k, bus], 0.0)
        can_shed = _scale_to(costs[k, _SHORTAGE_MW], shed)
        _scale_to(costs[k, _SURPLUS_MW], dump)
        for bus in range(len(used)):
            slots[bus] = injection[bus] = given[k, bus] + used[bus] + shed[bus] - dump[bus] - load[k, bus]
        is_congested[k] = costs[k, _SHORTAGE_MW] > can_shed + system.tolerance or not _is_carried(system, period, slots)


@step
def _scale_to(mw: float, weights: Floats) -> float:
    """So that they add up to that. Returns what they added up to."""
    total = 0.0
    for weight in weights:
        total += weight
    for k in range(len(weights)):
        weights[k] *= mw / total if total > 0 else 0.0
    return total


@joining_kernel(find_flows, worst_condition, compiled_as=step)
def _is_carried(system: SystemArrays, period: int, slots: Floats) -> bool:
    """Whether the injections in the first slots balance each island, and keep every limit."""
    lines, buses = system.lines, system.by_bus.shape[1]
    for row in range(system.first_line_row, len(system.by_bus)):
        export = 0.0
        for bus in range(buses):
            export += system.by_bus[row, bus] * slots[bus]
        if abs(export) > system.tolerance:
            return False
    find_flows(lines.additions, buses, slots)
    flows, wider = slots[2 * buses + 1 :], lines.varying[min(period, len(lines.varying) - 1)]
    largest_lost = largest_lost_flow(lines.gates, flows)
    for gate in range(len(flows)):
        allowed = system.tolerance + wider[gate]
        if worst_condition(lines.gates, gate, flows, largest_lost, allowed)[0] > allowed:
            return False
    return True
