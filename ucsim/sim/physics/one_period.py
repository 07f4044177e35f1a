"""The rules of one period. The environments, the harness and the policies all use these.

A period is `commit` (requests become statuses and output windows), `trip` for the units that fail,
`least_cost` or a policy's own set-points, then `settle` (the costs). A function that is not told the period takes
that period's grid, from `Grid.at`.
"""

from typing import Any

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.lanes import WIDTH
from ucsim.model.costs.ledger import PLAIN_FIELDS, Costs
from ucsim.model.feasibility.operating_rules import USAGE
from ucsim.scenarios.conditions import Conditions
from ucsim.sim.physics import period_kernels
from ucsim.sim.physics.fleet_state import Commitment, FleetState, Override
from ucsim.sim.physics.grid import Grid, burnt
from ucsim.sim.physics.output_limits import PeriodRules
from ucsim.sim.physics.rule_keeper import RuleKeeper

_NO_UNITS = np.zeros(0, bool)
_NO_LIMITS = PeriodRules(np.zeros((1, 0), bool), np.zeros((1, 0)), np.zeros((1, 0)))


def commit(grid: Grid, state: FleetState, request: Bools, period: int) -> Commitment:
    """Apply the units' rules to the requested statuses. `period_kernels.commit` states the rules."""
    grid, result = grid.at(period), _new_commitment(request.shape)
    filled: Any = result
    if grid.limits is None:
        period_kernels.commit(grid.rules, *state[:5], request, _NO_UNITS, *filled)
        return result
    lanes, rules = grid.limits.lanes(grid.rules, period), grid.limits.rules(period, *state[:3], state.usage)
    if grid.keeper is None:
        period_kernels.commit_within_limits(lanes, *state[:5], request, request, *rules, *filled)
        return result
    usage = np.zeros(len(request), USAGE) if state.usage is None else state.usage
    refusals = _refused_starts(grid.keeper, period, state, usage)
    period_kernels.commit_within_limits(lanes, *state[:5], request, request & (refusals == 0), *rules, *filled)
    np.copyto(result.override, refusals, where=request & (refusals > 0))
    curve_mw = grid.keeper.curve_mw(period, usage, state.on & ~result.on, result.pending)
    result.low[~result.on] = result.high[~result.on] = curve_mw[~result.on]
    return result


def commit_each(grid: Grid, states: FleetState, requests: Bools, period: int) -> Commitment:
    """The same for arrays by [episode, unit], in a case with no operating rules."""
    assert grid.keeper is None
    grid, result = grid.at(period), _new_commitment(requests.shape)
    filled: Any = result
    lanes, rules = grid.rules, _NO_LIMITS
    if grid.limits:
        lanes, rules = grid.limits.lanes(lanes, period), grid.limits.rules_of_each(period, *states[:3])
    period_kernels.commit_each(lanes, *states[:5], requests, *rules, *filled)
    return result


def _new_commitment(shape: tuple[int, ...]) -> Commitment:
    return Commitment(
        np.empty(shape, np.bool_),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, np.int64),
        np.empty(shape, np.int64),
    )


def _refused_starts(keeper: RuleKeeper, period: int, state: FleetState, usage: Records) -> Ints:
    """By unit: the `Override` for which its operating rules would refuse an order now."""
    reason = np.where(keeper.is_shutting_down(usage), Override.SHUTTING_DOWN, Override.NONE)
    reason = np.where(keeper.has_used_starts(period, usage), Override.STARTS_PER_DAY, reason)
    return np.asarray(reason * (~state.on & (state.pending == 0) & state.available))


def action_masks(grid: Grid, state: FleetState, period: int) -> Bools:
    """For each unit in turn, whether asking for off has any effect, then whether asking for on has.

    The state may be by episode first, as for `commit_each`.
    """
    all_on, committed = np.ones(state.on.shape, dtype=bool), commit if state.on.ndim == 1 else commit_each
    stop_override = committed(grid, state, ~all_on, period).override
    may_stop = (stop_override == Override.NONE.value) | (stop_override == Override.RAMPING_DOWN.value)
    return np.stack([may_stop, committed(grid, state, all_on, period).is_wanted], axis=-1).reshape(
        *all_on.shape[:-1], -1
    )


def least_cost(grid: Grid, conditions: Conditions, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The cheapest outputs within the windows for this period alone, and the marginal price."""
    output, prices = least_cost_each(grid, np.array([conditions], float), low[None], high[None])
    return output[0], prices.item()


def least_cost_each(grid: Grid, conditions: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The same for arrays that are by outcome first."""
    output, prices = np.empty(low.shape), np.empty(len(low))
    curves = (grid.curves, grid.first_row, grid.merit, grid.prices, grid.knot, grid.slope, grid.free_piece)
    period_kernels.least_cost_each(
        *curves, conditions, low, high, np.empty(len(grid.knot)), _empty_offers(grid), output, prices
    )
    return output, prices


def _empty_offers(grid: Grid) -> Floats:
    return np.empty((len(grid.curves), 2, WIDTH))


def trip(commitment: Commitment, available: Bools) -> None:
    """Failed units stop at once, whatever their limits say. A start that fails is not paid for, and an order lapses."""
    period_kernels.trip(available.ravel(), *(commitment if available.ndim == 1 else map(np.ravel, commitment)))


def settle(grid: Grid, conditions: Conditions, commitment: Commitment, output: Floats) -> Costs:
    """The period's costs. period_kernels.py gives the formulas."""
    return Costs(*plain_costs(grid, np.array([conditions], float), commitment, output[None])[0].tolist())


def settle_each(grid: Grid, conditions: Floats, commitment: Commitment, output: Floats) -> tuple[Floats, Floats]:
    """By outcome: the cost of fuel and starts, and that of imbalance. `conditions` and `output` are by outcome too."""
    fuel, starts, shortage, surplus = plain_costs(grid, conditions, commitment, output).T[:4]
    return fuel + starts, shortage + surplus


def plain_costs(
    grid: Grid, conditions: Floats, commitment: Commitment, output: Floats, fields: int = PLAIN_FIELDS
) -> Floats:
    """By [outcome, field of `Costs`], with 0 in any further `fields`. The commitment may be by outcome too."""
    costs, on, start_cost = np.zeros((len(output), fields)), commitment.on, commitment.start_cost
    if on.ndim == 1:
        on, start_cost = on[None], start_cost[None]
    curves = (grid.rules, grid.curves, grid.first_row, grid.knot, grid.knot_cost, grid.slope, grid.free_piece)
    period_kernels.settle_each(*curves, grid.hours, conditions, on, start_cost, output, costs)
    if grid.keeper:
        costs[:, 0] += grid.keeper.curve_fuel(on[0], output)
    if grid.keeper and grid.premium is not None:
        # The keeper prices curves at the mean, and the kernel has charged the premium on their MW above the minimum.
        on_curves, if_running = (burnt(grid.units, grid.pieces, runs, output.T).T for runs in (False, True))
        uncharged = on_curves - if_running + grid.units["burn_at_minimum"]
        costs[:, 0] += grid.hours * uncharged @ (grid.premium * ~on[0])
    return costs


def advance(state: FleetState, commitment: Commitment, output: Floats) -> FleetState:
    """The state after a period. A unit that switched has an age of 1. Usage is left to `Settlement`."""
    age = np.where(commitment.on == state.on, state.age + 1, 1)
    return FleetState(commitment.on, age, output, state.available, commitment.pending, state.usage)


def step_all(
    grid: Grid,
    states: FleetState,
    requests: Bools,
    conditions: Floats,
    available: Bools,
    overrides: Ints,
    costs: Floats,
) -> None:
    """Play a whole period at least cost in many episodes. It updates `states`, and fills `overrides` and `costs`.

    `conditions` are by [episode, field of `Conditions`]. It is for one bus, no priced requirement and constant limits.
    """
    assert grid.limits is None
    units = states.on.shape[1]
    scratch = (np.empty(units, np.bool_), np.empty((3, units)), np.empty(len(grid.knot)), _empty_offers(grid))
    period_kernels.step_all(
        grid.rules, grid.curves, grid.first_row, grid.merit, grid.knot, grid.knot_cost, grid.slope, grid.prices,
        grid.free_piece, grid.hours, *states[:5], requests, conditions, available, overrides, costs, *scratch,
    )  # fmt: skip
