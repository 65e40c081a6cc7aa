"""The compiled engine's arrays, and the views through which compiled code sees them."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from emulator.compiler.kinds import Cell, Row
from emulator.engines.inputs import varying_links
from emulator.scenario.arrivals import Counts
from emulator.scenario.model import Scenario
from protocols.contract import Protocol, View
from protocols.control import Controller, ControlView
from topologies.errors import InputError

MOST_IN_FLIGHT = 50_000_000  # (summed latencies) × classes


def integers(values: Iterable[Any]) -> Counts:
    return np.array(list(values), np.int64)


def starts(groups: Iterable[Sequence[Any]]) -> Counts:
    return integers(itertools.accumulate(map(len, groups), initial=0))


def lay_out(scenario: Scenario) -> SimpleNamespace:
    """All that does not depend on the algorithms. The kernel names the fields."""
    network, traffic = scenario.network, scenario.traffic
    nodes, links, classes = len(network.nodes), len(network.links), len(traffic.classes)
    late = [name in scenario.overview.cut_through for name in network.nodes]
    latency = integers(link.latency for link in network.links)
    if (cells := int(latency.sum()) * classes) > MOST_IN_FLIGHT:
        raise InputError(
            f"{scenario.document.origin}: (summed latencies) × classes is {cells:,}, over the compiled "
            f"engine's limit of {MOST_IN_FLIGHT:,}; use longer slots, or --engine agents"
        )
    shapes = {
        "backlog incoming opening arrived dropped transferred received": (nodes, classes),
        "read_backlog read_arrived read_dropped": (nodes, classes),
        "sent read_sent imagined": (links, classes),
        "flight": (int(latency.sum()), classes),
        "drops": (2, nodes, classes),
        "capacity drawn taken": links + 1,
        "delivered exit_offsets": classes,
        "departed": nodes,
        "order_starts": nodes + 1,
        "clock counted": 2,
        "fault": 9,
    }
    t = SimpleNamespace(
        **{n: np.zeros(shape, np.int64) for names, shape in shapes.items() for n in names.split()}
    )
    t.nodes, t.links, t.classes, t.one_link = nodes, links, classes, network.one_link
    t.order, t.first_late = integers(sorted(range(nodes), key=late.__getitem__)), late.count(False)
    t.link_starts, t.heads = starts(network.outgoing), integers(network.heads)
    t.shown_capacity = integers(link.capacity for link in network.links)
    t.varying, t.delayed = integers(varying_links(scenario)), np.flatnonzero(latency)
    t.varying_links, t.delayed_links = len(t.varying), len(t.delayed)
    t.latency, t.flight_starts = latency, np.cumsum(latency) - latency
    t.flows, t.flow_classes = len(traffic.flows), integers(traffic.class_of)
    t.flow_nodes = integers(network.node(flow.source) for flow in traffic.flows)
    t.destinations = integers(network.node(each.destination) for each in traffic.classes)
    t.buffers, t.buffered = integers(most or 0 for most in network.buffers), network.has_buffers
    t.poll = scenario.settings.overlay.poll
    t.orders = np.zeros((1, 4), np.int64)
    return t


def view_of(
    t: SimpleNamespace, scenario: Scenario, actor: Protocol, watched: list[str], routes: View, live: bool
) -> View:
    """A `live` view shows the arrays in place, for compiled code. Any other is a copy, for Python."""
    row: Callable[..., Any] = Row if live else lambda array, writable=False: tuple(array.tolist())
    cell: Callable[..., Any] = Cell if live else lambda array: int(array[0])
    numbers = scenario.network.numbers
    node = numbers[actor.node.name]
    links = slice(t.link_starts[node], t.link_starts[node + 1])
    queues = {
        name: row((t.backlog if name == actor.node.name else t.opening)[numbers[name]]) for name in watched
    }
    ways = tuple(map(tuple, routes.next_hops)), tuple(map(tuple, routes.progress))
    if not isinstance(actor, Controller):
        return View(cell(t.clock), row(t.backlog[node]), row(t.capacity[links]), queues, *ways)
    own = node in scenario.overlay
    fresh = own or t.poll == 1
    transferred: Any = [Row(t.transferred[n], True) if live else t.transferred[n] for n in t.heads[links]]
    return ControlView(
        cell(t.clock),
        row((t.backlog if own else t.read_backlog)[node]),
        row(t.shown_capacity[links]),
        queues,
        *ways,
        arrived=row((t.arrived if fresh else t.read_arrived)[node]),
        sent=tuple(map(row, (t.sent if fresh else t.read_sent)[links])),
        dropped=row((t.dropped if own else t.read_dropped)[node]),
        counted_slots=cell(t.counted if own else t.counted[1:]),
        adverts={link.target: row(t.adverts[numbers[link.target]]) for link in actor.node.links},
        received=row(t.received[node]),
        _transferred=transferred,
    )
