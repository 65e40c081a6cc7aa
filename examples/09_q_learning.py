"""Q-learning on `threshold` through Gymnasium. TMW delivers 0.50 of the 0.95 that arrive there."""

from collections import defaultdict

import gymnasium
import numpy as np

STEPS, DISCOUNT, RATE = 120_000, 0.99, 0.2

env = gymnasium.make(
    "overlaylab.gym:Overlay-v0",
    scenario="threshold",
    slots=2000,
    drop_cost=100,
    overrides={"network.buffer": 12},
    engine="compiled",
)
actions = np.eye(len(env.unwrapped.links), dtype=np.int64)[:, :, None]  # one packet on one of the links
values = defaultdict(lambda: np.zeros(len(actions)))  # rewards are negative, so untried actions look best
rng = np.random.default_rng(1)


def state(queues):
    return queues[1:].tobytes()  # the source's own queue does not change which link is better


def play(exploring):
    """One episode, learning all along."""
    queues, _ = env.reset()
    over = False
    while not over:
        row = values[state(queues)]
        choice = rng.integers(len(actions)) if rng.random() < exploring else row.argmax()
        queues, reward, _, over, _ = env.step(actions[choice])
        row[choice] += RATE * (reward + DISCOUNT * values[state(queues)].max() - row[choice])
    return env.unwrapped.emulation.result()


for _ in range(STEPS // 2000):
    play(exploring=0.02)
result = play(exploring=0)
print(f"It delivers {result.throughput:.2f} of {result.arrival_rate:.2f}; backlog {result.mean_backlog:.1f}")
