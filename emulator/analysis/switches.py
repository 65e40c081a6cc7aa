"""The integer program behind `place`: the flow program with a yes-or-no variable for each node."""

from typing import NamedTuple

import numpy as np

from emulator.analysis.demands import Demands
from emulator.analysis.matrices import sparse
from emulator.analysis.program import FlowProgram
from emulator.analysis.solver import OPTIMAL, Clock, minimise_whole

TOLERANCE = 1e-6


class Plan(NamedTuple):
    nodes: list[int]
    load: float  # what the solver credits them with
    proven: bool


def best_switches(
    program: FlowProgram, demands: Demands, budget: int | None, full: float, clock: Clock
) -> Plan | None:
    """At most `budget` nodes for the largest load, or the fewest for `full`. None if time runs out first.

    The variables are the load as a fraction of `full`, a switch for the flows that do not scale, one
    for each node, and then each matrix's rates. The first switch gives every budget a solution.
    """
    from scipy.optimize import Bounds, LinearConstraint
    from scipy.sparse import block_diag, hstack, vstack

    network, matrices = program.network, demands.scaled.shape[1]
    nodes, links, resources = len(network.nodes), len(network.links), len(program.resources)
    upgraded = np.flatnonzero(program.upgraded)
    new_use = program.uses.T[:links] @ sparse(1.0, upgraded, upgraded, (program.ways,) * 2)
    permits = sparse(
        -1.0, resources + np.arange(links), 2 + np.array(network.tails), (resources + links, 2 + nodes)
    )
    limits = hstack(
        [vstack([permits] * matrices), block_diag([vstack([program.uses.T, new_use])] * matrices)]
    )
    supply = -np.column_stack(
        [full * program.demand(demands.scaled).T.ravel(), np.tile(program.demand(demands.fixed), matrices)]
    )
    rows, columns = np.nonzero(supply)
    supplies = sparse(supply[rows, columns], rows, columns, (len(supply), 2 + nodes))
    balance = hstack([supplies, block_diag([program.balance()] * matrices)])

    place = np.arange(limits.shape[1])
    is_load, is_node = (place == 0).astype(float), ((place >= 2) & (place < 2 + nodes)).astype(float)
    constraints = [
        LinearConstraint(
            limits, ub=np.tile(np.arange(resources + links) < resources, matrices).astype(float)
        ),
        LinearConstraint(balance, 0, 0),
        LinearConstraint(
            np.array([is_load - (place == 1), is_node]), ub=[0, nodes if budget is None else budget]
        ),
    ]
    clock.tick()
    if not (seconds := clock.left):
        return None
    found = minimise_whole(
        is_node if budget is None else -is_load,
        TOLERANCE,
        seconds,
        integrality=is_node + (place == 1),
        bounds=Bounds(is_load * (budget is None) * (1 - TOLERANCE), np.where(place < 2 + nodes, 1, np.inf)),
        constraints=constraints,
    )
    if found.x is None:
        return None
    return Plan(
        np.flatnonzero(found.x[2 : 2 + nodes] > 0.5).tolist(), found.x[0] * full, found.status == OPTIMAL
    )
