"""The optimal mean backlog of a truncated network whose dynamics are known. Shares no code with TUCRL."""

import itertools
import math

import numpy as np
from scipy.sparse import csr_array


def bernoulli(rate):
    return [(0, 1 - rate), (1, rate)]


def poisson(rate):
    head = [(count, math.exp(-rate) * rate**count / math.factorial(count)) for count in range(9)]
    return [*head, (9, 1 - sum(probability for _, probability in head))]


def joint(*distributions):
    for pairs in itertools.product(*distributions):
        yield tuple(value for value, _ in pairs), math.prod(probability for _, probability in pairs)


def optimal_backlog(queues, truncation, choices, arrivals):
    """`choices(state)` gives, for each action, the (state after transmissions, probability) pairs.

    `arrivals` maps a queue's index to its distribution. The answer is the gain from an empty network.
    """
    states = [
        state for state in itertools.product(range(truncation), repeat=queues) if sum(state) < truncation
    ]
    numbers = {state: number for number, state in enumerate(states)}
    batches = list(joint(*arrivals.values()))
    entries, starts, row = [], [], 0
    for state in states:
        starts.append(row)
        for outcomes in choices(state):
            for (after, chance), (batch, odds) in itertools.product(outcomes, batches):
                following, room = list(after), truncation - 1 - sum(state)
                for queue, packets in zip(arrivals, batch, strict=True):
                    following[queue] += min(packets, room)
                    room -= min(packets, room)
                entries.append((chance * odds, row, numbers[tuple(following)]))
            row += 1
    probabilities, rows, columns = zip(*entries, strict=True)
    moves = csr_array((probabilities, (rows, columns)), shape=(row, len(states)))
    assert np.allclose(moves.sum(axis=1), 1)
    costs, values = np.array(list(map(sum, states))), np.zeros(len(states))
    for _ in range(4000):
        increase = costs + np.minimum.reduceat(moves @ values, starts) - values
        values += 0.9 * (increase - increase[0])
    return increase[0]
