"""What theory allows each case of a sweep, to stand beside what was measured."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from emulator.analysis.bounds import Capacity, applicable
from emulator.scenario.model import Scenario
from emulator.sweeps.plan import Case


class Bound(NamedTuple):
    load: float  # the capacity under the case's controller
    full: float
    exact: bool
    gap: float

    def is_below(self, load: float) -> bool:
        """Whether it is proven that the network cannot carry that load."""
        return load > self.load * (1 + self.gap + 1e-6)


def bounds_of(cases: Sequence[Case], solve: Callable[[Scenario], Capacity | None]) -> list[Bound | None]:
    solved: dict[str, Capacity | None] = {}
    bounds: list[Bound | None] = []
    for case in cases:
        if (key := _network_of(case)) not in solved:
            solved[key] = solve(case.scenario)
        if found := solved[key]:
            load = applicable(found, case.scenario.controller_name)
            bounds.append(Bound(load, found.full, found.exact, getattr(found, "gap", 0.0)))
        else:
            bounds.append(None)
    return bounds


def _network_of(case: Case) -> str:
    """Cases that differ only in how they are controlled share their programs."""
    control = ("controller", "overlay.options.", "overlay.poll", "channel.")
    return repr([value for key, value in case.labels.items() if not key.startswith(control)])
