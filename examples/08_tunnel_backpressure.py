"""Backpressure over tunnels: the shortest paths that lead from one overlay node to the next.

A tunnel weighs the backlog at its entry, less all that waits inside it and at its exit.
"""

import networkx as nx

import overlaylab


class TunnelBackpressure(overlaylab.Controller):
    def start(self):
        towards = self.network.graph().reverse()
        paths = [nx.shortest_path(towards, each.destination, weight="weight") for each in self.node.classes]
        self.tunnels = [
            [self.tunnel(path.get(link.target, [])) for path in paths] for link in self.node.links
        ]

    def tunnel(self, backwards):
        """A path's nodes up to the next overlay node. None at all, if it comes straight back here."""
        nodes = []
        for name in reversed(backwards):
            nodes.append(name)
            if name in self.network.overlay:
                break
        return [] if self.node.name in nodes else nodes

    def watches(self):
        return {name for by_class in self.tunnels for tunnel in by_class for name in tunnel}

    def decide(self, view):
        candidates = []
        for port, by_class in enumerate(self.tunnels):
            for k, tunnel in enumerate(by_class):
                weight = view.backlog[k] - sum([view.queues[name][k] for name in tunnel])
                if tunnel and weight > 0 and view.capacity[port]:
                    candidates.append((weight, view.progress[port][k], port, k))
        room, left = list(view.capacity), list(view.backlog)
        for weight, _, port, k in sorted(candidates, reverse=True):
            if packets := min(weight, room[port], left[k]):
                room[port] -= packets
                left[k] -= packets
                yield port, k, packets
                if self.node.one_link:
                    return


if __name__ == "__main__":
    for controller in ("legacy", "maxweight", TunnelBackpressure):
        result = overlaylab.run("geant", controller=controller, load=0.9, slots=20_000, engine="compiled")
        share = result.throughput / result.arrival_rate
        print(f"{result.controller}: delivers {share:.1%}, with a mean delay of {result.mean_delay:.1f}")
