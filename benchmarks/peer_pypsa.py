"""Makes a seeded network with PyPSA, saves it, and prints its optimum: peer_pypsa.py SEED FILE.nc FOLDER.

It needs `pypsa` and `highspy`, and nothing of ucsim.
"""

import sys

import numpy as np
import pandas as pd
import pypsa

PERIODS, BUSES, UNITS = 12, 4, 6


def add_committable(network: pypsa.Network, rng: np.random.Generator, name: str, bus: str) -> None:
    least, (up, down), is_on = rng.uniform(0.2, 0.5), rng.uniform(0.2, 0.6, 2), rng.random() < 0.6
    size = rng.uniform(60, 150)
    unit = {"p_nom": size, "p_min_pu": least, "marginal_cost": rng.uniform(10, 50), "committable": True}
    unit |= {"start_up_cost": rng.uniform(50, 600), "stand_by_cost": rng.uniform(0, 150)}
    unit |= {"min_up_time": rng.integers(5), "min_down_time": rng.integers(4)}
    unit |= {"up_time_before": rng.integers(1, 4) * is_on, "down_time_before": rng.integers(1, 4) * (not is_on)}
    if rng.random() < 0.7:
        # Past a ramp above the minimum, PyPSA's limits on a start or a stop have a side effect that ours do not.
        unit |= {"ramp_limit_up": up, "ramp_limit_start_up": least + up * rng.random()}
        unit |= {"ramp_limit_down": down, "ramp_limit_shut_down": least + down * rng.random()}
    if is_on and rng.random() < 0.5:
        unit["p_init"] = size * rng.uniform(least, 0.7)
    if rng.random() < 0.3:
        unit["p_max_pu"] = rng.choice([1, 0.8], PERIODS)
    network.add("Generator", name, bus=bus, **unit)


def made_up(seed: int) -> pypsa.Network:
    rng, network = np.random.default_rng(seed), pypsa.Network()
    network.set_snapshots(pd.date_range("2024-01-01", periods=PERIODS, freq="h"))
    network.snapshot_weightings.loc[:, :] = float(rng.choice([0.5, 1, 2]))
    buses = [f"b{k}" for k in range(BUSES)]
    network.add("Bus", buses, v_nom=220)
    for k, bus in enumerate(buses):
        network.add("Load", bus, bus=bus, p_set=80 + 35 * np.sin(np.arange(PERIODS) / 2 + rng.uniform(0, 2)))
        network.add("Generator", f"peaker{k}", bus=bus, p_nom=150, marginal_cost=rng.uniform(150, 300))
        rating = {"s_nom": rng.uniform(40, 80), "s_max_pu": 0.8}
        network.add("Line", f"l{k}", bus0=bus, bus1=buses[(k + 1) % BUSES], x=rng.uniform(20, 90), **rating)
    network.add("Transformer", "t", bus0="b0", bus1="b2", x=0.06, s_nom=50, tap_ratio=1.05)
    for k in range(UNITS):
        add_committable(network, rng, f"g{k}", buses[k % BUSES])
    network.add("Generator", "wind", bus="b1", p_nom=60, p_max_pu=rng.random(PERIODS))
    network.add("Generator", "solar", bus="b3", p_nom=40, p_max_pu=rng.random(PERIODS), marginal_cost=1)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.92, "standing_loss": 0.02}
    network.add("StorageUnit", "battery", bus="b2", p_nom=30, max_hours=3, state_of_charge_initial=40, **losses)
    water = {"inflow": rng.uniform(0, 10, PERIODS), "efficiency_dispatch": 0.9, "state_of_charge_initial": 30}
    network.add("StorageUnit", "lake", bus="b0", p_nom=20, max_hours=4, p_min_pu=0, **water)
    return network


if __name__ == "__main__":
    network = made_up(int(sys.argv[1]))
    network.export_to_netcdf(sys.argv[2])
    network.export_to_csv_folder(sys.argv[3])
    network.optimize(solver_name="highs", solver_options={"mip_rel_gap": 1e-7})
    print(network.objective)
