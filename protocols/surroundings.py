"""Builds each node's `Node` and `View`, and a controller's `Overview`, from the whole network."""

from collections.abc import Collection, Sequence

from protocols.contract import Node, View
from protocols.control import Overview
from topologies.network import Network
from topologies.paths import shortest_routes
from topologies.traffic import Traffic


def describe_node(network: Network, traffic: Traffic, number: int) -> Node:
    return Node(
        network.nodes[number],
        tuple(network.links[link] for link in network.outgoing[number]),
        tuple(network.nodes[neighbour] for neighbour in network.neighbours(number)),
        traffic.classes,
        network.one_link,
        network.buffers[number],
    )


def describe_network(
    network: Network, traffic: Traffic, overlay: Collection[int], cut_through: Collection[int], poll: int
) -> Overview:
    names = network.nodes
    entries = zip((network.node(flow.source) for flow in traffic.flows), traffic.class_of, strict=True)
    return Overview(
        {name: describe_node(network, traffic, number) for number, name in enumerate(names)},
        network.links,
        traffic.classes,
        tuple(names[node] for node in sorted(overlay)),
        tuple((names[node], k) for node, k in sorted(set(entries))),
        tuple(names[node] for node in sorted(cut_through)),
        network.one_link,
        poll,
    )


class LinkStateDatabase:
    """The routes that the nodes have converged on, given which links they believe to be up."""

    def __init__(self, network: Network, traffic: Traffic, up: Sequence[bool] | None = None) -> None:
        self.network = network
        destinations = [network.node(each.destination) for each in traffic.classes]
        routes = shortest_routes(network, destinations, up)
        self.routes = [routes[destination] for destination in destinations]

    def view(self, node: int, slot: int = 0) -> View:
        """The node's routes, with empty queues and full capacities."""
        network, links = self.network, self.network.outgoing[node]
        return View(
            slot,
            [0] * len(self.routes),
            [network.links[link].capacity for link in links],
            {},
            [routes.ports[node] for routes in self.routes],
            [
                [routes.hops[node] - routes.hops[network.heads[link]] for routes in self.routes]
                for link in links
            ],
        )
