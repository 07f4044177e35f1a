"""The backward and forward passes of a unit that keeps a copy of the regime, and chooses it before each period."""

from ucsim.agents.mdp.priced_lattice import PricedLattice
from ucsim.agents.mdp.status_prices.regime_choice import (
    Occupancy,
    RegimeChoice,
    Tracking,
    choose_regimes,
    keep_values,
    read_margins,
    track,
)
from ucsim.agents.mdp.status_prices.regime_flow import RegimeFlow, Softness, move_between_regimes
from ucsim.agents.mdp.thermal.backward_pass import Values, end_values, step_back
from ucsim.agents.mdp.thermal.forward_pass import Flow, place_initial_mass, step_forward
from ucsim.agents.mdp.thermal.output_grid import OutputGrid
from ucsim.agents.mdp.thermal.status_graph import StatusGraph
from ucsim.arrays import Floats, joining_kernel


@joining_kernel(step_back, choose_regimes)
def backward_with_regimes(
    graph: StatusGraph,
    grid: OutputGrid,
    lattice: PricedLattice,
    on_charge: Floats,
    values: Values,
    work: Floats,
    choice: RegimeChoice,
    tracking: Tracking,
) -> None:
    """Fill `values` with V, as `backward` does."""
    end_values(graph, values)
    for t in range(len(graph.start_row) - 1, -1, -1):
        step_back(t, graph, grid, lattice, on_charge[t], values, work)
        keep_values(t, graph, values, choice)
        track(t, choice, tracking)
        choose_regimes(t, graph, values, choice)


@joining_kernel(step_forward, move_between_regimes, read_margins)
def forward_with_regimes(
    graph: StatusGraph,
    grid: OutputGrid,
    lattice: PricedLattice,
    values: Values,
    choice: RegimeChoice,
    softness: Softness,
    remembered: Occupancy,
    flow: Flow,
    moves: RegimeFlow,
) -> None:
    """Fill `flow`, as `forward` does, and `moves`. It spoils `values`."""
    place_initial_mass(graph, grid, lattice, flow)
    for t in range(len(graph.start_row)):
        move_between_regimes(t, graph, values, choice, softness, remembered, flow, moves)
        read_margins(t, choice, moves.occupancy, moves.margins)
        step_forward(t, graph, grid, lattice, values, flow)
