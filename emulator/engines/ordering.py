"""A central controller on the compiled engine. It runs in Python, between single slots of the kernel."""

from types import SimpleNamespace

import numpy as np

from emulator.engines import kernel
from emulator.engines.inputs import Block
from emulator.scenario.model import Scenario
from protocols.central import CentralView, Report
from protocols.contract import View
from protocols.supervision import Obedient, Supervisor


class CentralControl:
    """Does what the agents do over a perfect channel."""

    def __init__(self, scenario: Scenario, supervisor: Supervisor, t: SimpleNamespace) -> None:
        self.supervisor, self.t, self.names = supervisor, t, scenario.nodes
        network, traffic = scenario.network, scenario.traffic
        self.nodes = {node: Obedient() for node in sorted(scenario.overlay)}
        self.entries = [
            (network.node(f.source), k) for f, k in zip(traffic.flows, traffic.class_of, strict=True)
        ]
        self.link_starts = t.link_starts.tolist()
        self.requested, self.admitted = ([[0] * t.classes for _ in self.names] for _ in range(2))
        self._reported = -1
        t.orders = np.zeros((t.links * t.classes + 1, 4), np.int64)

    def report(self, block: Block) -> CentralView:
        self._report(block)
        return self.supervisor.view(block.start)

    def _report(self, block: Block) -> None:
        if self._reported == block.start:
            return
        t, self._reported, starts = self.t, block.start, self.link_starts
        for (node, k), packets in zip(self.entries, block.arrivals[:, 0].tolist(), strict=True):
            self.requested[node][k] += packets
        sent, departed = tuple(map(tuple, t.sent.tolist())), t.departed.tolist()
        for node, backlog in enumerate(t.backlog.tolist()):
            offered = tuple(self.nodes[node].offered) if node in self.nodes else ()
            counters = tuple(self.requested[node]), sent[starts[node] : starts[node + 1]], departed[node]
            self.supervisor.hear(self.names[node], block.start, Report(tuple(backlog), *counters, offered))

    def command(self, block: Block, sampled_at: int) -> Block:
        """Leave the overlay's offers for the kernel. Gives the slot with only the admitted arrivals."""
        self._report(block)
        t, starts, commands = self.t, self.link_starts, self.supervisor.command(block.start)
        capacity = t.capacity.copy()
        if t.varying_links:
            capacity[t.varying] = np.where(t.drawn[t.varying], block.capacities[:, 0], capacity[t.varying])
        offers: list[tuple[int, int, int]] = []
        ends = [0]
        for node, name in enumerate(self.names):
            if node in self.nodes and name in commands:
                self.nodes[node].orders = commands[name].offers
                ports = capacity[starts[node] : starts[node + 1]].tolist()
                offers += _merged(
                    self.nodes[node].decide(View(block.start, t.backlog[node].tolist(), ports, {}, (), ()))
                )
            ends.append(len(offers))
        t.order_starts[:] = ends
        if offers:
            t.orders[: len(offers), :3] = offers
        arrivals = block.arrivals[:, 0].tolist()
        for flow, (node, k) in enumerate(self.entries if self.supervisor.rations else ()):
            if packets := arrivals[flow]:
                arrivals[flow] = min(
                    packets, dict(commands[self.names[node]].admit)[k] - self.admitted[node][k]
                )
                self.admitted[node][k] += arrivals[flow]
                t.drops[kernel.REFUSED, node, k] += packets - arrivals[flow]
                t.exit_offsets[k] += (packets - arrivals[flow]) * (block.start - sampled_at)
        return Block(block.start, np.array(arrivals, np.int64)[:, None], block.capacities.copy())


def _merged(offers: list[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
    """One offer for each link and class. They fit the backlog already, so their order no longer matters."""
    totals: dict[tuple[int, int], int] = {}
    for port, k, packets in offers:
        totals[port, k] = totals.get((port, k), 0) + packets
    return [(port, k, packets) for (port, k), packets in totals.items()]
