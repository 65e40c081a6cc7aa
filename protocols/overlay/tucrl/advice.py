"""Why a run still drops packets: too small a truncation, unfinished learning, or too high a load.

The reasons are told apart by planning again on what has been seen, without optimism, with more room.
"""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from protocols.overlay.tucrl import TucrlOptions, sizing
from protocols.overlay.tucrl.history import History
from protocols.overlay.tucrl.moves import Layout, Observation
from protocols.overlay.tucrl.part import Part
from protocols.overlay.tucrl.per_node import PerNode
from protocols.overlay.tucrl.servers import Optimism
from protocols.overlay.tucrl.table import Costs, Table
from topologies.errors import InputError

TOLERATED_LOSS = 0.01
FEWEST_SLOTS = 500  # for any diagnosis
SETTLING_SLOTS = 2000  # for learning to count as finished
TELLING_TRUNCATION = 20  # under a smaller one, too little of a node's behaviour is seen to blame the load
ROOMY_TABLE, ROOMY_SIZE = 40, 500_000  # the truncation that is tried, and the limit on its table
ROUNDS = 80


class Diagnosis(NamedTuple):
    cause: Literal["truncation", "learning", "load", "unknown"]
    reason: str


def diagnose(
    learned: PerNode | Counter[Observation],
    layout: Layout,
    options: TucrlOptions,
    history: History,
    disturbed: bool,
) -> Diagnosis | None:
    """None if the run's second half dropped little. Other variants give their experience as `learned`."""
    if history.loss(0.5) <= TOLERATED_LOSS:
        return None
    if disturbed:
        return _cannot_tell(options, "it does not plan for events, channel faults or changing traffic")
    if history.slots < FEWEST_SLOTS:
        return _cannot_tell(options, "the run is too short")
    if not isinstance(learned, PerNode):
        try:
            model = PerNode(layout, options)
        except InputError:
            return _cannot_tell(options, "the network is too large to test")
        for observation, times in learned.items():
            model.observe(observation, times)
        learned = model
    least = [_least_loss(learned, part) for part in learned.parts]
    if max(least) <= TOLERATED_LOSS:
        return _though_the_load_fits(learned, history)
    return _as_the_load_may_not_fit(learned, learned.parts[int(np.argmax(least))], max(least), history)


def _cannot_tell(options: TucrlOptions, why: str) -> Diagnosis:
    return Diagnosis(
        "unknown",
        f"it cannot tell whether truncation {options.truncation} is too small, learning is unfinished "
        f"or the load is too high, because {why}",
    )


def _though_the_load_fits(model: PerNode, history: History) -> Diagnosis:
    options, loss = model.options, history.loss(0.5)
    too_small = f"truncation {options.truncation} is too small"
    remedy = "by what it has learned a larger one would carry the load"
    if history.bursty():
        return Diagnosis("truncation", f"{too_small} for arrivals that come in bursts; {remedy}")
    if sizing.fits(model.layout, options.truncation):
        expected = _planned_loss(model, model.parts[0])
        if expected >= loss / 2:
            return Diagnosis("truncation", f"{too_small}: the best plan drops {expected:.0%} too; {remedy}")
    elif model.gain and model.gain > options.truncation / 2 and not _unsettled(model, history):
        return Diagnosis("truncation", f"{too_small} for the backlog that its plans need; {remedy}")
    if options.variant != "per-node":
        return Diagnosis(
            "learning",
            "learning is unfinished: what it has seen allows a plan that drops far less; "
            'run more slots, or use the default, variant = "per-node"',
        )
    if _unsettled(model, history):
        return Diagnosis(
            "learning",
            "learning is unfinished: what it has seen allows a plan that drops far less; run more slots",
        )
    return _cannot_tell(
        options,
        "its plans, which are approximate, expect fewer drops"
        if model.approximate
        else "its plan expects fewer drops: the underlay may depend on more than the present queues",
    )


def _as_the_load_may_not_fit(model: PerNode, part: Part, least: float, history: History) -> Diagnosis:
    options = model.options
    if not model.in_series:
        return _cannot_tell(
            options, "the part that is overloaded might be spared by better plans for the others"
        )
    blind = Optimism(1, 0, blind=True)
    if _is_overload(model, part, bound := _least_loss(model, part, blind), blind):
        return Diagnosis(
            "load",
            f"the load is too high: no policy carries it, as the links alone would lose {bound:.0%} "
            "whatever the underlay did",
        )
    if options.truncation < TELLING_TRUNCATION:
        stuck = " (it is now full of packets that the underlay does not move)" * (history.loss(0.1) > 0.99)
        return Diagnosis(
            "unknown",
            f"it found no policy that carries the load with queues this short{stuck}, so either truncation "
            f"{options.truncation} is too small or the load is too high; "
            "it cannot tell which without a larger one",
        )
    if options.variant != "per-node":
        return _cannot_tell(options, f'variant "{options.variant}" may not have tried every queue length')
    if _unsettled(model, history):
        return Diagnosis(
            "learning",
            "learning is unfinished: it is still trying queue lengths, and has so far found no policy "
            "that carries the load; run more slots",
        )
    if not _is_overload(model, part, least, None):
        return _cannot_tell(options, "the load is close to the most that its plans can carry")
    return Diagnosis(
        "load",
        "the load is too high: by what it has learned no policy carries it, and the best would lose "
        f"{least:.0%}; a larger truncation helps only if the underlay serves better with over "
        f"{part.table.truncation - 1} packets queued",
    )


def _unsettled(model: PerNode, history: History) -> bool:
    """Whether the second half of the run still met new situations, under plans that promised too much."""
    surprised = any(part.surprised_at > history.slots // 2 for part in model.parts)
    return history.slots < SETTLING_SLOTS or (surprised and history.promised_share() < 0.75)


def _is_overload(model: PerNode, part: Part, least: float, optimism: Optimism | None) -> bool:
    """Loss for want of room falls as the room is doubled; loss to overload does not."""
    return least > TOLERATED_LOSS and least >= 0.8 * _least_loss(model, part, optimism, halved=True)


def _least_loss(model: PerNode, part: Part, optimism: Optimism | None = None, halved: bool = False) -> float:
    """The least share of its inflow that any policy loses in this part, given plenty of room."""
    roomy = sizing.largest_table(part.layout, max(ROOMY_TABLE, 2 * model.options.truncation), ROOMY_SIZE)
    size = max(roomy, part.table.truncation)
    table, rate = _table(model, part, max(2, size // 2) if halved else size, optimism)
    return table.solve(Costs(0.0, 1.0, 1.0), _congested(table), ROUNDS, 1e-4 * rate) / rate


def _planned_loss(model: PerNode, part: Part) -> float:
    """The share that the best plan refuses at the run's own truncation and drop cost."""
    table, rate = _table(model, part, model.options.truncation, None)
    table.solve(part.costs(table), _congested(table), ROUNDS, 1e-3)
    return table.evaluate(Costs(0.0, 1.0), _congested(table), 1000, np.zeros(len(table.values))) / rate


def _table(model: PerNode, part: Part, truncation: int, optimism: Optimism | None) -> tuple[Table, float]:
    """A table of its own, so that the run can go on undisturbed, and the mean inflow."""
    part.digest()
    table, inflow = (
        Table(part.layout, part.servers, truncation),
        part.intake.chances(truncation, model.admitted_share),
    )
    table.believe(inflow, optimism)
    return table, max(1e-9, float((inflow @ np.arange(inflow.shape[1])).sum()))


def _congested(table: Table) -> int:
    """The state with the first source full. From an empty one, loss would take many sweeps to show."""
    source = table.layout.sources[0]
    return table.space.number(
        tuple((table.truncation - 1) * (queue == source) for queue in table.layout.queues)
    )
