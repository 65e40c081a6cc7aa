"""The agent engine: one SimPy process for each node, joined by the msgpack channel."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emulator.engines.engine import Engine, booter, trackers
from emulator.engines.inputs import Block, stream, varying_links
from emulator.engines.timeline import Change, Timeline
from emulator.results.instruments import Sample
from emulator.scenario.arrivals import Counts
from emulator.scenario.model import Scenario
from nodes.agent import Agent
from nodes.central import CentralAgent, SupervisedAgent
from nodes.channel import Channel, Faults
from nodes.clock import TICKS_PER_SLOT, Clock
from nodes.messages import TYPES
from nodes.overlay import OverlayAgent
from nodes.reach import LightPaths
from nodes.underlay import ProtocolAgent, RoutingAgent
from nodes.world import COMMAND, Tracer, World
from protocols.central import CentralView
from protocols.contract import Protocol
from protocols.control import Controller
from protocols.supervision import Obedient
from protocols.surroundings import LinkStateDatabase


class AgentEngine(Engine):
    name = "agents"

    def __init__(self, scenario: Scenario, timeline: Timeline, tracer: Tracer | None) -> None:
        self.world = world = World(scenario.network, scenario.traffic, tracer)
        super().__init__(scenario, world.faults)
        faults, rng = Faults(**dict(scenario.settings.channel)), stream(scenario.settings.seed, "channel")
        self.channel = Channel(world, faults, rng)
        self.nodes = [self._agent(node) for node in range(len(self.network.nodes))]
        self.overlay = [agent for agent in self.nodes if isinstance(agent, OverlayAgent)]
        self.tracking = any(agent.kind.tracks for agent in self.overlay)
        self.central = CentralAgent(self.channel, self.supervisor) if self.supervisor else None
        self.varying = varying_links(scenario)
        for agent in self.nodes:
            for name in agent.watched:
                if name != agent.name:
                    self.nodes[self.network.node(name)].watchers.append(agent.number)
        self._routes: LinkStateDatabase | None = None
        self._drawn: list[tuple[int, list[int], int]] = []  # row of the draws, a node's capacities, port
        self._clock: Clock | None = None
        self._tick = 0
        self.replan(timeline)

    def __getstate__(self) -> dict[str, Any]:
        """SimPy's processes are generators, which cannot be copied. The next slot starts new ones."""
        return vars(self) | {"_clock": None}

    def _agent(self, node: int) -> RoutingAgent:
        scenario, router = self.scenario, self.scenario.router(node)
        boot = booter(scenario, router, node, self.faults) if router else Obedient
        late = bool(router and router.cut_through)
        if self.supervisor:
            return SupervisedAgent(node, self.channel, boot, late, self.supervisor.rations)
        if router:
            return ProtocolAgent(node, self.channel, boot, late, scenario.settings.overlay.poll)
        assert isinstance(scenario.controller, Controller)
        return OverlayAgent(
            node, self.channel, scenario.controller, self.start_controller, scenario.overview.overlay
        )

    def replan(self, timeline: Timeline) -> None:
        """Only the nodes whose links can change tell their trackers of them."""
        network, self._clock = self.network, None
        self.channel.is_up = timeline.node_is_up if timeline.nodes_fail else None
        for agent in self.nodes:
            if isinstance(agent, ProtocolAgent):
                agent.reports_links = self.tracking and any(
                    network.links[link].varies or timeline.touches(link) for link in agent.links
                )

    def apply(self, change: Change, slot: int) -> None:
        world, network = self.world, self.network
        self._settle(slot)
        for event in change.events:
            if world.tracer:
                world.tracer.event(slot, event.wording, event.nodes, event.links, event.flow)
            agent = self.nodes[event.nodes[0]]
            if len(event.nodes) == 1 and agent.alive != event.up:
                agent.recover() if event.up else agent.fail()
        self._set_links(change)
        if change.routes and slot and world.tracer:
            world.tracer.event(slot, "routes converged", ())
        if self.channel.faults.delay == "path":
            self.channel.paths = LightPaths(network, change.up, min(self.scenario.overlay, default=0))
        self._routes = change.routes or self._routes
        assert self._routes
        owners = trackers(self.scenario, {agent.number for agent in self.overlay if not agent.alive})
        for agent in self.nodes:
            agent.assign(owners)
            agent.reroute(self._routes, bool(change.routes))

    def _set_links(self, change: Change) -> None:
        world, network = self.world, self.network
        world.up = change.up
        for number, tail in enumerate(network.tails):
            world.capacity[tail][network.port(number)] = change.capacity[number] * change.up[number]
        self._drawn = [
            (row, world.capacity[network.tails[link]], network.port(link))
            for row, link in enumerate(self.varying)
            if change.up[link] and change.drawn[link]
        ]
        for message, receiver, batches in self.channel.remove_stranded():
            self.nodes[receiver].lose_in_flight(message, batches)

    def open_slot(self, block: Block) -> CentralView:
        assert self.central
        self._run(block.first(1), until=COMMAND)
        self.central.read_mail()
        return self.central.supervisor.view(block.start)

    def advance(self, block: Block) -> int:
        return self._run(block)

    def _run(self, block: Block, until: int = TICKS_PER_SLOT) -> int:
        if self._clock is None:
            agents: list[Agent] = [*self.nodes, *filter(None, [self.central])]
            self._clock = Clock(self.channel, [agent.agenda() for agent in agents], self._tick)
        world, drawn, faults = self.world, self._drawn, self.faults
        run_slot = self._clock.run_slot
        draws = iter(block.capacities.T.tolist())
        for world.slot, world.arrivals in enumerate(block.arrivals.T.tolist(), block.start):
            if drawn:
                capacities = next(draws)
                for row, ports, port in drawn:
                    ports[port] = capacities[row]
            run_slot(world.slot, until)
            if faults or self.stopping:
                break
        self._tick = self._clock.tick
        return world.slot + 1 - block.start

    def _settle(self, slot: int) -> None:
        self.world.slot = slot
        for agent in self.nodes:
            agent.settle()

    def queues(self, slot: int) -> Counts:
        self._settle(slot)
        return np.array([agent.backlog for agent in self.nodes])

    def backlog_and_drops(self, slot: int) -> tuple[int, int]:
        flying = sum(packets for _, _, packets in self.channel.in_flight())
        return int(self.queues(slot).sum()) + flying, sum(self.world.meter.dropped)

    def algorithm(self, node: int, tracking: bool, slot: int) -> Protocol | None:
        self._settle(slot)
        if not tracking:
            return self.nodes[node].protocol
        copies = (
            agent.copies[node] for agent in self.overlay if node in agent.copies.keys() - {agent.number}
        )
        return next((copy.controller for copy in copies), None)

    def sample(self, slot: int) -> Sample:
        queues, meter = self.queues(slot), self.world.meter
        backlog = queues.sum(axis=0).tolist()
        for k, _, packets in self.channel.in_flight():
            backlog[k] += packets
        totals = [
            copy.controller.virtual_totals() for agent in self.overlay for copy in agent.copies.values()
        ]
        return Sample(
            np.array(backlog),
            np.array(meter.delivered),
            np.array(meter.dropped),
            np.array(meter.take_exit_offsets(slot)),
            queues.sum(axis=1),
            sum(virtual for virtual, _ in totals),
            sum(debt for _, debt in totals),
        )

    def lanes(self) -> tuple[Counts, Counts | None]:
        sent = np.array([row for agent in self.nodes for row in agent.sent], np.int64)
        imagined = np.zeros_like(sent)
        for agent in self.overlay:
            for node, rows in [
                *agent.retired,
                *((node, copy.imagined) for node, copy in agent.copies.items()),
            ]:
                if rows:
                    imagined[self.network.outgoing[node]] += rows
        return sent, imagined if self.tracking else None

    def drops(self) -> Mapping[tuple[int, int, str], int]:
        return self.world.meter.drops

    def ages(self) -> list[Mapping[int, int]]:
        return list(self.world.meter.ages)

    def forget_ages(self) -> None:
        for ages in self.world.meter.ages:
            ages.clear()

    def messages(self) -> dict[str, Any]:
        counts = {"sent": self.channel.sent, "lost": self.channel.lost, "bytes": self.channel.bytes}
        by_kind = {
            name: {what: column[kind] for what, column in counts.items()}
            for kind, name in enumerate(TYPES)
            if self.channel.sent[kind]
        }
        return {what: sum(column) for what, column in counts.items()} | {"by_kind": by_kind}
