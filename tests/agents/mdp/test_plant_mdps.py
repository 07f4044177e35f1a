"""The plants' agents against an LP over the tree, at random prices."""

import numpy as np
import pytest
from random_plants import PriceTaker, plant_case

from ucsim.agents.mdp.agent_prices import PlantPrices
from ucsim.agents.mdp.plants.plant_mdps import PlantMdps


def paid(energy, water):
    return PlantPrices(energy, water, [None] * len(energy))


def priced(seed, lowest=-np.inf, **options):
    case, lattice = plant_case(seed, **options)
    rng, mdps = np.random.default_rng([seed, 1]), PlantMdps(case)
    price = rng.normal(25, 30, lattice.weight.shape).clip(lowest)
    plants = options.get("reservoirs", 0) + options.get("stores", 0)
    return case, lattice, mdps, [price] * plants, rng.normal(0, 1, (mdps.links, *price.shape))


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("kind", ["reservoirs", "stores"])
def test_a_lone_plant_is_bounded_tightly(seed, kind):
    case, lattice, mdps, prices, water = priced(seed, lowest=0 if kind == "stores" else -np.inf, **{kind: 1})
    best = PriceTaker(case, lattice, prices[0]).optimum()
    assert best - 0.005 * abs(best) - 2 <= mdps.proven_value(lattice, paid(prices, water), 100) <= best + 1e-6
    assert mdps.proven_value(lattice, paid(prices, water), 1) <= best + 1e-6


@pytest.mark.parametrize("seed", range(15))
def test_a_store_is_bounded_at_negative_prices(seed):
    case, lattice, mdps, prices, water = priced(seed, stores=1)
    prices = [prices[0] - 25]
    assert mdps.proven_value(lattice, paid(prices, water), 50) <= PriceTaker(case, lattice, prices[0]).optimum() + 1e-6


@pytest.mark.parametrize("seed", range(40))
def test_water_prices_climb_towards_the_valley_s_optimum_and_never_pass_it(seed):
    """Its value is not held to the limits on spill that the agents assume, so this tests those too."""
    case, lattice, mdps, prices, water = priced(seed, reservoirs=2 + seed % 3, periods=3)
    best = PriceTaker(case, lattice, prices[0]).optimum()
    values = [mdps.proven_value(lattice, paid(prices, scale * water), 30) for scale in (0, 1, 100)]
    water = 0 * water
    for step in np.geomspace(8, 0.05, 40):
        slack = mdps.respond(lattice, paid(prices, water)).water_slack
        water = water + step * np.tanh(slack / 10)
    assert max(*values, mdps.proven_value(lattice, paid(prices, water), 30)) <= best + 1e-9 * abs(best) + 1e-6


def test_with_one_path_the_best_water_prices_leave_no_gap():
    """LP duality. A lake with no value of its own feeds a station with no storage, a period later."""
    case, lattice = plant_case(0)
    lake = {
        "volume_maximum": 50,
        "volume_t0": 20,
        "downstream": "river",
        "delay": 1,
        "turbine": [{"flow": 10, "mw": 10}],
    }
    river = {"volume_maximum": 0, "volume_t0": 0, "turbine": [{"flow": 10, "mw": 20}]}
    valleys = {"valley": {"reservoirs": {"lake": lake, "river": river}}}
    case = case.model_validate(case.model_dump() | {"hydro_valleys": valleys, "period_hours": 1})
    price = np.array([10.0, 40, 5, 30])[:, None] + 0 * lattice.weight
    # Releases earn 10 + 80, 40 + 10, 5 + 60 and 30 for each unit, and there is water for two periods.
    assert PlantMdps(case).proven_value(lattice, paid([price] * 2, price[None]), 50) == pytest.approx(-900 - 650)


@pytest.mark.parametrize("seed", range(25))
def test_outputs_and_slacks_are_the_gradient(seed):
    case, lattice, mdps, prices, water = priced(seed, reservoirs=3, stores=1, periods=5)
    rng, prices, water = np.random.default_rng(seed), np.array(prices), 10 * water
    by_mw, by_water = rng.normal(size=prices.shape), rng.normal(size=water.shape)
    down, here, up = (
        mdps.respond(lattice, paid(prices + size * by_mw, water + size * by_water)) for size in (-1e-5, 0, 1e-5)
    )
    slope = (here.water_slack * by_water * lattice.weight).sum() - (here.output * by_mw * lattice.weight).sum()
    assert (up.value - down.value) / 2e-5 == pytest.approx(case.period_hours * slope, rel=1e-3, abs=1e-2)
