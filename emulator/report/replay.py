"""A bounded window of a trace, packed for the page's replay."""

import base64
import itertools
import json
import zlib
from collections.abc import Iterable
from operator import itemgetter
from pathlib import Path
from typing import Any

from emulator.report.layout import label_positions, label_size, positions
from emulator.results.result import Result
from emulator.traces.decoding import Record
from emulator.traces.reader import read_trace
from emulator.traces.selection import TraceFilter
from emulator.traces.wording import describe_offers, without_zeros
from topologies.errors import InputError

MOST_SLOTS = 200
MOST_PACKED_BYTES = 1_800_000
_MOST_PLAIN_BYTES = 20_000_000  # what a phone's browser parses without stalling


def replay(result: Result, path: Path, first_slot: int) -> dict[str, Any] | None:
    """None if the trace has nothing from `first_slot` on."""
    trace = read_trace(path, TraceFilter(first_slot=first_slot))
    if not _records(trace.header, result):
        raise InputError(f"{path}: this is the trace of another run")
    packer, packed, plain, count = zlib.compressobj(), b"", 0, 0
    for slot, group in itertools.islice(itertools.groupby(trace, itemgetter("slot")), MOST_SLOTS):
        line = json.dumps(_frame(slot, group), separators=(",", ":")).encode() + b"\n"
        attempt = packer.copy()
        more = attempt.compress(line) + attempt.flush(zlib.Z_SYNC_FLUSH)
        if len(packed) + len(more) > MOST_PACKED_BYTES or plain + len(line) > _MOST_PLAIN_BYTES:
            break
        packer, packed, plain, count = attempt, packed + more, plain + len(line), count + 1
        last = slot
    if not count:
        return None
    points = positions(result)
    return {
        "agents": trace.header["agents"],
        "nodes": [[node["name"], *points[node["name"]], node["overlay"]] for node in result.nodes],
        "labels": [[name, *point] for name, point in label_positions(points).items()],
        "labelSize": label_size(len(points)),
        "links": [[link["from"], link["to"], link["capacity"]] for link in result.links],
        "events": [event for event in result.events if event["slot"] <= last],
        "frames": base64.b64encode(packed + packer.flush()).decode(),
    }


def _records(header: dict[str, Any], result: Result) -> bool:
    """Whether a trace with this header is of this run."""
    same = all(header.get(key) == getattr(result, key) for key in ("scenario", "controller", "seed", "load"))
    return same and header["agents"][:-1] == [node["name"] for node in result.nodes]


def _frame(slot: int, group: Iterable[Record]) -> dict[str, Any]:
    frame: dict[str, Any] = {"slot": slot, "backlog": [], "decisions": [], "messages": [], "events": []}
    for record in group:
        if record["type"] == "message":
            body = record["body"] if record["kind"] in ("data", "custom") else without_zeros(record["body"])
            frame["messages"].append(
                {key: record[key] for key in record if key not in ("type", "slot")} | {"body": body}
            )
        elif record["type"] == "decision":
            frame["decisions"].append([record["node"], describe_offers(record)])
            if record["backlog"] is not None:
                frame["backlog"].append([record["node"], sum(record["backlog"].values())])
        elif record["type"] == "event":
            frame["events"].append(" ".join([record["what"], *record["nodes"]]))
    return frame
