"""Whether a backlog grows, judged from one run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

BATCHES = 20
LEAST_SLOTS = 1000
T_LIMIT = 3.5  # a random walk passes this about once in 400 runs
LEAST_SHARE = 0.001
TOO_SHORT = (
    "judging growth needs 1,000 slots, and over 5% of the run, after its middle, warm-up and last event"
)


def growing(
    slots: NDArray[Any], backlog: NDArray[Any], arrival_rates: NDArray[Any], warmup: int, last_event: int
) -> list[bool | None]:
    """By class, over the second half of the run or since its last event. None if too short to tell.

    Growth that begins late inflates the whole half's standard error, and would pass that test alone.
    """
    start = max(warmup, slots[-1] / 2)
    whole = _rises(slots, backlog, arrival_rates, start)
    if last_event <= start:
        return whole
    since = _rises(slots, backlog, arrival_rates, last_event)
    return [overall or lately for overall, lately in zip(whole, since, strict=True)]


def _rises(
    slots: NDArray[Any], backlog: NDArray[Any], arrival_rates: NDArray[Any], first: float
) -> list[bool | None]:
    """A t-test on the increments. A queue at exactly its limit wanders like √t, so their mean is zero."""
    late = np.flatnonzero(slots >= first)
    if len(late) <= BATCHES or slots[-1] - slots[late[0]] < LEAST_SLOTS:
        return [None] * backlog.shape[1]
    edges = late[np.linspace(0, len(late) - 1, BATCHES + 1).round().astype(int)]
    slopes = np.diff(backlog[edges], axis=0) / np.diff(slots[edges])[:, None]
    mean, error = slopes.mean(axis=0), slopes.std(axis=0, ddof=1) / np.sqrt(BATCHES)
    return list(((mean > T_LIMIT * error) & (mean > LEAST_SHARE * arrival_rates)).tolist())
