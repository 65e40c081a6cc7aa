"""Small networks of other shapes than the diamond, each as a scenario and as its true MDP."""

from typing import NamedTuple

from reference.true_mdp import bernoulli, joint, optimal_backlog, poisson


class Server(NamedTuple):
    """An underlay node with one link, under the protocol `threshold`."""

    to: str
    rates: list[float]
    watch: dict[str, int]  # each watched node's threshold
    packets: int = 1

    def service(self, name, backlog):
        regime = int("".join(str(int(backlog[node] > most)) for node, most in self.watch.items()), 2)
        return [(served * min(self.packets, backlog[name]), p) for served, p in bernoulli(self.rates[regime])]


class Shape(NamedTuple):
    """One flow from s to d. In a slot, an overlay node sends on one of its links."""

    overlay: dict[str, list[str]]  # each node's next hops
    servers: dict[str, Server]
    rate: float
    arrivals: str = "bernoulli"
    capacity: int = 1

    def scenario(self):
        hops = [(node, to) for node, targets in self.overlay.items() for to in targets]
        hops += [(node, server.to) for node, server in self.servers.items()]
        links = [{"from": tail, "to": head, "capacity": self.capacity} for tail, head in hops]
        options = {
            name: {"watch": list(s.watch), "thresholds": list(s.watch.values()), "rates": s.rates}
            | {"packets": s.packets}
            for name, s in self.servers.items()
        }
        return {
            "network": {"scheduling": "one-link", "links": links},
            "flows": [{"source": "s", "destination": "d", "rate": self.rate, "arrivals": self.arrivals}],
            "overlay": {"nodes": list(self.overlay), "controller": "tucrl"},
            "underlay": {"nodes": {n: {"protocol": "threshold", "options": o} for n, o in options.items()}},
        }

    def choices(self, state):
        backlog = dict(zip([*self.overlay, *self.servers], state, strict=True))
        served = [
            [((name, server.to, packets), p) for packets, p in server.service(name, backlog) if p]
            for name, server in self.servers.items()
        ]
        offers = [
            [((name, "d", 0), 1)]
            + [((name, to, n + 1), 1) for to in targets for n in range(min(self.capacity, backlog[name]))]
            for name, targets in self.overlay.items()
        ]
        for action, _ in joint(*offers):
            yield [(_after(backlog, action + outcome), p) for outcome, p in joint(*served)]

    def optimum(self):
        """With four queues, a truncation of 18 keeps the solver quick."""
        queues = len(self.overlay) + len(self.servers)
        arrivals = {"bernoulli": bernoulli, "poisson": poisson}[self.arrivals](self.rate)
        return optimal_backlog(queues, 30 if queues < 4 else 18, self.choices, {0: arrivals})


def _after(backlog, transmissions):
    after = backlog | {"d": 0}
    for tail, head, packets in transmissions:
        after[tail] -= packets
        after[head] += packets
    return tuple(after.values())[:-1]


FORK = {"s": ["a", "b"]}
SHAPES = {
    "three branches": Shape(
        {"s": ["a", "b", "c"]},
        {
            "a": Server("d", [0.5, 0.08], {"a": 2}),
            "b": Server("d", [0.3, 0.05], {"b": 3}),
            "c": Server("d", [0.06, 0.3], {"c": 2}),
        },
        0.8,
    ),
    "a branch of two nodes": Shape(
        FORK,
        {
            "a": Server("c", [0.7, 0.2], {"a": 3}),
            "b": Server("d", [0.3, 0.05], {"b": 2}),
            "c": Server("d", [0.7, 0.1], {"c": 3}),
        },
        0.65,
    ),
    "branches that merge": Shape(
        FORK,
        {
            "a": Server("c", [0.5, 0.1], {"a": 2}),
            "b": Server("c", [0.4, 0.1], {"b": 3}),
            "c": Server("d", [0.9, 0.3], {"c": 4}),
        },
        0.6,
    ),
    "a shared node": Shape(
        {"s": ["t", "a"], "t": ["a", "b"]},
        {"a": Server("d", [0.5, 0.1], {"a": 3}), "b": Server("d", [0.1, 0.5], {"b": 2})},
        0.75,
    ),
    "each watches the other": Shape(
        FORK, {"a": Server("d", [0.6, 0.1], {"b": 2}), "b": Server("d", [0.4, 0.1], {"a": 3})}, 0.75
    ),
    "one needs the other full": Shape(
        FORK, {"a": Server("d", [0.2, 0.8], {"b": 4}), "b": Server("d", [0.2, 0.1], {"b": 6})}, 0.75
    ),
    "one watches the overlay": Shape(
        FORK, {"a": Server("d", [0.2, 0.7], {"s": 3}), "b": Server("d", [0.3, 0.05], {"b": 3})}, 0.75
    ),
    "far thresholds": Shape(
        FORK, {"a": Server("d", [0.1, 0.6], {"a": 12}), "b": Server("d", [0.4, 0.1], {"b": 8})}, 0.75
    ),
    "bursts on faster links": Shape(
        FORK,
        {"a": Server("d", [0.6, 0.1], {"a": 5}, 2), "b": Server("d", [0.1, 0.4], {"b": 3}, 2)},
        1.3,
        "poisson",
        2,
    ),
}
