"""Builds each node's `Node` and `View` from the whole network."""

from collections.abc import Sequence

from protocols.contract import Node, View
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
