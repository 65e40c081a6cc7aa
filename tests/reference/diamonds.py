"""Diamonds whose underlay nodes change their rate at a threshold, alone or in series, with the optimum."""

import random
from typing import NamedTuple

from reference.true_mdp import bernoulli, joint, optimal_backlog


class Node(NamedTuple):
    threshold: int
    short: float  # the chance of serving a packet while the queue is at most the threshold
    long: float

    def rate(self, queue):
        return 0 if not queue else self.long if queue > self.threshold else self.short


class Diamond(NamedTuple):
    a: Node
    b: Node
    arrivals: float

    def __str__(self):
        return " | ".join(
            [*(f"{n.threshold}; {n.short:g}, {n.long:g}" for n in self[:2]), f"{self.arrivals:g}"]
        )

    def choices(self, state):
        s, a, b = state
        served = [each for each in joint(bernoulli(self.a.rate(a)), bernoulli(self.b.rate(b))) if each[1]]
        for to_a, to_b in [(0, 0), (1, 0), (0, 1)][: 3 if s else 1]:
            yield [((s - to_a - to_b, a + to_a - x, b + to_b - y), p) for (x, y), p in served]

    def optimum(self):
        return optimal_backlog(3, 30, self.choices, {0: bernoulli(self.arrivals)})


# The diamonds on which the learner was tuned, each with its optimal mean backlog.
TEN = {
    Diamond(Node(3, 0.7, 0.1), Node(3, 0.3, 0.05), 0.8): 3.02,
    Diamond(Node(5, 0.09, 0.3), Node(5, 0.18, 0.6), 0.72): 11.94,
    Diamond(Node(3, 0.5, 0.075), Node(2, 0.18, 0.6), 0.8): 4.42,
    Diamond(Node(2, 0.09, 0.3), Node(2, 0.5, 0.15), 0.64): 5.02,
    Diamond(Node(3, 0.5, 0.25), Node(3, 0.7, 0.105), 0.8): 2.33,
    Diamond(Node(3, 0.3, 0.15), Node(4, 0.4, 0.06), 0.56): 3.62,
    Diamond(Node(4, 0.105, 0.7), Node(4, 0.4, 0.2), 0.8): 6.51,
    Diamond(Node(2, 0.5, 0.075), Node(5, 0.21, 0.7), 0.8): 6.62,
    Diamond(Node(4, 0.6, 0.3), Node(3, 0.7, 0.105), 0.8): 2.16,
    Diamond(Node(3, 0.6, 0.09), Node(4, 0.3, 0.045), 0.72): 3.27,
}
FIRST = next(iter(TEN))


def drawn(seed):
    """A diamond like those ten. Packets arrive at 80% of the most that it can carry."""
    rng = random.Random(seed)

    def node():
        best = rng.choice([0.3, 0.4, 0.5, 0.6, 0.7])
        rates = [best, round(best * rng.choice([0.15, 0.3, 0.5]), 3)]
        return Node(rng.randint(2, 5), *rng.sample(rates, 2))

    a, b = node(), node()
    return Diamond(a, b, round(0.8 * min(1, max(a[1:]) + max(b[1:])), 3))


def threshold(node):
    return {"protocol": "threshold", "options": {"thresholds": [node.threshold], "rates": list(node[1:])}}


def scenario(*stages, arrivals=None):
    """The diamonds in series. The overlay is the node at which each begins."""
    hops = [
        hop
        for n in range(len(stages))
        for side in "ab"
        for hop in ((f"s{n}", f"{side}{n}"), (f"{side}{n}", f"s{n + 1}"))
    ]
    flow = {"source": "s0", "destination": f"s{len(stages)}", "rate": arrivals or stages[0].arrivals}
    return {
        "network": {
            "scheduling": "one-link",
            "capacity": 1,
            "links": [{"from": tail, "to": head} for tail, head in hops],
        },
        "flows": [flow | {"arrivals": "bernoulli"}],
        "overlay": {"nodes": [f"s{n}" for n in range(len(stages))], "controller": "tucrl"},
        "underlay": {
            "nodes": {
                f"{side}{n}": threshold(node)
                for n, stage in enumerate(stages)
                for side, node in zip("ab", stage[:2], strict=True)
            }
        },
    }


def series(length):
    return scenario(*[FIRST] * length, arrivals=0.7)
