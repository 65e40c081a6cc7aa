"""Means over seeds, with Student-t intervals and a stability verdict."""

import itertools
import math
import statistics
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from emulator.results.stability import TOLERATED_DROPS
from emulator.sweeps.worker import MEASURES, Outcome

ALL_FLOWS = "(all)"


def interval(values: Sequence[float]) -> float | None:
    """Half the width of the 95% interval for the mean."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return None
    return float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values))


def _is_stable(runs: Sequence[Outcome]) -> bool | None:
    """Unstable if, for at least half the seeds, the backlog grows or packets are dropped."""
    if any(run["growing"] is None for run in runs):
        return None
    return bool(2 * sum(run["growing"] or run["drop_fraction"] > TOLERATED_DROPS for run in runs) < len(runs))


def _row(flow: str, runs: Sequence[Outcome], stable: bool | None) -> dict[str, Any]:
    row: dict[str, Any] = {"flow": flow, "seeds": len(runs), "stable": stable}
    for measure in MEASURES:
        values = [run[measure] for run in runs]
        known = values and None not in values
        row[measure] = statistics.fmean(values) if known else None
        row[f"{measure}_ci95"] = interval(values) if known else None
    return row


def summarise_point(outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """The rows for one case at one load: the whole network, then each flow."""
    runs = [outcome for outcome in outcomes if "error" not in outcome]
    by_flow = {name: [run["flows"][name] for run in runs] for name in (runs[0]["flows"] if runs else ())}
    rows = [_row(name, each, _is_stable(each)) for name, each in by_flow.items()]
    verdicts = [row["stable"] for row in rows]
    return [_row(ALL_FLOWS, runs, all(verdicts) if runs and None not in verdicts else None), *rows]


def whole_network(summary: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each point's first row. Going by position keeps a flow that is called "(all)" out."""
    return [next(rows) for _, rows in itertools.groupby(summary, itemgetter("case", "load"))]
