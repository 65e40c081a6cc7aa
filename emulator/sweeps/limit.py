"""Bisection for the largest stable load."""

from typing import Any

from emulator.analysis.bounds import Capacity, applicable
from emulator.scenario.model import Scenario

ROUNDS = 8
_HEADROOM = 1.25  # searching past the bound keeps the bound from deciding the answer


class Search:
    """The load `low` is stable and `high` is not, unless it is still the top of the range."""

    def __init__(self, scenario: Scenario, bounds: Capacity) -> None:
        self.bound, self.exact = applicable(bounds, scenario.controller_name), bounds.exact
        flows = zip(scenario.traffic.flows, scenario.arrivals, strict=True)
        allowed = min(
            arrivals.highest_rate / flow.rate for flow, arrivals in flows if flow.scaled and flow.rate
        )
        self.low = 0.0
        self.high = self.top = min(_HEADROOM * (self.bound or bounds.full), allowed)
        self.judged = True

    @property
    def load(self) -> float:
        return float(f"{(self.low + self.high) / 2:.5g}")

    def narrow(self, stable: bool | None) -> None:
        if stable is None:
            self.judged = False
        elif stable:
            self.low = self.load
        else:
            self.high = self.load

    def row(self) -> dict[str, Any]:
        return {
            "limit": self.low if self.judged else None,
            "unstable_at": self.high if self.judged and self.high < self.top else None,
            "bound": self.bound,
            "exact": self.exact,
        }
