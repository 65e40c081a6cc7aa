"""The queue-dependent underlay of the paper's scenario 2."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from protocols.contract import Options, View
from protocols.rules import Array, rule
from protocols.underlay.forwarding import Ospf
from protocols.validation import Name
from topologies.network import MAX_PACKETS_PER_SLOT


@rule
def throttle(
    me: Any,
    own: Array,
    queues: Array,
    watched: Array,
    thresholds: Array,
    rates: Array,
    packets: int,
    draw: float,
    capacity: Array,
    allowed: Array,
) -> float:
    """Fill `allowed` with what each link may carry this slot. Returns the service probability."""
    regime = 0
    for index in range(len(watched)):
        total = 0
        for count in own if watched[index] == me else queues[watched[index]]:
            total += count
        regime = 2 * regime + (total > thresholds[index])
    rate: float = rates[regime]
    for port in range(len(capacity)):
        allowed[port] = min(capacity[port], packets) if draw < rate else 0
    return rate


class ThresholdOptions(Options):
    watch: list[Name] = Field(default=[], max_length=8)
    thresholds: list[Annotated[int, Field(ge=0, le=10**15)]] = Field(default=[10])
    rates: list[Annotated[float, Field(ge=0, le=1)]] = Field(default=[0.5, 1.0])
    packets: int = Field(default=1, ge=1, le=MAX_PACKETS_PER_SLOT)

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        count = len(self.watch) or 1
        if len(self.thresholds) != count or len(self.rates) != 2**count:
            raise ValueError(f"watching {count} node(s) needs {count} thresholds and {2**count} rates")
        return self


class Threshold(Ospf):
    """Serves with a probability that depends on which watched queues are above their thresholds."""

    Options = ThresholdOptions

    def start(self) -> None:
        super().start()
        self.watched = self.options.watch or [self.node.name]
        self.allowed = [0] * len(self.node.links)

    def watches(self) -> list[str]:
        return list(self.watched)

    def decide(self, view: View, capacity: Sequence[int] | None = None) -> list[tuple[int, int, int]]:
        options = self.options
        self.rate = throttle(
            self.node.name,
            view.backlog,
            view.queues,
            self.watched,
            options.thresholds,
            options.rates,
            options.packets,
            self.rng.random(),
            view.capacity,
            self.allowed,
        )
        return super().decide(view, self.allowed)

    def explain(self) -> dict[str, Any]:
        return super().explain() | {"service_probability": self.rate}

    def service(self, view: View) -> None:
        return None
