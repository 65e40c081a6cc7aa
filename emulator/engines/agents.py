"""The agent engine: one SimPy process for each node, joined by the msgpack channel."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.engines.engine import Engine, Sample
from emulator.engines.inputs import Block, stream, varying_links
from emulator.engines.timeline import Change, Timeline
from emulator.scenario.arrivals import Counts
from emulator.scenario.model import Router, Scenario
from nodes.agent import Agent, NodeAgent
from nodes.channel import Channel, Faults
from nodes.clock import Clock
from nodes.messages import TYPES
from nodes.overlay import TrackingAgent
from nodes.underlay import ProtocolAgent
from nodes.world import Tracer, World
from protocols.contract import Protocol
from protocols.overlay.tmw import Tmw
from protocols.registry import instantiate
from protocols.surroundings import LinkStateDatabase, describe_node
from topologies.paths import nearest

if TYPE_CHECKING:
    from protocols.overlay.tucrl.learner import Learner


class AgentEngine(Engine):
    name = "agents"

    def __init__(
        self, scenario: Scenario, timeline: Timeline, tracer: Tracer | None, learner: "Learner | None"
    ) -> None:
        self.scenario, self.network = scenario, scenario.network
        self.world = world = World(scenario.network, scenario.traffic, tracer)
        faults, rng = Faults(**dict(scenario.settings.channel)), stream(scenario.settings.seed, "channel")
        self.channel = Channel(world, faults, rng, timeline.node_is_up if timeline.nodes_fail else None)
        self.nodes = [self._agent(node, learner is not None) for node in range(len(self.network.nodes))]
        self.trackers = [agent for agent in self.nodes if isinstance(agent, TrackingAgent)]
        self.varying = varying_links(scenario)
        self._introduce(timeline)
        agents: list[Agent] = list(self.nodes)
        if learner:
            from nodes.central import CentralAgent

            agents.append(CentralAgent(self.channel, learner))
        self.clock = Clock(self.channel, [agent.agenda() for agent in agents])
        self._routes: LinkStateDatabase | None = None
        self._drawn: list[
            tuple[list[int], int, bool]
        ] = []  # by varying link: its node's capacities, port, up

    def _agent(self, node: int, supervised: bool) -> NodeAgent:
        scenario, router = self.scenario, self.scenario.router(node)
        if supervised:
            from nodes.central import Obedient, SupervisedAgent

            boot = self._boot(node, router) if router else Obedient
            return SupervisedAgent(node, self.channel, boot, bool(router and router.cut_through))
        if router:
            return ProtocolAgent(node, self.channel, self._boot(node, router), router.cut_through)
        assert isinstance(scenario.controller, Tmw)
        return TrackingAgent(node, self.channel, scenario.controller)

    def _boot(self, node: int, router: Router) -> Callable[[], Protocol]:
        facts = describe_node(self.network, self.scenario.traffic, node)
        rng = stream(self.scenario.settings.seed, "node", facts.name)
        return partial(instantiate, router.protocol, facts, rng, self.world.faults)

    def _introduce(self, timeline: Timeline) -> None:
        """Tell each node who watches its queues, and whether a tracker needs its link states."""
        network = self.network
        for agent in self.nodes:
            if isinstance(agent, ProtocolAgent):
                for name in agent.watched:
                    if name != agent.name:
                        self.nodes[network.node(name)].watchers.append(agent.number)
                agent.reports_links = bool(self.trackers) and any(
                    network.links[link].varies or timeline.touches(link)
                    for link in network.outgoing[agent.number]
                )

    def apply(self, change: Change, slot: int) -> None:
        world, network = self.world, self.network
        self._settle(slot)
        for event in change.events:
            if world.tracer:
                what = f"{'node' if len(event.nodes) == 1 else 'link'} {'up' if event.up else 'down'}"
                world.tracer.event(slot, what, event.nodes)
            agent = self.nodes[event.nodes[0]]
            if len(event.nodes) == 1 and agent.alive != event.up:
                agent.recover() if event.up else agent.fail()
        for number, link in enumerate(network.links):
            world.capacity[network.tails[number]][network.port(number)] = link.capacity * change.up[number]
        self._drawn = [
            (world.capacity[network.tails[n]], network.port(n), change.up[n]) for n in self.varying
        ]
        if change.routes and slot and world.tracer:
            world.tracer.event(slot, "routes converged", ())
        self._routes = change.routes or self._routes
        assert self._routes
        dead = {agent.number for agent in self.trackers if not agent.alive}
        owners = nearest(network, (agent.number for agent in self.trackers if agent.alive))
        trackers = {node: owner for node, owner in owners.items() if node not in dead}
        for agent in self.nodes:
            agent.assign(trackers)
            if change.routes or isinstance(agent, TrackingAgent):
                agent.reroute(self._routes)

    def advance(self, block: Block) -> int:
        world, run_slot, drawn, faults = self.world, self.clock.run_slot, self._drawn, self.world.faults
        capacities = iter(block.capacities.T.tolist())
        for world.slot, world.arrivals in enumerate(block.arrivals.T.tolist(), block.start):
            if drawn:
                for (row, port, up), capacity in zip(drawn, next(capacities), strict=True):
                    row[port] = capacity * up
            run_slot(world.slot)
            if faults or self.stopping:
                break
        self.fault = faults[0] if faults else None
        return world.slot + 1 - block.start

    def _settle(self, slot: int) -> None:
        self.world.slot = slot
        for agent in self.nodes:
            agent.settle()

    def sample(self, slot: int) -> Sample:
        self._settle(slot)
        ledgers = [account.ledger for agent in self.trackers for account in agent.accounts.values()]
        meter = self.world.meter
        return Sample(
            np.array([agent.backlog for agent in self.nodes]).sum(axis=0),
            np.array(meter.delivered),
            np.array(meter.dropped),
            np.array(meter.take_exit_offsets(slot)),
            sum(sum(ledger.virtual_backlog) for ledger in ledgers),
            sum(sum(map(abs, row)) for ledger in ledgers for row in ledger.tracking_debt),
        )

    def lanes(self) -> tuple[Counts, Counts | None]:
        sent = np.array([row for agent in self.nodes for row in agent.sent], np.int64)
        imagined = np.zeros_like(sent)
        for agent in self.trackers:
            for node, rows in agent.imagined.items():
                if rows:
                    imagined[self.network.outgoing[node]] += rows
        return sent, imagined if self.trackers else None

    def take_ages(self) -> list[Mapping[int, int]]:
        meter = self.world.meter
        ages, meter.ages = meter.ages, [defaultdict(int) for _ in meter.ages]
        return list(ages)

    def messages(self) -> dict[str, Any]:
        counts = {"sent": self.channel.sent, "lost": self.channel.lost, "bytes": self.channel.bytes}
        by_kind = {
            name: {what: column[kind] for what, column in counts.items()}
            for kind, name in enumerate(TYPES)
            if self.channel.sent[kind]
        }
        return {what: sum(column) for what, column in counts.items()} | {"by_kind": by_kind}
