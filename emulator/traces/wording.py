"""Trace records as lines of text."""

from typing import Any

from emulator.traces.decoding import Record


def without_zeros(value: Any) -> Any:
    """Tables by flow are mostly zeros on a large network."""
    if isinstance(value, dict):
        pruned = {key: without_zeros(item) for key, item in value.items()}
        return {key: item for key, item in pruned.items() if item not in (0, {}, [])}
    return value


def compact(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {compact(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(compact, value)) + "]" if isinstance(value, list) else str(value)


def describe_packets(lanes: list[Record]) -> str:
    return ", ".join(f"{each['packets']} of {each['flow']} via {each['to']}" for each in lanes) or "nothing"


def describe_offers(decision: Record) -> str:
    offers = describe_packets(decision["offers"])
    if decision["role"] == "own":
        return f"{decision['node']} offers {offers}"
    verb = "imagines that {} sends" if decision["role"] == "imagined" else "orders {} to send"
    return f"{decision['by']} {verb.format(decision['node'])} {offers}"


def describe(record: Record) -> str:
    match record["type"]:
        case "message":
            late = [str(slot) for slot in record["delivered"]]
            fate = (
                ""
                if late == [str(record["slot"])]
                else f", arrives in {' and '.join(late)}"
                if late
                else ", LOST"
            )
            body = record["body"] if record["kind"] in ("data", "custom") else without_zeros(record["body"])
            route = f"{record['sender']} > {record['receiver']}"
            text = f"#{record['id']} {route} ({record['size']} B{fate}) {compact(body)}"
        case "decision":
            text = describe_offers(record)
        case "event":
            text = f"{record['what']} {' - '.join(record['nodes'])}"
        case _:
            cause = f" ({record['cause']})" if "cause" in record else ""
            text = f"{record['packets']} of {record['flow']} at {record['node']}{cause}"
    return f"{record['slot']:>7}  {record['kind']:<10}  {text}"
