"""The compiled engine's slot loop. It holds the network, queues and counters, and calls out for decisions.

An *actor* is one compiled object: a node's protocol or controller, or a controller's copy that tracks a node.
The first actors are the nodes' own, in the nodes' order.
"""

from types import SimpleNamespace
from typing import Any

from numba import int64, njit
from numba.core import callconv, types
from numba.extending import intrinsic

from emulator.compiler.memory import WORD, Object, object_at, words_at
from emulator.compiler.programs import ARGUMENTS, own_digest
from emulator.compiler.rows import ROW_WORDS
from emulator.compiler.stores import END, FREE, ROWS, SITE, TURN
from emulator.compiler.translate import ADMIT, ANNOUNCE, DECIDE, PREPARE, RECEIVE, SETTLE, TOTALS
from protocols.jit import cached_jit

SPARE_WORDS = 2**22  # for lists that compiled code makes and keeps
RAISED, INFEASIBLE, BAD_ADMISSION, BAD_RECEIVER, BAD_ADVERT = range(1, 6)
FULL, REFUSED = range(2)  # the causes of drops, in `drops`
# The words of `fault`, which describes the first one. An infeasible offer follows them.
WHAT, ACTOR, HOOK, WHERE, DETAIL, LIMIT, OFFER = range(7)

_SIZES = """nodes classes links flows actors copies one_link first_late varying_links delayed_links poll
watching announcing transferring buffered advert_length"""
_ARRAYS = (
    "control output fault clock counted",
    "entries states views hooks actor_nodes advert_fields",  # by actor
    "copy_rows",  # for each copy of the controller: its actor, state and view
    "order link_starts peer_starts order_starts buffers departed",  # by node
    "heads capacity shown_capacity taken drawn varying latency flight_starts delayed",  # by link
    "flow_nodes flow_classes",  # by flow
    "peer_names peer_nodes peer_reached orders",  # from the starts above
    "destinations delivered exit_offsets",  # by class
    "backlog incoming opening arrived dropped drops transferred received adverts",  # by node and class
    "read_backlog read_arrived read_dropped",  # the same, as of the last reading
    "sent read_sent imagined flight",  # by link and class
)
_FIELDS = [(name, "int") for name in _SIZES.split()] + [
    (name, "pointer") for name in " ".join(_ARRAYS).split()
]
KIND = ("object", "Tables", True, tuple(_FIELDS))
_TABLES = Object(KIND)
_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_step: Any = njit(no_cpython_wrapper=True, **_OPTIONS)
_inlined: Any = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


@intrinsic
def _enter(typing: Any, entry: Any, arguments: Any) -> Any:
    """Call a program. Gives its result, and the address of the exception that it raised or else 0."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function_type = context.call_conv.get_function_type(int64, ARGUMENTS)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        parts = [builder.extract_value(values[1], index) for index in range(len(ARGUMENTS))]
        status, result = context.call_conv.call_function(builder, function, int64, ARGUMENTS, parts)
        raised = builder.select(status.is_error, builder.ptrtoint(status.excinfoptr, WORD), WORD(0))
        return context.make_tuple(builder, signature.return_type, [result, raised])

    return types.UniTuple(int64, 2)(int64, types.UniTuple(int64, len(ARGUMENTS))), build


@intrinsic
def _raise_again(typing: Any, raised: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        info = builder.inttoptr(values[0], callconv.excinfo_ptr_t)
        with builder.if_then(builder.icmp_unsigned("!=", values[0], WORD(0))):
            status = SimpleNamespace(code=callconv.RETCODE_USEREXC, excinfoptr=info)
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(int64), build


@intrinsic
def _address_of(typing: Any, words: Any) -> Any:
    return int64(words), lambda _, builder, __, values: builder.ptrtoint(values[0], WORD)


@_inlined
def _note_fault(t: Any, what: int, actor: int, hook: int, where: int, detail: int, limit: int) -> None:
    fault = t.fault
    if not fault[WHAT]:
        fault[WHAT], fault[ACTOR], fault[HOOK] = what, actor, hook
        fault[WHERE], fault[DETAIL], fault[LIMIT] = where, detail, limit


@_inlined
def _call(t: Any, actor: int, hook: int, first: int, second: int) -> int:
    """A call that raises gives no rows, and `second` as its result, so the slot can end in good order."""
    control = t.control
    rows = control[ROWS]
    result, raised = _enter(
        t.entries[actor], (hook, _address_of(control), t.states[actor], t.views[actor], first, second)
    )
    if raised:
        _note_fault(t, RAISED, actor, hook, control[SITE], raised, 0)
        control[ROWS] = rows
        return second
    return int(result)


@_inlined
def _call_copies(t: Any, hook: int) -> None:
    """Call a hook on every copy of the controller. A copy that raises does not keep the rest from it."""
    control, copies, turn = t.control, t.copy_rows, 0
    while turn < t.copies and t.hooks[copies[0]] >> hook & 1:
        arguments = hook, _address_of(control), _address_of(copies), 0, turn, t.copies
        _, raised = _enter(t.entries[copies[0]], arguments)
        if not raised:
            return
        _note_fault(t, RAISED, copies[3 * control[TURN]], hook, control[SITE], raised, 0)
        turn = control[TURN] + 1


@_inlined
def _copy(target: Any, source: Any, start: int, end: int) -> None:
    for cell in range(start, end):
        target[cell] = source[cell]


@_inlined
def _offers(t: Any, actor: int, first: int, end: int) -> int:
    """Ask an actor to decide for its links. Gives the number of rows in `output`: 0 if they are infeasible.

    Whoever takes the rows sets `taken` back to 0.
    """
    t.control[ROWS] = 0
    _call(t, actor, int64(DECIDE), int64(0), int64(0))
    rows, output, taken, ports, used = t.control[ROWS], t.output, t.taken, end - first, -1
    for row in range(0, rows * ROW_WORDS, ROW_WORDS):
        port, k, packets = output[row], output[row + 1], output[row + 2]
        link = first + port
        fits = 0 <= port < ports and 0 <= k < t.classes and 0 <= packets <= t.capacity[link] - taken[link]
        if not fits or (t.one_link and packets and used >= 0 and used != port):
            if not t.fault[WHAT]:  # keep the offer, and what went before it on its link, for the message
                before = taken[link] if 0 <= port < ports else 0
                t.fault[OFFER], t.fault[OFFER + 1], t.fault[OFFER + 2] = port, k, packets
                _note_fault(t, INFEASIBLE, actor, DECIDE, output[row + 3], used, before)
            for link in range(first, end):
                taken[link] = 0
            return 0
        taken[link] += packets
        used = port if packets else used
    return int(rows)


@_inlined
def _imagine(t: Any, actor: int) -> None:
    node = t.actor_nodes[actor]
    first = t.link_starts[node]
    rows, output = _offers(t, actor, first, t.link_starts[node + 1]), t.output
    for row in range(0, rows * ROW_WORDS, ROW_WORDS):
        link = first + output[row]
        t.taken[link] = 0
        t.imagined[link * t.classes + output[row + 1]] += output[row + 2]


@_inlined
def _land(t: Any, node: int, k: int, packets: int, offset: int) -> None:
    if t.destinations[k] == node:
        t.delivered[k] += packets
        t.exit_offsets[k] += packets * offset
        t.departed[node] += packets
    else:
        t.incoming[node * t.classes + k] += packets


@_inlined
def _drop(t: Any, node: int, k: int, packets: int, cause: int, offset: int) -> None:
    t.drops[(cause * t.nodes + node) * t.classes + k] += packets
    t.exit_offsets[k] += packets * offset


@_inlined
def _transmit(t: Any, node: int, slot: int, offset: int) -> None:
    first = t.link_starts[node]
    if t.entries[node]:
        offers, first_row, end_row = t.output, 0, _offers(t, node, first, t.link_starts[node + 1])
    else:
        offers, first_row, end_row = t.orders, t.order_starts[node], t.order_starts[node + 1]
    backlog, classes = t.backlog, t.classes
    for row in range(first_row * ROW_WORDS, end_row * ROW_WORDS, ROW_WORDS):
        link, k = first + offers[row], offers[row + 1]
        t.taken[link] = 0
        packets = min(offers[row + 2], backlog[node * classes + k])
        backlog[node * classes + k] -= packets
        t.sent[link * classes + k] += packets
        if t.latency[link]:  # the row that landed in this slot is free for what lands `latency` later
            t.flight[(t.flight_starts[link] + slot % t.latency[link]) * classes + k] += packets
        else:
            _land(t, t.heads[link], k, packets, offset)


@_step
def _land_flights(t: Any, slot: int, offset: int) -> None:
    flight, classes = t.flight, t.classes
    for index in range(t.delayed_links):
        link = t.delayed[index]
        row = (t.flight_starts[link] + slot % t.latency[link]) * classes
        for k in range(classes):
            if flight[row + k]:
                _land(t, t.heads[link], k, flight[row + k], offset)
                flight[row + k] = 0


@_step
def _deliver_messages(t: Any) -> None:
    """All nodes write before any reads."""
    control, output = t.control, t.output
    control[ROWS] = 0
    for node in range(t.nodes):
        if t.hooks[node] >> ANNOUNCE & 1:
            before = control[ROWS]
            _call(t, node, int64(ANNOUNCE), int64(0), int64(0))
            for row in range(before * ROW_WORDS, control[ROWS] * ROW_WORDS, ROW_WORDS):
                peer, end = t.peer_starts[node] + 1, t.peer_starts[node + 1]  # its own name comes first
                while peer < end and t.peer_names[peer] != output[row]:
                    peer += 1
                if peer == end:
                    _note_fault(t, BAD_RECEIVER, node, ANNOUNCE, output[row + 3], output[row], 0)
                output[row] = t.peer_nodes[peer] if peer < end and t.peer_reached[peer] else -1
                output[row + 2] = t.peer_names[t.peer_starts[node]]


@_step
def _read_messages(t: Any) -> None:
    output = t.output
    for row in range(0, t.control[ROWS] * ROW_WORDS, ROW_WORDS):
        if output[row] >= 0 and t.hooks[output[row]] >> RECEIVE & 1:
            _call(t, output[row], int64(RECEIVE), output[row + 2], output[row + 1])


@_inlined
def _exchange(t: Any) -> None:
    _call_copies(t, int64(PREPARE))
    if t.announcing:
        _deliver_messages(t)
    length, adverts = t.advert_length, t.adverts
    for actor in range(t.actors if length else 0):
        if t.advert_fields[actor]:
            reference = words_at(t.advert_fields[actor])
            advert, start = words_at(reference[0]), t.actor_nodes[actor] * length
            if reference[1] != length:
                _note_fault(t, BAD_ADVERT, actor, PREPARE, -1, 0, length)
                continue
            for index in range(length):
                adverts[start + index] = advert[index]
    if t.watching:
        _copy(t.opening, t.backlog, int64(0), t.nodes * t.classes)
    if t.announcing:
        _read_messages(t)


@_inlined
def _arrive(t: Any, arrivals: Any, stride: int, offset: int) -> None:
    """`arrivals` has a column for this slot. New packets are told apart from those that links bring."""
    for flow in range(t.flows):
        node, k, packets = t.flow_nodes[flow], t.flow_classes[flow], arrivals[flow * stride]
        if packets and t.hooks[node] >> ADMIT & 1:
            admitted = _call(t, node, int64(ADMIT), k, packets)
            if 0 <= admitted <= packets:
                _drop(t, node, k, packets - admitted, int64(REFUSED), offset)
                packets = admitted
            else:
                _note_fault(t, BAD_ADMISSION, node, ADMIT, t.control[SITE], admitted, packets)
        t.incoming[node * t.classes + k] += packets
        t.arrived[node * t.classes + k] += packets


@_step
def _take_readings(t: Any, slot: int) -> None:
    """With a reading in every slot, the views show the live counters of arrivals and transmissions."""
    cells = t.nodes * t.classes
    _copy(t.read_backlog, t.backlog, int64(0), cells)
    if t.buffered or t.delayed_links:
        _copy(t.read_dropped, t.dropped, int64(0), cells)
    if t.poll > 1:
        _copy(t.read_arrived, t.arrived, int64(0), cells)
        _copy(t.read_sent, t.sent, int64(0), t.links * t.classes)
    t.counted[1] = slot + 1


@_inlined
def _receive(t: Any, start: int, end: int) -> None:
    backlog, incoming = t.backlog, t.incoming
    for cell in range(start, end):
        backlog[cell] += incoming[cell]
        incoming[cell] = 0


@_step
def _trim(t: Any, offset: int) -> None:
    backlog, classes = t.backlog, t.classes
    for node in range(t.nodes):
        most = t.buffers[node]
        for cell in range(node * classes, (node + 1) * classes if most else 0):
            if backlog[cell] > most:
                _drop(t, node, cell - node * classes, backlog[cell] - most, int64(FULL), offset)
                t.dropped[cell] += backlog[cell] - most
                t.departed[node] += backlog[cell] - most
                backlog[cell] = most


@_inlined
def _run_slot(
    t: Any, slot: int, first: bool, offset: int, arrivals: Any, capacities: Any, stride: int
) -> None:
    nodes, classes = t.nodes, t.classes
    t.clock[0] = slot
    for row in range(t.varying_links):
        if t.drawn[t.varying[row]]:
            t.capacity[t.varying[row]] = capacities[row * stride]
    _exchange(t)
    if first or t.varying_links:  # a controller learns of a change only now
        _copy(t.shown_capacity, t.capacity, int64(0), t.links)
    if t.delayed_links:
        _land_flights(t, slot, offset)
    for actor in range(nodes, t.actors):
        _imagine(t, actor)
    for place in range(nodes):
        if place == t.first_late:
            for late in range(place, nodes):
                _receive(t, t.order[late] * classes, (t.order[late] + 1) * classes)
        _transmit(t, t.order[place], slot, offset)
    _arrive(t, arrivals, stride, offset)
    if t.actors > nodes and (t.poll == 1 or (slot + 1) % t.poll == 0):
        _take_readings(t, slot)
    _receive(t, int64(0), nodes * classes)
    if t.buffered:
        _trim(t, offset)
    if t.transferring:
        _copy(t.received, t.transferred, int64(0), nodes * classes)
    t.counted[0] = slot + 1
    _call_copies(t, int64(SETTLE))


def _compile(digest: str) -> Any:
    """numba's cache notices edits to this file only, so the compiler's digest joins its key by closure."""

    def run_slots(
        tables: int, start: int, slots: int, sampled_at: int, arrivals: int, capacities: int, stride: int
    ) -> int:
        """Gives how many slots ran: fewer after a fault, or when spare memory runs low.

        With no slots, it raises a noted exception again, or else leaves each actor's totals in `output`.
        """
        t = object_at(tables, _TABLES)
        if not slots * len(digest):
            _raise_again(t.fault[DETAIL] if t.fault[WHAT] == RAISED and start < 0 else 0)
            t.control[ROWS] = 0
            for actor in range(t.actors):
                if t.hooks[actor] >> TOTALS & 1:
                    _call(t, actor, int64(TOTALS), int64(0), int64(0))
        for index in range(slots):
            slot = start + index
            _run_slot(
                t,
                slot,
                index == 0,
                slot - sampled_at,
                words_at(arrivals + 8 * index),
                words_at(capacities + 8 * index),
                stride,
            )
            if t.fault[WHAT] or t.control[END] - t.control[FREE] < 4 * SPARE_WORDS:
                return index + 1
        return slots

    return cached_jit(**_OPTIONS)(run_slots)


run_slots = _compile(own_digest())
