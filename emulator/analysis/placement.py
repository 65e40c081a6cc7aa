"""Which nodes to upgrade: a greedy choice first, and then a search for the best one while time lasts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from emulator.analysis.bounds import FORMAT, TIME_LIMIT, checked_gap, growing_demands, percent
from emulator.analysis.caveats import ignored_notes, inexact_notes
from emulator.analysis.demands import Bound, largest_load
from emulator.analysis.floor import rounded
from emulator.analysis.greedy import upgrade_order
from emulator.analysis.loads import CLOSE_ENOUGH, worth_solving
from emulator.analysis.program import FlowProgram, service_table
from emulator.analysis.solver import Clock, Progress
from emulator.analysis.switches import TOLERANCE, best_switches
from emulator.scenario.loading import Source, load_scenario
from emulator.scenario.model import Scenario
from topologies.errors import InputError

_ROUGHEST = 0.01  # two loads that differ by more never count as the same


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Upgrading `nodes` carries `load`. If `optimal`, no choice is better. The rest is as in Capacity."""

    format: int = FORMAT
    nodes: list[str]
    load: float
    optimal: bool
    exact: bool
    gap: float = 0.0
    worst_matrix: str | None = None
    legacy: float
    full: float
    warnings: list[str]


def place(
    scenario: Source,
    *,
    budget: int | None = None,
    time_limit: float = TIME_LIMIT,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Placement:
    """The best `budget` nodes or, without a budget, the fewest that carry as much as full control.

    It takes about `time_limit` seconds at most. The scenario's own overlay is ignored.
    """
    if budget is not None and budget < 0:
        raise InputError(f"the budget must not be negative, but is {budget}")
    clock = Clock(time_limit, progress)
    with clock.stopped():
        loaded = load_scenario(scenario, overrides)
        planner = _Planner(loaded, budget, clock)
    choice, optimal = planner.choose()
    legacy, full, sequence = planner.legacy.bound, planner.full.bound, loaded.traffic.sequence
    gap, doubts = checked_gap(loaded, legacy, choice.bound, full), inexact_notes(loaded, choice.inexact)
    if choice.inexact:
        doubts.append("such a node may route better here than it really does, so upgrading it may still pay")
    if not optimal:
        doubts.append(f"not proven optimal within {time_limit:g} s; a larger --time-limit may do better")
    if gap:
        doubts.append(f"the exact loads are up to {percent(gap)} higher")
    return Placement(
        nodes=[loaded.nodes[node] for node in sorted(choice.nodes)],
        load=rounded(choice.bound.load),
        optimal=optimal and not choice.inexact,
        exact=not choice.inexact and not gap,
        gap=gap,
        worst_matrix=sequence.labels[choice.bound.matrix] if sequence else None,
        legacy=rounded(legacy.load),
        full=rounded(max(full.load, choice.bound.load)),
        warnings=loaded.notes + doubts + ignored_notes(loaded),
    )


class _Choice(NamedTuple):
    nodes: list[int]
    bound: Bound  # over every matrix
    inexact: set[int]

    def matches(self, other: "_Choice") -> bool:
        """Whether it carries as much, as far as the two were worked out."""
        gap = max(self.bound.gap, other.bound.gap)
        slack = min(max(gap, CLOSE_ENOUGH), _ROUGHEST) if gap else TOLERANCE
        return self.bound.load >= other.bound.load * (1 - slack)


class _Planner:
    def __init__(self, scenario: Scenario, budget: int | None, clock: Clock) -> None:
        self.budget, self.clock, self.everyone = budget, clock, range(len(scenario.nodes))
        self.demands, self.table = growing_demands(scenario), service_table(scenario)

    def choose(self) -> tuple[_Choice, bool]:
        """The choice, and whether it is proven best."""
        clock = self.clock
        self.legacy, self.full = (
            self._check((), clock.part(0.1)),
            self._check(self.everyone, clock.part(0.25)),
        )
        if self.budget == 0 or self._is_full(self.legacy):
            return self.legacy, True
        program = FlowProgram(self.table, (), self.everyone)
        # An integer program solves many linear ones, and HiGHS overruns its limit on large ones.
        searchable = worth_solving(program, clock.part(0.05))
        choice = self._greedy(program, clock.part(0.4 if searchable else 0.85))
        if self._is_full(choice) and (self.budget is not None or len(choice.nodes) == 1):
            return choice, True
        choice, proven = self._search(program, choice) if searchable else (choice, False)
        if len(choice.nodes) < len(self.everyone):
            choice = self._narrowed(choice, clock.part(0.5))
            self.full = self._narrowed(self.full, clock)
        return choice, proven or (self.budget is not None and self._is_full(choice))

    def _check(self, nodes: Collection[int], clock: Clock) -> _Choice:
        program = FlowProgram(self.table, nodes)
        return _Choice(list(nodes), largest_load(program, self.demands, clock), program.inexact)

    def _narrowed(self, choice: _Choice, clock: Clock) -> _Choice:
        """Spend time that is left over on a figure that had to be rough."""
        if not choice.bound.gap or not clock.left:
            return choice
        return min(choice, self._check(choice.nodes, clock), key=lambda each: each.bound.gap)

    def _is_full(self, choice: _Choice) -> bool:
        return choice.bound.load >= self.full.bound.upper * (1 - TOLERANCE)

    def _greedy(self, program: FlowProgram, clock: Clock) -> _Choice:
        scaled, fixed = self.demands.scaled[:, self.legacy.bound.matrix], self.demands.fixed
        most = len(self.everyone) if self.budget is None else self.budget
        order = upgrade_order(program, program.demand(scaled), program.demand(fixed), most, clock.part(0.5))
        if self.budget is not None:
            choice = self._check(order[:most], clock.part(0.7))
            return self._trimmed(choice, choice, clock)
        too_few, choice = 0, self.full._replace(nodes=order)
        while len(choice.nodes) - too_few > 1 and clock.left:
            size = (too_few + len(choice.nodes)) // 2
            if (shorter := self._check(order[:size], clock.part(0.2))).matches(self.full):
                choice = shorter
            else:
                too_few = size
        return self._trimmed(choice, self.full, clock)

    def _trimmed(self, choice: _Choice, standard: _Choice, clock: Clock) -> _Choice:
        """Without the nodes that are not needed to match the standard. A budget is only a ceiling."""
        for node in reversed(choice.nodes):
            if not clock.left or (self.budget is not None and standard.bound.gap > CLOSE_ENOUGH):
                break
            fewer = self._check([other for other in choice.nodes if other != node], clock.part(0.3))
            if fewer.matches(standard):
                choice = fewer
        return choice

    def _search(self, program: FlowProgram, best: _Choice) -> tuple[_Choice, bool]:
        """Plan for the worst matrix and check the rest. One that the plan fails joins the next plan."""
        clock, full, matrices = self.clock, self.full, [self.legacy.bound.matrix]
        while True:
            planned = self.demands._replace(scaled=self.demands.scaled[:, matrices])
            target = full.bound.load if self.budget is None else full.bound.upper
            if (plan := best_switches(program, planned, self.budget, target, clock.part(0.8))) is None:
                return best, False
            found = self._check(plan.nodes, clock.part(0.5))
            if self.budget is None:
                if found.matches(full) and len(found.nodes) <= len(best.nodes):
                    best = found
                proven = len(best.nodes) <= len(plan.nodes) and self._is_full(best)
            else:
                if not best.matches(found):
                    best = self._trimmed(found, found, clock.part(0.5))
                proven = best.bound.load >= plan.load * (1 - 100 * TOLERANCE)
            if proven or not plan.proven or found.bound.matrix in matrices:
                return best, proven and plan.proven
            matrices.append(found.bound.matrix)
