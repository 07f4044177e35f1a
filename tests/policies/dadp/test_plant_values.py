"""The plants' offers can be kept, under the true water balance."""

import numpy as np
import pytest
from random_plants import PriceTaker, plant_case

from ucsim.agents.mdp.agent_prices import PlantPrices
from ucsim.agents.mdp.plants.plant_mdps import PlantMdps
from ucsim.policies.dadp.values.plant_values import PlantValues
from ucsim.sim.physics.plant_dynamics import Plants


def valued(seed, **options):
    case, lattice = plant_case(seed, **options)
    rng, plants = np.random.default_rng([seed, 1]), Plants(case)
    price = rng.uniform(1, 60, lattice.weight.shape)
    water = rng.normal(0, 3, (PlantMdps(case).links, *price.shape))
    return (
        case,
        lattice,
        price,
        plants,
        PlantValues(case, lattice, PlantPrices([price] * len(plants.buses), water, [None] * len(plants.buses))),
    )


@pytest.mark.parametrize("seed", range(80))
def test_any_mw_on_offer_is_really_given(seed):
    _, lattice, _, plants, values = valued(seed, reservoirs=1 + seed % 4, stores=1, may_be_discrete=seed > 40)
    rng, state = np.random.default_rng(seed), plants.initial
    for period in range(4):
        offers = values.offers(period, np.arange(lattice.nodes), state)
        assert sum(len(width) for _, width, _ in offers) <= values.most_segments
        assert all((width > 0).all() and np.isfinite(slope).all() for _, width, slope in offers)
        mw = np.array([low + rng.choice([0, 1, rng.random()]) * width.sum() for low, width, _ in offers])
        after, cost, given = values.after(period, state, mw)
        # A discrete turbine's steps are at most 15 MW.
        excess = 15 if any(lake.discrete for lake in plants.reservoirs) else 1e-6
        assert -1e-6 <= given[:-1].sum() - mw[:-1].sum() <= excess
        assert given[-1] == pytest.approx(mw[-1])
        flows = values.flows(period, state, mw)
        assert plants.allowed(period, state, flows) == pytest.approx(flows, abs=1e-6)
        assert plants.mw_by_plant(flows) == pytest.approx(given, abs=1e-6)
        assert cost == pytest.approx(plants.worth(state) - plants.worth(plants.advance(period, state, flows)))
        state = after


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", ["reservoirs", "stores"])
def test_a_lone_plant_that_follows_its_offers_earns_its_optimum(seed, kind):
    case, lattice, price, plants, values = valued(seed, may_be_discrete=False, **{kind: 1})

    def result(period, node, state):
        if period == len(price):
            return 0.0
        total = 0.0
        for edge in range(lattice.first_edge[node], lattice.first_edge[node + 1]):
            ((low, width, slope),) = values.offers(period, lattice.head[[edge]], state)
            paid = case.period_hours * price[period, edge]
            after, cost, given = values.after(period, state, np.array([low + width[slope[0] < paid].sum()]))
            total += lattice.probability[period, edge] * (
                cost - paid * given[0] + result(period + 1, lattice.head[edge], after)
            )
        return total

    best = PriceTaker(case, lattice, price).optimum()
    assert best - 1e-6 <= result(0, lattice.root, plants.initial) <= best + 0.02 * abs(best) + 5
    assert values.to_go(0, lattice.root, plants.initial) == pytest.approx(best, rel=0.05, abs=10)
