"""What can be measured on an engine."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from emulator.scenario.arrivals import Counts


class Sample(NamedTuple):
    """The state between two slots. Counts are by class, since the first slot."""

    backlog: Counts  # packets in flight included
    delivered: Counts
    dropped: Counts
    exit_offsets: Counts  # over packets that left since the last sample: slots from that sample to the exit
    node_backlog: Counts  # by node
    virtual_backlog: int  # these two add up the controller's `virtual_totals`
    tracking_debt: int


class Instruments:
    name: str

    def sample(self, slot: int) -> Sample:
        raise NotImplementedError

    def lanes(self) -> tuple[Counts, Counts | None]:
        """Packets sent by link and class, and those imagined at tracked nodes (None if none is tracked)."""
        raise NotImplementedError

    def drops(self) -> Mapping[tuple[int, int, str], int]:
        """Packets by node, class and cause."""
        raise NotImplementedError

    def ages(self) -> list[Mapping[int, int]] | None:
        """By class, the delivered packets of each age since `forget_ages`. None if ages are not kept."""
        return None

    def forget_ages(self) -> None:
        """Called at the end of the warm-up."""

    def messages(self) -> dict[str, Any]:
        return dict.fromkeys(("sent", "lost", "bytes", "by_kind"))
