"""The slot loop of the compiled engine. Every decision in it is a rule that the agents call too."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import njit
from numba.extending import overload, register_jitable

from protocols.overlay.plus_rules import book, deal, fill, restock, weigh
from protocols.overlay.tmw import advance_virtual
from protocols.rules import RULES, Array, put
from protocols.underlay.backpressure import max_weight
from protocols.underlay.forwarding import forward
from protocols.underlay.randomized import serve_at_random
from protocols.underlay.threshold import throttle

FORWARD, RANDOMIZED, BACKPRESSURE, THRESHOLD, CONTROLLED = range(5)  # what a node runs
UNTRACKED, TMW, TMW_PLUS = range(3)  # how its virtual queues are kept

# Nothing here allocates, and counting references to array slices would cost more than the rules do.
_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "forceinline": True}
_inlined = register_jitable(**_OPTIONS)
for _rule in RULES:
    _inlined(_rule)


@overload(put, jit_options=_OPTIONS)
def _put(offers, offer):  # type: ignore[no-untyped-def]
    """Compiled offers are the rows of an array, from row 1; row 0 holds their count."""

    def append(offers, offer):  # type: ignore[no-untyped-def]
        offers[0, 0] = row = offers[0, 0] + 1
        offers[row, 0], offers[row, 1], offers[row, 2] = offer

    return append


class Tables(NamedTuple):
    """The whole network. A node's links, choices, watches and rates run from its start to the next node's."""

    one_link: bool
    watching: bool  # whether any node reads another's queues
    any_tracked: bool
    order: Array  # the nodes that have links: store-and-forward ones, then cut-through ones
    first_late: int  # where the cut-through ones start
    kinds: Array  # by node
    tracking: Array
    memory: Array
    link_starts: Array
    heads: Array  # by link
    capacity: Array
    up: Array
    varying: Array  # link numbers
    flow_nodes: Array
    flow_classes: Array
    absorbed: Array  # by node and class, like the next few
    opening: Array  # the backlog at the start of the slot
    backlog: Array
    incoming: Array
    virtual_backlog: Array
    advertised: Array
    change: Array
    hop_counts: Array
    turns: Array
    cells_absorbed: Array  # flat views of the above: one long loop is much faster than many short ones
    cells_opening: Array
    cells_backlog: Array
    cells_incoming: Array
    cells_virtual_backlog: Array
    cells_change: Array
    hop_ports: Array  # by link and class, like the next few
    waiting: Array
    penalty: Array
    tracking_debt: Array
    preference: Array
    credit: Array
    lanes: Array
    pending: Array
    history: Array
    sent: Array
    imagined: Array
    totals: Array  # by link
    draw_rows: Array  # by node: its row of the random draws
    choice_starts: Array
    choice_bounds: Array
    choice_ports: Array
    choice_classes: Array
    watch_starts: Array
    watched: Array
    thresholds: Array
    rate_starts: Array
    rates: Array
    burst: Array
    delivered: Array  # by class
    exit_offsets: Array
    weights: Array  # scratch space, from here on
    scores: Array
    picks: Array
    supply: Array
    allowed: Array
    offers: Array


@_inlined
def _prepare(t: Tables, node: int, slot: int) -> None:
    first, end, own = t.link_starts[node], t.link_starts[node + 1], t.virtual_backlog[node]
    if t.kinds[node] == CONTROLLED:
        restock(t.advertised[node:], own)
    else:
        debt, lanes, pending = t.tracking_debt[first:end], t.lanes[first:end], t.pending[first:end]
        deal(
            slot,
            own,
            debt,
            lanes,
            pending,
            t.history[first:end],
            t.memory[node],
            t.scores,
            t.advertised[node],
        )


@_inlined
def _imagine(t: Tables, node: int, first: int, end: int) -> None:
    """Take the node's virtual step, and leave it in the offers."""
    offers, own = t.offers, t.virtual_backlog[node]
    heads, debt, capacity = t.heads[first:end], t.tracking_debt[first:end], t.capacity[first:end]
    offers[0, 0] = 0
    if t.tracking[node] == TMW:
        max_weight(
            own,
            t.virtual_backlog,
            heads,
            debt,
            capacity,
            t.one_link,
            False,
            t.weights,
            t.scores,
            t.picks,
            offers,
        )
    else:
        per_link = t.kinds[node] != CONTROLLED
        if not per_link:
            restock(t.supply, own)
        supply = t.lanes[first:end] if per_link else t.supply
        weigh(supply, per_link, t.advertised, heads, debt, t.preference[first:end], t.weights)
        fill(t.weights, supply, per_link, capacity, t.one_link, t.scores, t.picks, offers)
    for row in range(1, offers[0, 0] + 1):
        port, k, packets = offers[row, 0], offers[row, 1], offers[row, 2]
        t.change[node, k] -= packets
        t.change[heads[port], k] += packets
        if t.kinds[node] != CONTROLLED:
            debt[port, k] += packets
            t.imagined[first + port, k] += packets


@_inlined
def _decide(t: Tables, node: int, slot: int, draw: float) -> None:
    first, end = t.link_starts[node], t.link_starts[node + 1]
    kind, own, capacity, offers = t.kinds[node], t.backlog[node], t.capacity[first:end], t.offers
    if t.tracking[node] != UNTRACKED:
        _imagine(t, node, first, end)
    if kind == CONTROLLED:
        if t.tracking[node] == TMW_PLUS:
            credit = t.credit[first:end]
            book(offers[1 : offers[0, 0] + 1], 1, credit)
            offers[0, 0] = 0
            restock(t.supply, own)
            fill(credit, t.supply, False, capacity, t.one_link, t.scores, t.picks, offers)
            book(offers[1 : offers[0, 0] + 1], -1, credit)
        return
    offers[0, 0] = 0
    if kind == BACKPRESSURE:
        heads, penalty = t.heads[first:end], t.penalty[first:end]
        max_weight(
            own, t.opening, heads, penalty, capacity, t.one_link, True, t.weights, t.scores, t.picks, offers
        )
    elif kind == RANDOMIZED:
        low, high = t.choice_starts[node], t.choice_starts[node + 1]
        bounds, ports, classes = (
            t.choice_bounds[low:high],
            t.choice_ports[low:high],
            t.choice_classes[low:high],
        )
        serve_at_random(slot, own, capacity, bounds, ports, classes, draw, t.supply[0], offers)
    else:
        if kind == THRESHOLD:
            low, high = t.watch_starts[node], t.watch_starts[node + 1]
            watched, thresholds, rates = (
                t.watched[low:high],
                t.thresholds[low:high],
                t.rates[t.rate_starts[node] :],
            )
            throttle(
                node, own, t.opening, watched, thresholds, rates, t.burst[node], draw, capacity, t.allowed
            )
            capacity = t.allowed[: end - first]
        hop_ports, waiting, totals = t.hop_ports[first:end].T, t.waiting[first:end], t.totals[first:end]
        forward(
            slot,
            own,
            capacity,
            t.one_link,
            t.hop_counts[node],
            hop_ports,
            waiting,
            totals,
            t.turns[node],
            offers,
        )


@_inlined
def _transmit(t: Tables, node: int, offset: int) -> None:
    offers = t.offers
    for row in range(1, offers[0, 0] + 1):
        link, k = t.link_starts[node] + offers[row, 0], offers[row, 1]
        packets = min(offers[row, 2], t.backlog[node, k])
        t.backlog[node, k] -= packets
        t.sent[link, k] += packets
        if t.tracking[node] != UNTRACKED and t.kinds[node] != CONTROLLED:
            t.tracking_debt[link, k] -= packets
        if t.absorbed[t.heads[link], k]:
            t.delivered[k] += packets
            t.exit_offsets[k] += packets * offset
        else:
            t.incoming[t.heads[link], k] += packets


@_inlined
def _receive(backlog: Array, incoming: Array) -> None:
    for cell in range(len(backlog)):
        backlog[cell] += incoming[cell]
        incoming[cell] = 0


def _compile(rules_digest: str) -> Callable[..., None]:
    """numba's cache notices edits to this file only, so the rules' digest goes into its key by closure."""

    def run_slots(
        t: Tables, start: int, sampled_at: int, arrivals: Array, capacities: Array, draws: Array
    ) -> None:
        if not len(rules_digest):
            return
        for index in range(arrivals.shape[1]):
            slot = start + index
            for row in range(len(t.varying)):
                t.capacity[t.varying[row]] = capacities[row, index] * t.up[t.varying[row]]
            for node in range(len(t.tracking)):
                if t.tracking[node] == TMW_PLUS:
                    _prepare(t, node, slot)
            for place in range(len(t.order)):
                if place == t.first_late:
                    for late in range(place, len(t.order)):
                        _receive(t.backlog[t.order[late]], t.incoming[t.order[late]])
                node = t.order[place]
                _decide(t, node, slot, draws[t.draw_rows[node], index])
                _transmit(t, node, slot - sampled_at)
            for flow in range(len(t.flow_nodes)):
                node, k = t.flow_nodes[flow], t.flow_classes[flow]
                t.incoming[node, k] += arrivals[flow, index]
                t.change[node, k] += arrivals[flow, index] * (t.tracking[node] != UNTRACKED)
            _receive(t.cells_backlog, t.cells_incoming)
            for cell in range(len(t.cells_opening) if t.watching else 0):
                t.cells_opening[cell] = t.cells_backlog[cell]
            if t.any_tracked:
                advance_virtual(t.cells_virtual_backlog, t.cells_change, t.cells_absorbed)

    compiled: Callable[..., None] = njit(cache=True, **_OPTIONS)(run_slots)
    return compiled


run_slots = _compile(hashlib.sha256("".join(sorted(map(inspect.getsource, RULES))).encode()).hexdigest())
