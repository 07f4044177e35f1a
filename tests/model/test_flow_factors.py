"""The sparse power flow, against dense algebra on each network with and without each line."""

import numpy as np
import pytest
from support import document, seeds, unit

import ucsim
from ucsim.model import network as network_module
from ucsim.model.coupling.flow_factors import flow_factors
from ucsim.model.network import Network


def random_network(rng, buses):
    """A random tree, with some more lines. Some are parallel, and some have a negative reactance."""
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(buses // 3)] + ends[:2]
    lines = {
        f"l{k}": {
            "from_bus": f"b{start}",
            "to_bus": f"b{end}",
            "reactance": rng.uniform(0.5, 2) * (-0.13 if rng.random() < 0.1 else 1),
            "limit": 10,
        }
        for k, (start, end) in enumerate(ends)
    }
    loads = {f"b{bus}": {"load": rng.uniform(0.1, 1)} for bus in range(buses)}
    return Network.model_validate({"buses": loads, "lines": lines, "secure": True})


def dense_flows(network, injection, lost=None):
    """None if the loss splits the network."""
    buses = list(network.buses)
    incidence, susceptance = np.zeros((len(network.lines), len(buses))), np.zeros(len(network.lines))
    for k, line in enumerate(network.lines.values()):
        if k != lost:
            incidence[k, [buses.index(line.from_bus), buses.index(line.to_bus)]] = 1, -1
            susceptance[k] = 1 / line.reactance
    if np.linalg.matrix_rank(incidence) < len(buses) - 1:
        return None
    angles = np.linalg.solve((incidence.T * susceptance @ incidence)[1:, 1:], injection[1:])
    return susceptance * (incidence[:, 1:] @ angles)


@pytest.mark.parametrize("seed", seeds(5, 40))
def test_flows_and_factors_before_and_after_each_loss(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, int(rng.integers(4, 25)))
    factors, injection = flow_factors(network), rng.normal(0, 20, len(network.buses))
    injection -= injection.mean()
    lines = range(len(network.lines))
    after = {lost: flows for lost in lines if (flows := dense_flows(network, injection, lost)) is not None}
    assert factors.gates.lost[1:].tolist() == list(after)
    expected = np.array([dense_flows(network, injection), *after.values()])
    np.testing.assert_allclose(factors.flows(injection), expected[0], atol=1e-7)
    by_factors = [[factors.of(line, condition) @ injection for line in lines] for condition in range(len(expected))]
    np.testing.assert_allclose(by_factors, expected, atol=1e-6)
    excess = factors.worst_excess(0, injection[None], -np.inf)[0][0]
    np.testing.assert_allclose(excess, np.abs(expected).max(axis=0) - 10, atol=1e-6)


def test_a_chain_of_many_buses_needs_no_matrix_of_all_factors():
    count = 20_000  # such a matrix would take 3 GB
    lines = {f"l{k}": {"from_bus": f"b{k}", "to_bus": f"b{k + 1}", "reactance": 1, "limit": 9} for k in range(count)}
    buses = {f"b{k}": {"load": 1} for k in range(count + 1)}
    factors = flow_factors(Network.model_validate({"buses": buses, "lines": lines}))
    assert factors.power_flow.additions.nbytes < 5e6
    np.testing.assert_allclose(factors.flows(np.append(count, -np.ones(count))), np.arange(count, 0, -1), atol=1e-3)


@pytest.mark.parametrize("key", ["buses", "lines"])
def test_a_network_past_the_limit_is_refused_before_its_parts_are_read(saved, monkeypatch, key):
    monkeypatch.setattr(network_module, f"MOST_{key.upper()}", 2)
    network = {"buses": {"A": {"load": 1}}, key: dict.fromkeys("ABC", "not read")}
    with pytest.raises(ucsim.InputError, match=f"3 {key} are more than the limit of 2"):
        ucsim.load_case(saved(document([1], {"G": unit(bus="A")}, network=network)))
