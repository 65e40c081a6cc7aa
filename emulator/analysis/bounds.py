"""The largest load that a network can carry with none, some or all of its nodes controlled."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from emulator.analysis.caveats import ignored_notes, inexact_notes
from emulator.analysis.demands import Bound, Demands, all_demands, largest_load
from emulator.analysis.floor import Floor, rounded
from emulator.analysis.program import FlowProgram, service_table
from emulator.analysis.solver import Clock, Progress
from emulator.scenario.loading import Source, load_scenario
from emulator.scenario.model import Scenario
from topologies.errors import InputError, OverlaylabError

FORMAT = 1
TIME_LIMIT = 60.0
_QUICK_SECONDS = 20.0


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """The largest `load` with no, the overlay's and all nodes controlled; see docs/capacity.md.

    They are `exact` if `gap` is 0 and the services that the protocols declare describe them fully.
    """

    format: int = FORMAT
    legacy: float
    overlay: float
    full: float
    exact: bool
    gap: float = 0.0
    upper: dict[str, float] = field(default_factory=dict)
    least_delay: float | None = None
    delay_gap: float = 0.0
    worst_matrix: dict[str, str] | None = None
    bottlenecks: dict[str, list[str]]
    warnings: list[str]


def capacity(
    scenario: Source,
    *,
    overrides: Mapping[str, Any] | None = None,
    time_limit: float | None = TIME_LIMIT,
    progress: Progress | None = None,
) -> Capacity:
    """Where `time_limit` seconds in all are too few for the exact figures, give bounds and their `gap`."""
    loaded = load_scenario(scenario, overrides)
    clock, demands = Clock(time_limit, progress), growing_demands(loaded)
    with clock.stopped():
        table = service_table(loaded)
    cases = {
        "legacy": frozenset[int](),
        "overlay": loaded.overlay,
        "full": frozenset(range(len(loaded.nodes))),
    }
    solved: dict[frozenset[int], tuple[FlowProgram, Bound]] = {}
    for name, share in (("legacy", 0.3), ("overlay", 0.45), ("full", 0.65)):
        if cases[name] not in solved:
            program = FlowProgram(table, cases[name])
            solved[cases[name]] = program, largest_load(program, demands, clock.part(share))
    bounds = _in_order({name: solved[nodes][1] for name, nodes in cases.items()})
    gap, sequence = checked_gap(loaded, *bounds.values()), loaded.traffic.sequence
    program, bound = solved[loaded.overlay]
    floor = Floor(program, clock.part(0.4), bound.solution if sequence is None else None)
    delay = floor.at(loaded.settings.load, clock.part(0.7))

    inexact = set[int]().union(*(program.inexact for program, _ in solved.values()))
    notes = inexact_notes(loaded, inexact) + ignored_notes(loaded)
    if gap:
        notes.append(
            f"the exact figures are up to {percent(gap)} higher; a larger --time-limit may narrow that gap"
        )
    if delay and delay.gap:
        notes.append(
            f"the least delay is a lower bound, and the exact figure is up to {percent(delay.gap)} higher"
        )
    if not delay and bound.load < loaded.settings.load <= bound.upper:
        notes.append("there is no least delay, since the load lies between the overlay's two bounds")
    return Capacity(
        legacy=rounded(bounds["legacy"].load),
        overlay=rounded(bounds["overlay"].load),
        full=rounded(bounds["full"].load),
        exact=not inexact and not gap,
        gap=gap,
        upper={name: rounded(each.upper) for name, each in bounds.items()},
        least_delay=rounded(delay.least) if delay else None,
        delay_gap=delay.gap if delay else 0.0,
        worst_matrix={name: sequence.labels[b.matrix] for name, b in bounds.items()} if sequence else None,
        bottlenecks={name: _bottlenecks(*solved[nodes]) for name, nodes in cases.items()},
        warnings=loaded.notes + notes,
    )


def _in_order(bounds: dict[str, Bound]) -> dict[str, Bound]:
    """More control never carries less, so each figure's bounds also hold for its neighbours."""
    loads, uppers = [each.load for each in bounds.values()], [each.upper for each in bounds.values()]
    ordered = {}
    for index, (name, bound) in enumerate(bounds.items()):
        upper = min(uppers[index:])
        ordered[name] = (
            bound._replace(load=min(max(loads[: index + 1]), upper), upper=upper) if bound.gap else bound
        )
    return ordered


def _bottlenecks(program: FlowProgram, bound: Bound) -> list[str]:
    return list(dict.fromkeys(program.resources[resource] for resource in bound.solution.tight))


def percent(gap: float) -> str:
    """Rounded up, since it is a bound."""
    return f"{math.ceil(gap * 10_000) / 100:g}%"


def growing_demands(scenario: Scenario) -> Demands:
    demands = all_demands(scenario)
    if not demands.scaled.any():
        raise InputError(
            f"{scenario.document.origin}: no flow grows with the load, so there is no largest load"
        )
    return demands


def checked_gap(scenario: Scenario, *bounds: Bound) -> float:
    if math.isinf(gap := max(bound.gap for bound in bounds)):
        raise OverlaylabError(
            f"{scenario.document.origin}: time ran out before the flows with scaled = false were shown "
            "to fit or not; give a larger --time-limit"
        )
    return gap


def bound_if_quick(scenario: Scenario) -> Capacity | None:
    """For reports, which are still worth having without it."""
    try:
        return capacity(scenario, time_limit=_QUICK_SECONDS)
    except OverlaylabError:
        return None


def applicable(bounds: Capacity, controller: str) -> float:
    return bounds.legacy if controller == "legacy" else bounds.overlay
