"""The message types. On the wire each is the msgpack array [kind, sender, slot, fields].

Nodes and classes are given by number. Counts in control messages are cumulative, so the next
message repairs a lost one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

ByClass = Sequence[int]
ByPortAndClass = Sequence[Sequence[int]]


class Data(NamedTuple):
    """The packets that cross one link in one slot."""

    batches: Sequence[tuple[int, int, int]]  # class, arrival slot, count


class Queues(NamedTuple):
    """A node's real backlog, for the protocols that watch it."""

    backlog: ByClass


class Advert(NamedTuple):
    """X and Y of an overlay node and the nodes that it tracks."""

    virtual_queues: Sequence[tuple[int, ByClass, ByPortAndClass]]  # node, X, Y


class Transfer(NamedTuple):
    """Imagined packets sent into the receiver's nodes since trackers were last assigned."""

    epoch: int
    received: Sequence[tuple[int, ByClass]]  # node, packets


class Reading(NamedTuple):
    """An underlay node's counters, as SNMP would give them."""

    arrived: ByClass
    sent: ByPortAndClass
    backlog: ByClass  # after sending; used only when trackers have changed


class LinkState(NamedTuple):
    """An underlay node's capacities in this slot."""

    capacity: Sequence[int]


class State(NamedTuple):
    """A node's report to the central controller."""

    backlog: ByClass
    arrived: ByClass  # including this slot's, which await admission
    sent: ByPortAndClass
    departed: int  # delivered here, or lost in a failure
    offered: Sequence[tuple[int, int, int]]  # by an overlay node in the slot before


class Command(NamedTuple):
    """The central controller's orders to one node."""

    offers: Sequence[tuple[int, int, int]]  # port, class, packets
    admit: Sequence[tuple[int, int]]  # class, packets that may have joined so far


class Custom(NamedTuple):
    """A plug-in's own message."""

    body: Any


TYPES: dict[str, Any] = {
    "data": Data,
    "queues": Queues,
    "advert": Advert,
    "transfer": Transfer,
    "reading": Reading,
    "link-state": LinkState,
    "state": State,
    "command": Command,
    "custom": Custom,
}
KINDS = {message_type: kind for kind, message_type in enumerate(TYPES.values())}
DATA = KINDS[Data]
