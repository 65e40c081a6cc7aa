"""Delay figures from the real ages of delivered packets."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

_BINS = 60


def summarise(ages: Mapping[int, int]) -> dict[str, Any] | None:
    if not ages:
        return None
    ordered = sorted(ages)
    within = np.cumsum([ages[age] for age in ordered])
    median, p99 = (ordered[np.searchsorted(100 * within, percent * within[-1])] for percent in (50, 99))
    return {
        "mean": sum(age * count for age, count in ages.items()) / int(within[-1]),
        "median": median,
        "p99": p99,
    }


def distribution(ages: Counter[int]) -> list[list[int]]:
    """[age, packets of at most that age] at ages that are spaced evenly on a log scale."""
    ordered = sorted(ages)
    within = np.cumsum([ages[age] for age in ordered])
    marks = np.geomspace(ordered[0], ordered[-1], _BINS).round()
    return [
        [ordered[n], int(within[n])] for n in np.unique(np.searchsorted(ordered, marks, side="right") - 1)
    ]
