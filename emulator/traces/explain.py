"""Why a node did what it did in one slot."""

from collections import Counter
from pathlib import Path
from typing import Any

from emulator.traces.decoding import Record, name_hop
from emulator.traces.layout import FORMAT, LINK_REASONS
from emulator.traces.reader import read_trace
from emulator.traces.selection import TraceFilter
from topologies.errors import InputError

_TABLES = ("weights", "X", "by_link", *LINK_REASONS)


def explain(path: Path, node: str, slot: int) -> dict[str, Any]:
    """The decisions made by or for the node, and what it then sent."""
    records = list(read_trace(path, TraceFilter(first_slot=slot, last_slot=slot, nodes=[node])))
    decisions = [record for record in records if record["type"] == "decision" and record["node"] == node]
    if not decisions:
        raise InputError(
            f"{path}: no decision of node {node!r} in slot {slot}: the run had ended, the node was down, "
            "or a filter left it out of the recording"
        )
    carried: Counter[tuple[str, str]] = Counter()
    for record in records:
        if record["kind"] == "data" and record["sender"] == node:
            hop = name_hop(record["receiver"], record["body"].get("member", 0))
            for batch in record["body"]["batches"]:
                carried[hop, batch["flow"]] += batch["packets"]
    sent = [{"to": hop, "flow": flow, "packets": packets} for (hop, flow), packets in carried.items()]
    return {
        "format": FORMAT,
        "node": node,
        "slot": slot,
        "decisions": list(map(expand, decisions)),
        "sent": sent,
    }


def expand(decision: Record) -> Record:
    """Put each candidate's numbers side by side, and date the messages."""
    relied_on = [message | {"age": decision["slot"] - message["slot"]} for message in decision["relied_on"]]
    try:
        candidates = _candidates(decision)
    except (LookupError, TypeError, AttributeError):  # no weights, or a plug-in's own kind
        candidates = []
    shown = _TABLES if candidates else ()
    rest = {key: value for key, value in decision["reasons"].items() if key not in shown}
    return decision | {"candidates": candidates, "reasons": rest, "relied_on": relied_on}


def _candidates(decision: Record) -> list[Record]:
    reasons, candidates = decision["reasons"], []
    offered: Counter[tuple[str, str]] = Counter()
    for offer in decision["offers"]:
        offered[offer["to"], offer["flow"]] += offer["packets"]
    columns = reasons.get("by_link", {}) | ({"weight": reasons["weights"]} if "weights" in reasons else {})
    for hop, flows in next(iter(columns.values()), {}).items():
        neighbour = hop if hop in reasons.get("queues", ()) else hop.rpartition(" #")[0]
        for flow in flows:
            terms = {}
            if "X" in reasons:
                terms = {"X": reasons["X"][flow], "neighbour_X": 0, "Y": 0}  # a controlled node has no debt
                terms |= {key: reasons[key][hop][flow] for key in LINK_REASONS if key in reasons}
            elif neighbour in reasons.get("queues", ()):
                terms = {"Q": decision["backlog"][flow], "neighbour_Q": reasons["queues"][neighbour][flow]}
            terms |= {key: table[hop][flow] for key, table in columns.items()}
            candidates.append({"to": hop, "flow": flow, **terms, "offered": offered[hop, flow]})
    return sorted(candidates, key=lambda each: (not each["offered"], -each.get("weight", 0)))
