"""A RIP-like protocol. It ignores `view.next_hops` and learns its routes from its own messages."""

import tempfile

from pydantic import Field

from overlaylab import Options, Protocol, run, trace_paths


class DistanceVector(Protocol):
    class Options(Options):
        period: int = Field(default=5, ge=1)  # slots between updates while nothing changes
        timeout: int = Field(default=30, ge=1)  # slots of silence before a neighbour is forgotten
        infinity: float = Field(default=16.0, gt=0)  # must exceed the cost of every real path

    def start(self):
        self.routes = {self.node.name: (0.0, None)}  # by destination: cost, port
        self.heard = {}  # by neighbour: the slot, and its costs
        self.slot, self.changed = 0, True

    def announce(self, view):
        self.slot = view.slot
        if self.changed or view.slot % self.options.period == 0:
            self.changed = False
            for neighbour in self.node.neighbours:
                # Split horizon: never tell a neighbour of a route that leads through it.
                costs = {
                    destination: cost
                    for destination, (cost, port) in self.routes.items()
                    if port is None or self.node.links[port].target != neighbour
                }
                yield neighbour, costs

    def receive(self, sender, body):
        self.heard[sender] = (self.slot, body)

    def decide(self, view):
        self.recompute(view)
        room = list(view.capacity)
        for k in sorted(range(len(view.backlog)), key=lambda k: -view.backlog[k]):
            _, port = self.routes.get(self.node.classes[k].destination, (None, None))
            if port is not None and (sent := min(view.backlog[k], room[port])):
                room[port] -= sent
                yield port, k, sent
                if self.node.one_link:
                    return

    def recompute(self, view):
        """One round of Bellman-Ford over the links that are up."""
        routes = {self.node.name: (0.0, None)}
        for port, link in enumerate(self.node.links):
            slot, costs = self.heard.get(link.target, (0, {}))
            if view.capacity[port] and view.slot - slot <= self.options.timeout:
                for destination, cost in costs.items():
                    if cost + link.weight < routes.get(destination, (self.options.infinity,))[0]:
                        routes[destination] = (cost + link.weight, port)
        self.changed |= routes != self.routes
        self.routes = routes

    def explain(self):
        return {"costs": {destination: cost for destination, (cost, _) in self.routes.items()}}


if __name__ == "__main__":
    scenario = {
        "slots": 2000,
        "network": {"topology": "topohub:topozoo/Abilene", "capacity": 20},
        "flows": [{"source": "Seattle", "destination": "New York", "rate": 10}],
        "underlay": {"protocol": DistanceVector},
        "events": [{"slot": 1000, "link": ["Chicago", "New York"], "state": "down"}],
    }
    with tempfile.TemporaryDirectory() as folder:
        result = run(scenario, controller="legacy", trace=f"{folder}/run.trace")
        loops = trace_paths(f"{folder}/run.trace")["loops"]
    print(f"Delivered {result.delivered:,} of {result.arrived:,} packets across a link failure")
    print(f"Routing messages: {result.messages['by_kind']['custom']['sent']:,}")
    for loop in loops:  # until the bad news has spread, two routers each take the other for the way on
        print(
            f"{loop['packets']} packets looped through {' > '.join(loop['nodes'])} in slots {loop['periods']}"
        )
