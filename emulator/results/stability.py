"""Whether a backlog grows, judged from one run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

BATCHES = 20
LEAST_SLOTS = 1000
T_LIMIT = 3.5  # a random walk passes this about once in 400 runs
LEAST_SHARE = 0.001


def growing(
    slots: NDArray[Any], backlog: NDArray[Any], arrival_rates: NDArray[Any], warmup: int
) -> list[bool | None]:
    """A t-test on each class's backlog increments over the second half of the run. None if too short.

    A queue at exactly its limit wanders like √t; its increments have mean zero, so it passes.
    """
    late = np.flatnonzero(slots >= max(warmup, slots[-1] / 2))
    if len(late) <= BATCHES or slots[-1] - slots[late[0]] < LEAST_SLOTS:
        return [None] * backlog.shape[1]
    edges = late[np.linspace(0, len(late) - 1, BATCHES + 1).round().astype(int)]
    slopes = np.diff(backlog[edges], axis=0) / np.diff(slots[edges])[:, None]
    mean, error = slopes.mean(axis=0), slopes.std(axis=0, ddof=1) / np.sqrt(BATCHES)
    return list(((mean > T_LIMIT * error) & (mean > LEAST_SHARE * arrival_rates)).tolist())
