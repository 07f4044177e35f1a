"""Seeded tiny cases with plants of every shape, and the plants' best result at given prices, from an LP over a tree."""

from collections import defaultdict

import numpy as np
from reference_milp import Reference, Sum
from support import IMBALANCE, make_case, unit

from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand


def random_valley(rng, periods, reservoirs, may_be_discrete=True):
    """Any tree of lakes, ponds and stations with no storage. Now and then water is worth more downstream."""
    lakes = {}
    for r in range(reservoirs):
        size, (flow, mw) = float(rng.choice([0, 15, 40, 1e6])), rng.uniform(5, 15, 2)
        delay = int(rng.choice([0, 0, 1, 1, 2, 7])) if r else 0
        lakes[f"R{r}"] = {
            "volume_minimum": 0.1 * size,
            "volume_maximum": size,
            "volume_t0": size * float(rng.choice([0.1, 0.3, 0.8, 1])),
            "inflow": (rng.uniform(0, 12, periods) * rng.choice([0, 1, 3])).tolist(),
            "water_value": rng.uniform(0, 12 if size < 100 else 8) + 8 * r,
            "downstream": f"R{rng.integers(r)}" if r else None,
            "delay": delay,
            "in_transit": rng.uniform(0, 20, rng.integers(delay + 1)).tolist(),
            "turbine": [{"flow": flow, "mw": mw}, {"flow": 2 * flow, "mw": 1.7 * mw}] * (rng.random() < 0.85),
            "discrete": bool(may_be_discrete and rng.random() < 0.25),
            "pump": {"flow": flow, "mw": 1.4 * mw} if rng.random() < 0.5 else None,
        }
    return {"reservoirs": dict(reversed(lakes.items())) if rng.random() < 0.5 else lakes}


def random_store(rng):
    size = rng.uniform(10, 40)
    least = size * float(rng.choice([0, 0.3]))
    return {
        "energy_minimum": least,
        "energy_maximum": size,
        "energy_t0": least + (size - least) * float(rng.choice([0, 0.4, 0.9])),
        "energy_value": float(rng.choice([0, 25])),
        "self_discharge": float(rng.choice([0, 0.15])),
        "charge_maximum": rng.uniform(5, 20),
        "discharge_maximum": rng.uniform(5, 20),
        "charge_efficiency": rng.uniform(0.6, 1),
        "discharge_efficiency": rng.uniform(0.6, 1),
    }


def plant_case(seed, reservoirs=0, stores=0, periods=4, may_be_discrete=True):
    """The case, and its lattice."""
    rng = np.random.default_rng(seed)
    demand = rng.uniform(50, 110, periods)
    case = make_case(
        demand.tolist(),
        {"base": unit(20, 60, 12, output=40), "mid": unit(0, 30, 30), "peak": unit(0, 60, 70)},
        period_hours=float(rng.choice([0.5, 1, 2])),
        imbalance=IMBALANCE,
        demand_chain={
            "levels": np.outer(demand, [0.7, 1.3]).tolist(),
            "transition": rng.dirichlet([2, 2], 2).tolist(),
            "initial_state": 0,
        },
        hydro_valleys={"valley": random_valley(rng, periods, reservoirs, may_be_discrete)} if reservoirs else {},
        storage={f"S{s}": random_store(rng) for s in range(stores)},
    )
    return case, lattice_for(MarkovDemand.of(case), "transition")


class PriceTaker(Reference):
    """The plants' least expected cost less revenue, with a decision for each history. It has no units or demand."""

    def __init__(self, case, lattice, price):
        self.hours, self.columns, self.rows, self.cost = case.period_hours, [], [], Sum()
        self.stores = list(case.storage.values())
        self.lakes = {name: lake for valley in case.hydro_valleys.values() for name, lake in valley.reservoirs.items()}
        self.branch(lattice, price, 0, lattice.root, 1.0, self.first_state())

    def first_state(self):
        under_way = defaultdict(Sum)
        for lake in self.lakes.values():
            for t, flow in enumerate(lake.in_transit):
                under_way[lake.downstream, t] += flow
        return dict.fromkeys(self.lakes, 0.0), under_way, [store.energy_t0 for store in self.stores]

    def worth(self, state):
        gained, under_way, energy = state
        water = [lake.water_value * gained[name] for name, lake in self.lakes.items()]
        water += [self.hours * self.lakes[name].water_value * flow for (name, _), flow in under_way.items()]
        return (
            Sum() + sum(water) + sum(store.energy_value * held for store, held in zip(self.stores, energy, strict=True))
        )

    def branch(self, lattice, price, t, node, chance, state):
        if t == len(price):
            self.cost += chance * (self.worth(self.first_state()) - self.worth(state))
            return
        for edge in range(lattice.first_edge[node], lattice.first_edge[node + 1]):
            hydro_mw, gained, under_way = self.run_lakes(t, *state[:2])
            storage_mw, energy = self.run_stores(state[2])
            here = chance * lattice.probability[t, edge]
            self.cost -= (hydro_mw + storage_mw) * (here * self.hours * price[t, edge])
            self.branch(lattice, price, t + 1, lattice.head[edge], here, (gained, under_way, energy))

    def run_lakes(self, t, gained, under_way):
        mw, net, under_way = Sum(), defaultdict(Sum), defaultdict(Sum, under_way)
        for name, lake in self.lakes.items():
            shares = [(self.variable(0, 1), point) for point in lake.turbine]
            self.at_most(sum(share for share, _ in shares), 1)
            released = self.variable() + sum(share * point.flow for share, point in shares)
            mw += sum(share * point.mw for share, point in shares)
            net[name] += lake.inflow[t] - released
            if lake.downstream:
                under_way[lake.downstream, t + lake.delay] += released
            if lake.pump:
                pumping = self.variable(0, 1)
                mw -= pumping * lake.pump.mw
                net[name] += pumping * lake.pump.flow
                net[lake.downstream] -= pumping * lake.pump.flow
        gained = {name: gained[name] + self.hours * (net[name] + under_way.pop((name, t), 0)) for name in self.lakes}
        for name, lake in self.lakes.items():
            self.at_most(lake.volume_minimum - lake.volume_t0, gained[name])
            self.at_most(gained[name], lake.volume_maximum - lake.volume_t0)
        return mw, gained, under_way

    def run_stores(self, before):
        mw, after = Sum(), []
        for store, held in zip(self.stores, before, strict=True):
            charge, discharge, is_charging = self.variable(), self.variable(), self.variable(0, 1, True)
            self.at_most(charge, store.charge_maximum * is_charging)
            self.at_most(discharge, store.discharge_maximum * (1 - is_charging))
            stored = store.charge_efficiency * charge - 1 / store.discharge_efficiency * discharge
            after.append(held * (1 - store.self_discharge) ** self.hours + self.hours * stored)
            self.at_most(store.energy_minimum, after[-1])
            self.at_most(after[-1], store.energy_maximum)
            mw += discharge - charge
        return mw, after
