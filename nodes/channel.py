"""The msgpack channel that carries every exchange between agents."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import msgpack
import numpy as np

from nodes.messages import DATA, KINDS
from nodes.world import World

Letter = tuple[int, bytes]  # id, payload
_SENDER = itemgetter(0)


@dataclass(frozen=True)
class Faults:
    """What can happen to a control message. Delay and jitter are in slots."""

    delay: int = 0
    jitter: int = 0
    loss: float = 0.0
    duplication: float = 0.0


class Channel:
    """Holds each step's messages until the step ends, so none depends on who wakes first."""

    def __init__(
        self, world: World, faults: Faults, rng: np.random.Generator, is_up: Callable[[int, int], bool] | None
    ) -> None:
        """`is_up(node, slot)` is needed only if nodes can fail."""
        self.world, self.faults, self.is_up = world, faults, is_up
        self.inboxes: defaultdict[int, list[Letter]] = defaultdict(list)
        self.sent, self.lost, self.bytes = ([0] * len(KINDS) for _ in range(3))
        self._perfect = faults == Faults() and is_up is None
        self._draws = (draw for _ in iter(int, 1) for draw in rng.random(1024).tolist())
        self._pack = msgpack.Packer().pack
        self._pending: list[tuple[int, int, int, bytes]] = []
        self._delayed: defaultdict[tuple[int, int], list[tuple[int, Letter]]] = defaultdict(list)
        self._count = 0

    def send(self, sender: int, receivers: Iterable[int], message: Any) -> None:
        kind = KINDS[type(message)]
        payload = self._pack((kind, sender, self.world.slot, message))
        for receiver in receivers:
            self._pending.append((sender, receiver, kind, payload))

    def send_data(self, sender: int, receiver: int, batches: list[tuple[int, int, int]]) -> None:
        """The bytes of `send` with a `Data`. Most messages are data, so building one would show."""
        payload = self._pack((DATA, sender, self.world.slot, (batches,)))
        self._pending.append((sender, receiver, DATA, payload))

    def flush(self, slot: int, step: int) -> None:
        """End a step: deliver what is due, and settle the fate of what was just sent."""
        inboxes, sent, sizes, tracer = self.inboxes, self.sent, self.bytes, self.world.tracer
        if self._delayed:
            for receiver, letter in self._delayed.pop((slot, step), ()):
                inboxes[receiver].append(letter)
        self._pending.sort(key=_SENDER)
        number = self._count
        for sender, receiver, kind, payload in self._pending:
            number += 1
            sent[kind] += 1
            sizes[kind] += len(payload)
            if self._perfect or kind == DATA:
                inboxes[receiver].append((number, payload))
                if tracer:
                    tracer.message(number, slot, step, kind, sender, receiver, payload, (slot,))
                continue
            deliveries = self._deliveries(receiver, slot)
            self.lost[kind] += not deliveries
            for due in deliveries:
                if due == slot:
                    inboxes[receiver].append((number, payload))
                else:
                    self._delayed[due, step].append((receiver, (number, payload)))
            if tracer:
                tracer.message(number, slot, step, kind, sender, receiver, payload, deliveries)
        self._count = number
        self._pending.clear()

    def _deliveries(self, receiver: int, slot: int) -> list[int]:
        """The slots in which copies of a control message arrive: none, one or two."""
        faults, draws = self.faults, self._draws
        if faults.loss and next(draws) < faults.loss:
            return []
        copies = 2 if faults.duplication and next(draws) < faults.duplication else 1
        slots = [
            slot + faults.delay + (faults.jitter and int(next(draws) * (faults.jitter + 1)))
            for _ in range(copies)
        ]
        return sorted(due for due in slots if self.is_up is None or self.is_up(receiver, due))
