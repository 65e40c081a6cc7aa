"""Messages and bytes by kind and by sending node, and dropped packets by cause."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from emulator.traces.decoding import Record
from emulator.traces.layout import FORMAT


def count_records(records: Iterable[Record]) -> dict[str, Any]:
    def tally() -> dict[str, int]:
        return {"sent": 0, "lost": 0, "bytes": 0}

    total, types = tally(), Counter[str]()
    by_kind: defaultdict[str, dict[str, int]] = defaultdict(tally)
    by_node: defaultdict[str, dict[str, int]] = defaultdict(tally)
    dropped = Counter[str]()
    for record in records:
        types[record["type"]] += 1
        if record["type"] == "drop":
            dropped[record["cause"]] += record["packets"]
        elif record["type"] == "message":
            for counts in (total, by_kind[record["kind"]], by_node[record["sender"]]):
                counts["sent"] += 1
                counts["lost"] += record["fate"] == "lost"
                counts["bytes"] += record["size"]
    return {
        "format": FORMAT,
        "records": dict(types),
        "messages": total,
        "by_kind": dict(by_kind),
        "by_node": dict(by_node),
        "dropped": dict(dropped),
    }
