"""Why a node did what it did in one slot."""

from collections import Counter
from pathlib import Path
from typing import Any

from emulator.traces.decoding import Record
from emulator.traces.layout import FORMAT, LINK_REASONS
from emulator.traces.reader import read_trace
from emulator.traces.selection import TraceFilter
from topologies.errors import InputError

_TABLES = ("weights", "X", *LINK_REASONS)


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
            for batch in record["body"]["batches"]:
                carried[record["receiver"], batch["flow"]] += batch["packets"]
    sent = [{"to": hop, "flow": flow, "packets": packets} for (hop, flow), packets in carried.items()]
    return {
        "format": FORMAT,
        "node": node,
        "slot": slot,
        "decisions": list(map(_expand, decisions)),
        "sent": sent,
    }


def _expand(decision: Record) -> Record:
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
    offered = {(offer["to"], offer["flow"]): offer["packets"] for offer in decision["offers"]}
    for hop, weights in reasons["weights"].items():
        for flow, weight in weights.items():
            terms = {}
            if "X" in reasons:
                terms = {"X": reasons["X"][flow], "neighbour_X": 0, "Y": 0}  # a controlled node has no debt
                terms |= {key: reasons[key][hop][flow] for key in LINK_REASONS if key in reasons}
            elif hop in reasons.get("queues", ()):
                terms = {"Q": decision["backlog"][flow], "neighbour_Q": reasons["queues"][hop][flow]}
            candidates.append(
                {"to": hop, "flow": flow, **terms, "weight": weight, "offered": offered.get((hop, flow), 0)}
            )
    return sorted(candidates, key=lambda each: (not each["offered"], -each["weight"]))
