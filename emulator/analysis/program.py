"""The flow program behind `capacity` and `place`.

The first variable is the load. Each other variable is a rate at which one node sends one
commodity, spread over its links in fixed fractions; a controlled node has one for each link.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from emulator.engines.inputs import stream
from emulator.scenario.model import Scenario
from protocols.contract import Service
from protocols.registry import instantiate
from protocols.surroundings import LinkStateDatabase, describe_node

LOAD = 0


def declared_services(scenario: Scenario) -> list[Service | None]:
    """What each node's legacy protocol says of its long-run behaviour."""
    network, traffic = scenario.network, scenario.traffic
    database, services = LinkStateDatabase(network, traffic), []
    for node, router in enumerate(scenario.routers):
        facts, view = describe_node(network, traffic, node), database.view(node)
        protocol = instantiate(router.protocol, facts, stream(scenario.settings.seed, "node", facts.name))
        protocol.routes_changed(view)
        services.append(protocol.service(view))
    return services


class Rows:
    """Sparse constraints, each known by a key."""

    def __init__(self) -> None:
        self.numbers: dict[Hashable, int] = {}
        self.bounds: list[float] = []
        self._entries: list[tuple[int, int, float]] = []

    def row(self, key: Hashable, bound: float = 0.0) -> int:
        if key not in self.numbers:
            self.numbers[key] = len(self.bounds)
            self.bounds.append(bound)
        return self.numbers[key]

    def add(self, key: Hashable, variable: int, value: float, bound: float = 0.0) -> None:
        self._entries.append((self.row(key, bound), variable, value))

    def matrix(self, variables: int) -> Any:
        from scipy.sparse import csr_array

        rows, columns, values = zip(*self._entries, strict=True)
        return csr_array((values, (rows, columns)), shape=(len(self.bounds), variables))


class FlowProgram:
    """`balance` rows are equalities and `limits` rows upper bounds.

    A node in `candidates` has the variables of both roles. Its controlled ones are tied to
    `switches[node]`, a variable that must be 1 for them to carry anything.
    """

    def __init__(
        self,
        scenario: Scenario,
        services: list[Service | None],
        controlled: Collection[int],
        candidates: Collection[int] = (),
    ) -> None:
        self.network = network = scenario.network
        self.services = [
            Service() if n in controlled else each or Service(exact=False) for n, each in enumerate(services)
        ]
        self.balance, self.limits = Rows(), Rows()
        self.switches = {node: 1 + index for index, node in enumerate(candidates)}
        self.variables = 1 + len(self.switches)
        self.inexact: set[int] = set()
        # Solver tolerances are absolute, so rates are measured in typical links and the load is normalised.
        self.unit = float(np.median([link.mean_capacity for link in network.links if link.mean_capacity]))
        self.load_unit = self.unit / max(flow.rate for flow in scenario.traffic.flows if flow.scaled)
        destinations = [network.node(each.destination) for each in scenario.traffic.classes]
        commodities = self._merge(destinations)
        sources = defaultdict(set)
        for flow, k in zip(scenario.traffic.flows, scenario.traffic.class_of, strict=True):
            key = (network.node(flow.source), commodities[k])
            sources[commodities[k]].add(key[0])
            if flow.scaled:
                self.balance.add(key, LOAD, -flow.rate * self.load_unit / self.unit)
            else:
                self.balance.bounds[self.balance.row(key)] += flow.rate / self.unit
        for k, nodes in sources.items():
            self._route(k, sorted(nodes), destinations[k])
        for node, switch in self.switches.items():
            for link in network.outgoing[node]:
                self.limits.add(("switch", link), switch, -1.0)

    def _merge(self, destinations: list[int]) -> list[int]:
        """Classes that go to one place, and that every node treats alike, can share their variables."""
        limited = {k for service in self.services for _, k in service.limits}
        first: dict[Hashable, int] = {}
        merged = []
        for k, destination in enumerate(destinations):
            splits = tuple(
                tuple(each.split[k].items()) if k in each.split else None for each in self.services
            )
            merged.append(first.setdefault(k if k in limited else (destination, splits), k))
        return merged

    def _route(self, k: int, frontier: list[int], destination: int) -> None:
        reached = {*frontier, destination}
        for node in frontier:
            links = [self.network.links[link] for link in self.network.outgoing[node]]
            # Picking the best of several varying links beats any fixed sharing of the node's time.
            if not self.services[node].exact or (
                self.network.one_link and len(links) > 1 and any(link.varies for link in links)
            ):
                self.inexact.add(node)
            for fractions, upgraded in self._ways(node, k):
                for head in self._add_rate(node, k, fractions, upgraded, destination):
                    if head not in reached:
                        reached.add(head)
                        frontier.append(head)

    def _ways(self, node: int, k: int) -> Iterator[tuple[Mapping[int, float], bool]]:
        links = self.network.outgoing[node]
        usable = [port for port, link in enumerate(links) if self.network.links[link].mean_capacity]
        if (split := self.services[node].split.get(k)) is None:
            yield from (({port: 1.0}, False) for port in usable)
        elif (split := {port: part for port, part in split.items() if part}) and set(split) <= set(usable):
            yield split, False
        if node in self.switches:
            yield from (({port: 1.0}, True) for port in usable)

    def _add_rate(
        self, node: int, k: int, fractions: Mapping[int, float], upgraded: bool, destination: int
    ) -> list[int]:
        network, variable, heads = self.network, self.variables, []
        self.variables += 1
        self.balance.add((node, k), variable, 1.0)
        for port, fraction in fractions.items():
            number = network.outgoing[node][port]
            link, head = network.links[number], network.heads[number]
            heads.append(head)
            if head != destination:
                self.balance.add((head, k), variable, -fraction)
            use = fraction * self.unit / link.mean_capacity
            self.limits.add(("link", number), variable, use, 1.0)
            if network.one_link:
                self.limits.add(("node", node), variable, fraction * self.unit / link.capacity, 1.0)
            if upgraded:
                self.limits.add(("switch", number), variable, use)
                continue
            for served in (k, None):
                if (share := self.services[node].limits.get((port, served))) is not None:
                    self.limits.add(("share", number, served), variable, use, share)
        return heads
