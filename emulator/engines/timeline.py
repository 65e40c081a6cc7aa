"""Scheduled failures and repairs, and the reconvergence that follows them."""

import bisect
from collections import defaultdict
from typing import NamedTuple

from emulator.scenario.model import Event, Scenario
from protocols.surroundings import LinkStateDatabase


class Change(NamedTuple):
    events: list[Event]
    up: list[bool]  # by link: it and both its ends work
    routes: LinkStateDatabase | None  # set when the nodes learn new routes


class Timeline:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.events: defaultdict[int, list[Event]] = defaultdict(list)
        self.history: dict[frozenset[int], list[tuple[int, bool]]] = {}  # by node or link: slot, up
        for event in scenario.events:
            self.events[event.slot].append(event)
            self.history.setdefault(frozenset(event.nodes), []).append((event.slot, event.up))
        self.delay = scenario.settings.underlay.reconvergence
        self.reconvergences = {slot + self.delay for slot in self.events}
        self.slots = {0, *self.events, *self.reconvergences}

    @property
    def nodes_fail(self) -> bool:
        return any(len(nodes) == 1 for nodes in self.history)

    def node_is_up(self, node: int, slot: int) -> bool:
        return self._is_up(slot, node)

    def touches(self, link: int) -> bool:
        tail, head = self.scenario.network.tails[link], self.scenario.network.heads[link]
        return any(frozenset(nodes) in self.history for nodes in ([tail], [head], [tail, head]))

    def change_at(self, slot: int) -> Change:
        routes = None
        if slot == 0 or slot in self.reconvergences:
            routes = LinkStateDatabase(
                self.scenario.network, self.scenario.traffic, self._links(slot - self.delay)
            )
        return Change(self.events.get(slot, []), self._links(slot), routes)

    def _is_up(self, slot: int, *nodes: int) -> bool:
        history = self.history.get(frozenset(nodes), [])
        past = bisect.bisect_right(history, slot, key=lambda entry: entry[0])
        return not past or history[past - 1][1]

    def _links(self, slot: int) -> list[bool]:
        return [
            self._is_up(slot, tail) and self._is_up(slot, head) and self._is_up(slot, tail, head)
            for tail, head in zip(self.scenario.network.tails, self.scenario.network.heads, strict=True)
        ]
