"""The compiled engine: lays started protocols out in arrays, and runs the kernel on them."""

import itertools
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from emulator.engines import kernel
from emulator.engines.engine import Engine, Sample
from emulator.engines.inputs import Block, stream, varying_links
from emulator.engines.timeline import Change
from emulator.scenario.arrivals import Counts
from emulator.scenario.model import Scenario
from protocols.contract import Protocol, View
from protocols.overlay.tmw import Ledger, Tmw
from protocols.overlay.tmw_plus import MEMORY_SLOTS, TmwPlus
from protocols.registry import instantiate
from protocols.surroundings import describe_node
from protocols.underlay.backpressure import Backpressure
from protocols.underlay.forwarding import Forwarder
from protocols.underlay.randomized import Randomized
from protocols.underlay.threshold import Threshold
from topologies.errors import InputError
from topologies.paths import nearest

_CHANGED_BY_SLOTS = ("waiting", "totals", "credit", "lanes", "pending", "history")
_KINDS = (  # subclasses first
    (Threshold, kernel.THRESHOLD),
    (Forwarder, kernel.FORWARD),
    (Randomized, kernel.RANDOMIZED),
    (Backpressure, kernel.BACKPRESSURE),
    (type(None), kernel.CONTROLLED),
)


def _integers(values: Iterable[Any]) -> Counts:
    return np.array(list(values), np.int64)


def _starts(groups: Iterable[Any]) -> Counts:
    return _integers(itertools.accumulate(map(len, groups), initial=0))


class CompiledEngine(Engine):
    """The protocol objects stay in charge of their routes; only the slots run in the kernel."""

    name = "compiled"

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.network = scenario, scenario.network
        controller = scenario.controller
        tracked = nearest(self.network, scenario.overlay) if isinstance(controller, Tmw) else {}
        self.protocols: list[Protocol | None] = []
        self.ledgers: dict[int, Ledger] = {}
        for node, name in enumerate(self.network.nodes):
            facts, router = describe_node(self.network, scenario.traffic, node), scenario.router(node)
            rng = stream(scenario.settings.seed, "node", name)
            self.protocols.append(instantiate(router.protocol, facts, rng) if router else None)
            if node in tracked and isinstance(controller, Tmw):
                self.ledgers[node] = controller.ledger(facts, controlled=router is None)
        self.drawing = {
            n: each for n, each in enumerate(self.protocols) if isinstance(each, Randomized | Threshold)
        }
        tables = self._wiring() | self._options() | self._state()
        flat = [name for name in kernel.Tables._fields if name.startswith("cells_")]
        self.tables = kernel.Tables(
            **tables, **{name: tables[name.removeprefix("cells_")].ravel() for name in flat}
        )
        self._sampled_at = 0

    def _wiring(self) -> dict[str, Any]:
        network, traffic, nodes = self.network, self.scenario.traffic, range(len(self.network.nodes))
        late = [bool((router := self.scenario.router(node)) and router.cut_through) for node in nodes]
        senders = [node for node in nodes if network.outgoing[node]]
        tracking = kernel.TMW_PLUS if isinstance(self.scenario.controller, TmwPlus) else kernel.TMW
        rows = {node: row for row, node in enumerate(self.drawing)}
        destinations = _integers(network.node(each.destination) for each in traffic.classes)
        return {
            "one_link": network.one_link,
            "watching": any(each and each.watches() for each in self.protocols),
            "any_tracked": bool(self.ledgers),
            "order": _integers(sorted(senders, key=late.__getitem__)),
            "first_late": sum(not late[node] for node in senders),
            "kinds": _integers(
                next(n for kind, n in _KINDS if isinstance(each, kind)) for each in self.protocols
            ),
            "tracking": _integers(tracking if node in self.ledgers else kernel.UNTRACKED for node in nodes),
            "memory": _integers(getattr(self.ledgers.get(node), "memory", 0) for node in nodes),
            "link_starts": _starts(network.outgoing),
            "heads": _integers(network.heads),
            "varying": _integers(varying_links(self.scenario)),
            "flow_nodes": _integers(network.node(flow.source) for flow in traffic.flows),
            "flow_classes": _integers(traffic.class_of),
            "absorbed": _integers(nodes)[:, None] == destinations,
            "draw_rows": _integers(rows.get(node, 0) for node in nodes),
        }

    def _options(self) -> dict[str, Any]:
        def gather(kind: type, values: Any) -> list[Any]:
            return [values(each) if isinstance(each, kind) else () for each in self.protocols]

        bounds = gather(Randomized, lambda each: each.bounds)
        watched = gather(Threshold, lambda each: [self.network.node(name) for name in each.watched])
        rates = gather(Threshold, lambda each: each.options.rates)
        join = itertools.chain.from_iterable
        return {
            "choice_starts": _starts(bounds),
            "choice_bounds": np.array(list(join(bounds)), np.float64),
            "choice_ports": _integers(join(gather(Randomized, lambda each: each.ports))),
            "choice_classes": _integers(join(gather(Randomized, lambda each: each.classes))),
            "watch_starts": _starts(watched),
            "watched": _integers(join(watched)),
            "thresholds": _integers(join(gather(Threshold, lambda each: each.options.thresholds))),
            "rate_starts": _starts(rates),
            "rates": np.array(list(join(rates)), np.float64),
            "burst": _integers(
                packets or 0 for packets in gather(Threshold, lambda each: each.options.packets)
            ),
        }

    def _state(self) -> dict[str, Any]:
        nodes, links, classes = (
            len(self.network.nodes),
            len(self.network.links),
            len(self.scenario.traffic.classes),
        )
        ports = max(map(len, self.network.outgoing))
        shapes = {
            "opening backlog incoming virtual_backlog advertised change hop_counts turns": (nodes, classes),
            "hop_ports waiting penalty tracking_debt sent imagined": (links, classes),
            "preference credit lanes pending history": (links, classes),
            "capacity up totals": (links,),
            "delivered exit_offsets": (classes,),
            "supply": (1, classes),
            "weights": (ports, classes),
            "scores picks": (ports * classes,),
            "allowed": (ports,),
            "offers": (ports * classes + 1, 3),
        }
        return {name: np.zeros(shape, np.int64) for names, shape in shapes.items() for name in names.split()}

    def apply(self, change: Change, slot: int) -> None:
        tables = self.tables
        tables.up[:] = change.up
        tables.capacity[:] = tables.up * [link.capacity for link in self.network.links]
        for node, links in enumerate(self.network.outgoing):
            if links and change.routes:
                self._reroute(node, slice(links[0], links[-1] + 1), change.routes.view(node, slot))

    def _reroute(self, node: int, links: slice, view: View) -> None:
        """Lend each object its rows of the tables, let it follow the new routes, and take them back."""
        tables, protocol = self.tables, self.protocols[node]
        owners: list[Protocol | Ledger | None] = [protocol, self.ledgers.get(node)]
        for owner in filter(None, owners):
            changing = [name for name in _CHANGED_BY_SLOTS if hasattr(owner, name)]
            for name in changing:
                setattr(owner, name, getattr(tables, name)[links].tolist())
            owner.routes_changed(view)
            for name in (*changing, "penalty", "preference"):
                if hasattr(owner, name):
                    getattr(tables, name)[links] = getattr(owner, name)
        if isinstance(protocol, Forwarder):
            tables.hop_counts[node] = protocol.hop_counts
            for k, ports in enumerate(protocol.hop_ports):
                tables.hop_ports[links][: len(ports), k] = ports

    def advance(self, block: Block) -> int:
        draws = np.empty((len(self.drawing) or 1, block.slots))
        for row, protocol in enumerate(self.drawing.values()):
            protocol.rng.random(out=draws[row])
        # One memory layout, so that numba compiles one version.
        arrivals, capacities = np.ascontiguousarray(block.arrivals), np.ascontiguousarray(block.capacities)
        kernel.run_slots(self.tables, block.start, self._sampled_at, arrivals, capacities, draws)
        return block.slots

    @cached_property
    def _most_packets(self) -> int:
        """The rules multiply a queue by a capacity, by 2¹⁶ or by the packets that tmw-plus remembers."""
        factor = max(link.capacity for link in self.network.links)
        if isinstance(self.scenario.controller, TmwPlus):
            factor *= 2 * MEMORY_SLOTS
        return 2**62 // max(factor, 2**16)

    def sample(self, slot: int) -> Sample:
        tables = self.tables
        sample = Sample(
            tables.backlog.sum(axis=0),
            tables.delivered.copy(),
            np.zeros_like(tables.delivered),
            tables.exit_offsets.copy(),
            int(tables.virtual_backlog.sum()),
            int(np.abs(tables.tracking_debt).sum()),
        )
        tables.exit_offsets[:], self._sampled_at = 0, slot
        if int(sample.backlog.sum()) + sample.virtual_backlog + sample.tracking_debt > self._most_packets:
            raise InputError(
                f"{self.scenario.document.origin}: by slot {slot:,} the queues hold too many packets for the "
                "compiled engine's 64-bit arithmetic; use fewer slots, or --engine agents"
            )
        return sample

    def lanes(self) -> tuple[Counts, Counts | None]:
        return self.tables.sent.copy(), self.tables.imagined.copy() if self.ledgers else None
