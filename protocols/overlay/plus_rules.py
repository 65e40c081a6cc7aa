"""The decision rules of tmw-plus."""

from protocols.rules import Array, put, rank, rounding_offset, rule


@rule
def weigh(
    own: Array, per_link: bool, prices: Array, heads: Array, debt: Array, preference: Array, weights: Array
) -> None:
    """TMW's weights plus a preference. `own` has a row for each link, or one row for all.

    Debt counts only where the node really sent less than imagined. Sending more must not count, or it
    would cancel the very backlog that tells the overlay of congestion further on.
    """
    for port in range(len(heads)):
        here, there = own[port if per_link else 0], prices[heads[port]]
        owed, preferred, row = debt[port], preference[port], weights[port]
        for k in range(len(row)):
            row[k] = here[k] - there[k] + preferred[k] - (owed[k] if owed[k] > 0 else 0)


@rule
def fill(
    weights: Array,
    supply: Array,
    per_link: bool,
    capacity: Array,
    one_link: bool,
    scores: Array,
    picks: Array,
    offers: Array,
) -> None:
    """Fill the links out of `supply`, heaviest (link, class) first, each with at most its weight.

    Unlike MaxWeight, a class with few packets leaves the rest of the link to the others.
    """
    found, chosen, best, classes = 0, 0, 0, 0
    for port in range(len(capacity)):
        if capacity[port]:
            row, stock = weights[port], supply[port if per_link else 0]
            classes = len(row)
            for k in range(classes):
                if stock[k] > 0 and row[k] > 0:
                    found = rank(scores, picks, found, row[k], port * classes + k)
                    if one_link and row[k] * min(capacity[port], stock[k], row[k]) > best:
                        chosen, best = port, row[k] * min(capacity[port], stock[k], row[k])
    room = scores  # the ranking is done, so the scores' space is free
    for port in range(len(capacity)):
        room[port] = capacity[port] if port == chosen or not one_link else 0
    for place in range(found):
        port = picks[place] // classes
        k, stock = picks[place] - port * classes, supply[port if per_link else 0]
        packets = min(room[port], stock[k], weights[port][k])
        if packets:
            put(offers, (port, k, packets))
            room[port] -= packets
            stock[k] -= packets


@rule
def restock(supply: Array, counts: Array) -> None:
    for k in range(len(counts)):
        supply[0][k] = counts[k]


@rule
def book(offers: Array, sign: int, credit: Array) -> None:
    """Virtual transfers earn credit on a link, and real ones spend it."""
    for index in range(len(offers)):
        credit[offers[index][0]][offers[index][1]] += sign * offers[index][2]


@rule
def _apportion(
    slot: int, packets: int, k: int, parts: Array, total: int, lanes: Array, pending: Array
) -> None:
    scaled, given = rounding_offset(slot, total), 0
    for port in range(len(lanes)):
        scaled += parts[port] * packets
        lanes[port][k] += scaled // total - given
        pending[port][k] += scaled // total - given
        given = scaled // total


@rule
def deal(
    slot: int,
    own: Array,
    debt: Array,
    lanes: Array,
    pending: Array,
    history: Array,
    memory: int,
    parts: Array,
    prices: Array,
) -> None:
    """Commit a tracked node's new virtual packets to its links as the real node does, and price each class.

    `lanes[port][k]` virtual packets wait for a link. `pending` is what was committed to it less what
    it really sent, and `history` is about the last `memory` packets that the class really sent. The
    price is the length of the lane that a new packet can expect to join.
    """
    ports = len(lanes)
    for k in range(len(own)):
        fresh, ahead, seen = own[k], 0, 0
        for port in range(ports):
            now = debt[port][k] + lanes[port][k]
            history[port][k] += pending[port][k] - now
            pending[port][k] = now
            parts[port] = -now if now < 0 else 0
            fresh -= lanes[port][k]
            ahead += parts[port]
            seen += history[port][k]
        prices[k] = own[k]
        if not own[k] or not seen:
            continue
        if fresh and ahead:  # first follow the real packets that have gone ahead
            _apportion(slot, min(fresh, ahead), k, parts, ahead, lanes, pending)
        for port in range(ports):
            parts[port] = history[port][k]
        if fresh > ahead:
            _apportion(slot, fresh - ahead, k, parts, seen, lanes, pending)
        expected = 0
        for port in range(ports):
            expected += parts[port] * lanes[port][k]
            if seen > memory:
                history[port][k] //= 2
        prices[k] = expected // seen
