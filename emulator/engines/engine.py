"""What the run loop asks of an engine."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from emulator.engines.inputs import Block
from emulator.engines.timeline import Change
from emulator.scenario.arrivals import Counts
from topologies.errors import PluginError


class Sample(NamedTuple):
    """The state between two slots. Counts are by class, since the first slot."""

    backlog: Counts
    delivered: Counts
    dropped: Counts
    exit_offsets: Counts  # over packets that left since the last sample: slots from that sample to the exit
    virtual_backlog: int  # Σ X
    tracking_debt: int  # Σ |Y|


class Engine:
    name: str
    fault: PluginError | None = None
    stopping = False  # set from a signal handler: end `advance` early if that is cheap

    def apply(self, change: Change, slot: int) -> None:
        raise NotImplementedError

    def advance(self, block: Block) -> int:
        """Run the block's slots. Returns how many ran, which is fewer after a fault or a stop."""
        raise NotImplementedError

    def sample(self, slot: int) -> Sample:
        raise NotImplementedError

    def lanes(self) -> tuple[Counts, Counts | None]:
        """Packets sent by link and class, and those imagined at tracked nodes (None without TMW)."""
        raise NotImplementedError

    def take_ages(self) -> list[Mapping[int, int]] | None:
        """By class, the delivered packets of each age since the last call. None if ages are not kept."""
        return None

    def messages(self) -> dict[str, Any]:
        return dict.fromkeys(("sent", "lost", "bytes", "by_kind"))
