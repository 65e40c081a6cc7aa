"""The largest load that a network can carry with none, some or all of its nodes controlled."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from emulator.analysis.program import LOAD, FlowProgram, declared_services
from emulator.scenario.loading import Source, load_scenario
from emulator.scenario.model import Scenario
from protocols.contract import Service
from topologies.errors import InputError, OverlaylabError, some

FORMAT = 1
_NO_TRAFFIC = 1e-100  # dividing by less would overflow
_QUICK_SECONDS = 20.0


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """The largest `load` with no, the overlay's and all nodes controlled.

    Unless `exact`, the figures are upper bounds. `bottlenecks` names, for each of the three,
    the links (or under one-link, nodes) that set it.
    """

    format: int = FORMAT
    legacy: float
    overlay: float
    full: float
    exact: bool
    bottlenecks: dict[str, list[str]]
    warnings: list[str]


class Bound(NamedTuple):
    load: float
    bottlenecks: list[str]
    inexact: set[int]


def capacity(
    scenario: Source, *, overrides: Mapping[str, Any] | None = None, time_limit: float | None = None
) -> Capacity:
    """Solve three linear programs, each within `time_limit` seconds. Events are ignored."""
    loaded = load_scenario(scenario, overrides)
    services = services_of(loaded)
    cases = {"legacy": (), "overlay": loaded.overlay, "full": range(len(loaded.nodes))}
    bounds = {name: largest_load(loaded, services, nodes, time_limit) for name, nodes in cases.items()}
    inexact = set().union(*(bound.inexact for bound in bounds.values()))
    return Capacity(
        legacy=bounds["legacy"].load,
        overlay=bounds["overlay"].load,
        full=bounds["full"].load,
        exact=not inexact,
        bottlenecks={name: bound.bottlenecks for name, bound in bounds.items()},
        warnings=loaded.notes + inexact_notes(loaded, inexact),
    )


def inexact_notes(scenario: Scenario, inexact: set[int]) -> list[str]:
    names = some([scenario.nodes[node] for node in sorted(inexact)])
    note = f"the figures are upper bounds, since fixed splits and limits do not describe these nodes: {names}"
    return [note] if inexact else []


def bound_if_quick(scenario: Scenario) -> Capacity | None:
    """For reports, which are still worth having without it."""
    try:
        return capacity(scenario, time_limit=_QUICK_SECONDS)
    except OverlaylabError:
        return None


def applicable(bounds: Capacity, controller: str) -> float:
    return bounds.legacy if controller == "legacy" else bounds.overlay


def services_of(scenario: Scenario) -> list[Service | None]:
    if not any(flow.scaled and flow.rate > _NO_TRAFFIC for flow in scenario.traffic.flows):
        raise InputError(
            f"{scenario.document.origin}: no flow grows with the load, so there is no largest load"
        )
    return declared_services(scenario)


def largest_load(
    scenario: Scenario,
    services: list[Service | None],
    controlled: Collection[int],
    time_limit: float | None = None,
) -> Bound:
    """The load is 0 if even the unscaled flows cannot be carried."""
    from scipy.optimize import linprog

    program = FlowProgram(scenario, services, controlled)
    if not program.limits.bounds:
        return Bound(0.0, [], program.inexact)
    objective = np.zeros(program.variables)
    objective[LOAD] = -1
    solution = linprog(
        objective,
        program.limits.matrix(program.variables),
        program.limits.bounds,
        program.balance.matrix(program.variables),
        program.balance.bounds,
        method="highs-ipm",  # simplex stalls on these highly degenerate programs
        options={"time_limit": time_limit} if time_limit else {},
    )
    if solution.status == 2:
        return Bound(0.0, [], program.inexact)
    if not solution.success:
        raise OverlaylabError(f"{scenario.document.origin}: the capacity was not found: {solution.message}")
    keys: list[Any] = list(program.limits.numbers)
    binding = sorted(keys[row][:2] for row in np.flatnonzero(solution.ineqlin.marginals < -1e-9))
    names = [
        f"node {scenario.nodes[n]}" if kind == "node" else scenario.network.links[n].name
        for kind, n in binding
    ]
    load = float(f"{max(0.0, solution.x[LOAD]) * program.load_unit:.9g}")
    return Bound(load, list(dict.fromkeys(names)), program.inexact)
