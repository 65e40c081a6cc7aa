"""The msgpack channel that carries every exchange between agents."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Literal

import msgpack
import numpy as np

from nodes.messages import DATA, KINDS
from nodes.reach import LightPaths
from nodes.world import TRANSMIT, World

Letter = tuple[int, bytes, int]  # id, payload, the slot in which it is delivered
Batches = list[tuple[int, int, int]]
_SENDER = itemgetter(0)
_CONTROL, _CUT_OFF = -1, -2  # in place of the link that a data message takes


@dataclass(frozen=True)
class Faults:
    """What can happen to a control message. Delay and jitter are in slots."""

    delay: int | Literal["path"] = 0
    jitter: int = 0
    loss: float = 0.0
    duplication: float = 0.0


class Channel:
    """Holds each step's messages until the step ends, so none depends on who wakes first."""

    def __init__(self, world: World, faults: Faults, rng: np.random.Generator) -> None:
        self.world, self.faults, self.rng = world, faults, rng
        self.is_up: Callable[[int, int], bool] | None = None  # by node and slot; set only if nodes can fail
        self.paths: LightPaths | None = None  # set only under delay = "path"
        self.inboxes: defaultdict[int, list[Letter]] = defaultdict(list)
        self.sent, self.lost, self.bytes = ([0] * len(KINDS) for _ in range(3))
        network = world.network
        self._ends = [
            (tail, head, link.member)
            for tail, head, link in zip(network.tails, network.heads, network.links, strict=True)
        ]
        self._latencies = [link.latency for link in network.links]
        self._faultless = faults == Faults()
        self._draws: list[float] = []
        self._open_codec()
        self._pending: list[tuple[int, int, int, bytes, int]] = []
        self._delayed: defaultdict[tuple[int, int], list[tuple[int, Letter]]] = defaultdict(list)
        # By the slot in which they land: each data message, with its link.
        self._flying: defaultdict[int, list[tuple[int, Letter]]] = defaultdict(list)
        self._count = 0

    def _open_codec(self) -> None:
        """One of each serves all messages, which is faster than `packb` and `unpackb`."""
        self._pack = msgpack.Packer().pack
        self.unpacker = msgpack.Unpacker(use_list=False, strict_map_key=False, max_buffer_size=0)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pack": None, "unpacker": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open_codec()

    def send(
        self, sender: int, receivers: Iterable[int], kind: int, fields: Sequence[Any], cut_off: bool = False
    ) -> None:
        """With `cut_off`, the message is counted and traced, but lost."""
        payload, way = self._pack((kind, sender, self.world.slot, fields)), _CUT_OFF if cut_off else _CONTROL
        for receiver in receivers:
            self._pending.append((sender, receiver, kind, payload, way))

    def send_data(self, links: Sequence[int], loads: dict[int, Batches]) -> None:
        """`loads` has a node's batches by port, and `links` its links."""
        pack = self._pack
        for port in loads:
            sender, receiver, member = self._ends[link := links[port]]
            fields = (loads[port], member) if member else (loads[port],)
            payload = pack((DATA, sender, self.world.slot, fields))
            self._pending.append((sender, receiver, DATA, payload, link))

    def flush(self, slot: int, step: int) -> None:
        """End a step: deliver what is due, and settle the fate of what was just sent."""
        inboxes, sent, sizes, tracer = self.inboxes, self.sent, self.bytes, self.world.tracer
        if self._delayed:
            for receiver, letter in self._delayed.pop((slot, step), ()):
                inboxes[receiver].append(letter)
        if self._flying and step == TRANSMIT:
            for link, letter in self._flying.pop(slot, ()):
                inboxes[self._ends[link][1]].append(letter)
        self._pending.sort(key=_SENDER)
        number, latencies, perfect = self._count, self._latencies, self._faultless and not self.is_up
        for sender, receiver, kind, payload, way in self._pending:
            number += 1
            sent[kind] += 1
            sizes[kind] += len(payload)
            if not latencies[way] if kind == DATA else perfect and way == _CONTROL:
                inboxes[receiver].append((number, payload, slot))
                if tracer:
                    tracer.message(number, slot, step, kind, sender, receiver, payload, (slot,))
                continue
            if kind == DATA:
                deliveries = [slot + latencies[way]]
                self._flying[deliveries[0]].append((way, (number, payload, deliveries[0])))
            else:
                deliveries = [] if way == _CUT_OFF else self._deliveries(sender, receiver, slot)
                self.lost[kind] += not deliveries
                for due in deliveries:
                    if due == slot:
                        inboxes[receiver].append((number, payload, due))
                    else:
                        self._delayed[due, step].append((receiver, (number, payload, due)))
            if tracer:
                tracer.message(number, slot, step, kind, sender, receiver, payload, deliveries)
        self._count = number
        self._pending.clear()

    def in_flight(self) -> Iterator[tuple[int, int, int]]:
        """The batches that are on their way along links."""
        for letters in self._flying.values():
            for _, letter in letters:
                yield from _batches(letter)

    def remove_stranded(self) -> list[tuple[int, int, Batches]]:
        """Take the data off the links that are down. Gives each message's id, receiver and batches."""
        up, stranded = self.world.up, []
        for letters in self._flying.values():
            stranded += [(each[0], self._ends[n][1], _batches(each)) for n, each in letters if not up[n]]
            letters[:] = [(link, letter) for link, letter in letters if up[link]]
        return sorted(stranded)

    def _deliveries(self, sender: int, receiver: int, slot: int) -> list[int]:
        """The slots in which copies of a control message arrive: none, one or two."""
        faults = self.faults
        delay = self.paths.delay(sender, receiver) if self.paths else int(faults.delay)
        if delay is None or (faults.loss and self._draw() < faults.loss):
            return []
        copies = 2 if faults.duplication and self._draw() < faults.duplication else 1
        slots = [
            slot + delay + (faults.jitter and int(self._draw() * (faults.jitter + 1))) for _ in range(copies)
        ]
        return sorted(due for due in slots if self.is_up is None or self.is_up(receiver, due))

    def _draw(self) -> float:
        if not self._draws:
            self._draws = self.rng.random(1024).tolist()[::-1]
        return self._draws.pop()


def _batches(letter: Letter) -> Batches:
    return list(msgpack.unpackb(letter[1], use_list=False)[3][0])
