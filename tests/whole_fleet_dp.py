"""A tiny case's least expected cost, by enumerating every decision and event of the whole fleet."""

import itertools
from functools import cache

import numpy as np
from support import all_paths

from ucsim.model.validation.unit_checks import _fuel
from ucsim.model.validation.validator import _tiered
from ucsim.scenarios.events import Events


def availability_moves(generator, is_available):
    change = 0.0 if not generator.outage else generator.outage.failure if is_available else generator.outage.repair
    return [(is_available, 1 - change), (not is_available, change)][: 1 + (change > 0)]


def optimum(case):
    """Over whole MW, which loses nothing when all the figures are whole."""
    chain, store = case.demand_chain, next(iter(case.storage.values()), None)

    def statuses(generator, on, age, last, is_available):
        if on:
            return [True] + [False] * (
                not generator.must_run and age >= generator.time_up_minimum and last <= generator.stop_reach
            )
        may_start = is_available and age >= generator.time_down_minimum
        return [True] * may_start + [False] * (not (may_start and generator.must_run))

    def landings(generator, state, runs, is_available):
        on, age, last, _ = state
        if not (runs and is_available):
            return [(0.0, (False, 1 if on else age + 1, 0, is_available))]
        low, high = (
            (last - generator.ramp_down_limit, last + generator.ramp_up_limit) if on else (0, generator.start_reach)
        )
        start = 0.0 if on else [generator.startup[0], *(tier for tier in generator.startup if tier.lag <= age)][-1].cost
        outputs = range(
            int(max(low, generator.power_output_minimum)), int(min(high, generator.power_output_maximum)) + 1
        )
        return [(start + _fuel(generator, mw), (True, age + 1 if on else 1, mw, True)) for mw in outputs]

    def dispatched(t, k, choices, energy):
        flows = (
            range(
                -int(min(store.charge_maximum, store.energy_maximum - energy)),
                int(min(store.discharge_maximum, energy)) + 1,
            )
            if store
            else [0]
        )
        for landed, mw in itertools.product(itertools.product(*choices), flows):
            left = chain.levels[t][k] - mw - sum(state[2] for _, state in landed)
            imbalance = _tiered(case.imbalance.shortage if left > 0 else case.imbalance.surplus, abs(left))
            yield (
                imbalance
                + sum(cost for cost, _ in landed)
                + value(t + 1, k, tuple(state for _, state in landed), energy - mw)
            )

    @cache
    def value(t, last_state, states, energy):
        if t == case.time_periods:
            return 0.0
        pairs = list(zip(case.units, states, strict=True))
        return min(
            sum(
                chance
                * np.prod([p for _, p in moves])
                * min(
                    dispatched(
                        t,
                        k,
                        [
                            landings(*pair, runs, move[0])
                            for pair, runs, move in zip(pairs, commitment, moves, strict=True)
                        ],
                        energy,
                    )
                )
                for k, chance in enumerate(chain.transition[last_state])
                for moves in itertools.product(*(availability_moves(generator, state[3]) for generator, state in pairs))
            )
            for commitment in itertools.product(*(statuses(generator, *state) for generator, state in pairs))
        )

    initial = tuple(
        (generator.unit_on_t0, generator.initial_age, generator.power_output_t0, True) for generator in case.units
    )
    return value(0, chain.initial_state, initial, store.energy_t0 if store else 0)


def availability_histories(generator, periods):
    histories = [([], 1.0)]
    for _ in range(periods):
        histories = [
            ([*past, now], chance * p)
            for past, chance in histories
            for now, p in availability_moves(generator, past[-1] if past else True)
        ]
    return histories


def all_events(case):
    """Each with its chance."""
    can_fail = any(generator.outage for generator in case.units)
    by_unit = [availability_histories(generator, case.time_periods) for generator in case.units]
    for (path, chance), *histories in itertools.product(zip(*all_paths(case), strict=True), *by_unit):
        available, chances = zip(*histories, strict=True)
        yield Events(path, np.column_stack(available) if can_fail else None), chance * np.prod(chances)
