"""Which nodes to upgrade: the flow program with a yes-or-no variable for each node."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.analysis.bounds import FORMAT, inexact_notes, largest_load, services_of
from emulator.analysis.program import LOAD, FlowProgram
from emulator.scenario.loading import Source, load_scenario
from topologies.errors import InputError

_TOLERANCE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Upgrading `nodes` carries `load`. If `optimal`, no choice is better. `exact` is as in Capacity."""

    format: int = FORMAT
    nodes: list[str]
    load: float
    optimal: bool
    exact: bool
    legacy: float
    full: float
    warnings: list[str]


def place(
    scenario: Source,
    *,
    budget: int | None = None,
    time_limit: float = 60.0,
    overrides: Mapping[str, Any] | None = None,
) -> Placement:
    """The best `budget` nodes or, without a budget, the fewest that carry as much as full control.

    The search stops after `time_limit` seconds. The scenario's own overlay is ignored.
    """
    if budget is not None and budget < 0:
        raise InputError(f"the budget must not be negative, but is {budget}")
    if not time_limit > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit}")
    loaded = load_scenario(scenario, overrides)
    services, everyone = services_of(loaded), range(len(loaded.nodes))
    legacy, full = (largest_load(loaded, services, nodes) for nodes in ((), everyone))
    chosen: list[int] = []
    promised, optimal = legacy.load, True
    if budget != 0 and legacy.load < full.load * (1 - _TOLERANCE):
        chosen, promised, optimal = _search(
            FlowProgram(loaded, services, (), everyone), budget, full.load, time_limit
        )
    bound = largest_load(loaded, services, chosen)
    if budget is not None and optimal:  # a budget is a ceiling: leave out the nodes that add nothing
        for node in list(chosen):
            fewer = [other for other in chosen if other != node]
            if (without := largest_load(loaded, services, fewer)).load >= bound.load * (1 - _TOLERANCE):
                chosen, bound = fewer, without
    optimal = optimal and bound.load >= promised * (1 - 100 * _TOLERANCE)
    doubts = inexact_notes(loaded, bound.inexact)
    if bound.inexact:
        doubts.append("such a node may route better here than it really does, so upgrading it may still pay")
    if not optimal:
        doubts.append(f"not proven optimal within {time_limit:g} s; a larger --time-limit may do better")
    return Placement(
        nodes=[loaded.nodes[node] for node in chosen],
        load=bound.load,
        optimal=optimal and not bound.inexact,
        exact=not bound.inexact,
        legacy=legacy.load,
        full=full.load,
        warnings=loaded.notes + doubts,
    )


def _search(
    program: FlowProgram, budget: int | None, full: float, seconds: float
) -> tuple[list[int], float, bool]:
    """The chosen nodes, the load that the solver credits them with, and whether it finished."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    size, target = program.variables, full / program.load_unit
    switches, lower, upper = np.zeros(size), np.zeros(size), np.full(size, np.inf)
    switches[list(program.switches.values())] = upper[list(program.switches.values())] = 1
    upper[LOAD] = target
    constraints = [
        LinearConstraint(program.limits.matrix(size), ub=program.limits.bounds),
        LinearConstraint(program.balance.matrix(size), program.balance.bounds, program.balance.bounds),
    ]
    if budget is None:
        objective, lower[LOAD] = switches, target * (1 - _TOLERANCE)
    else:
        objective = np.zeros(size)
        objective[LOAD] = -1 / target
        constraints.append(LinearConstraint(switches, ub=budget))
    with _stdout_silenced():
        solution = milp(
            objective,
            integrality=switches,
            bounds=Bounds(lower, upper),
            constraints=constraints,
            options={"time_limit": seconds, "mip_rel_gap": _TOLERANCE},
        )
    if solution.x is None:
        return (
            list(program.switches) if budget is None else [],
            0.0,
            solution.status == 2 and budget is not None,
        )
    chosen = [node for node, switch in program.switches.items() if solution.x[switch] > 0.5]
    return chosen, float(solution.x[LOAD] * program.load_unit), solution.status == 0


@contextmanager
def _stdout_silenced() -> Iterator[None]:
    """HiGHS sometimes prints a debugging line from C, which would spoil `--json`."""
    sys.stdout.flush()
    saved = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
