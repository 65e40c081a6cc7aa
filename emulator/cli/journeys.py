"""`overlaylab trace paths` and `trace follow`."""

import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from emulator.cli import options, terminal
from emulator.report.tables import Table
from emulator.report.wording import DelayUnit, brief, count, route
from emulator.traces.decoding import Record
from emulator.traces.explain import weighs
from emulator.traces.follow import follow_packet
from emulator.traces.journeys import DELIVERED, IN_FLIGHT, QUEUED
from emulator.traces.paths import find_paths
from emulator.traces.selection import parse_slots
from emulator.traces.wording import ONE_LINK, closed_links

File = Annotated[Path, Argument(metavar="FILE", help="A trace.")]

_MOST_ROWS, _MOST_PERIODS = 20, 3


def paths(
    file: File,
    slots: Annotated[
        str | None, Option("--slots", metavar="FIRST:LAST", help="Only packets that arrive in these slots.")
    ] = None,
    flows: Annotated[list[str] | None, Option("--flow", help="Only this flow. Repeatable.")] = None,
    sources: Annotated[
        list[str] | None, Option("--source", help="Only packets that enter at this node. Repeatable.")
    ] = None,
    most: Annotated[
        int | None, Option(min=1, help=f"How many paths and loops to list: {_MOST_ROWS}, or with --json all.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the paths that packets took, and the loops that they went round."""
    most = most or (None if as_json else _MOST_ROWS)
    with find_paths(file, *parse_slots(slots), flows or (), sources or ()) as (totals, taken, loops):
        lists = {"paths": itertools.islice(taken, most), "loops": itertools.islice(loops, most)}
        if as_json:
            terminal.emit(_json_pieces(totals, lists))
        else:
            _show_paths(totals, *map(list, lists.values()))


def _json_pieces(totals: dict[str, Any], lists: dict[str, Any]) -> Iterator[str]:
    """One document, written as the rows come, as there may be millions."""
    yield json.dumps(totals, indent=2).removesuffix("\n}")
    for name, rows in lists.items():
        yield f',\n  "{name}": ['
        yield from (f"{',' * bool(place)}\n    {json.dumps(row)}" for place, row in enumerate(rows))
        yield "\n  ]"
    yield "\n}\n"


def _show_paths(totals: dict[str, Any], taken: list[Record], loops: list[Record]) -> None:
    unit = DelayUnit(totals["slot_ms"])
    terminal.say(
        f"{count(totals['arrived'], 'packet')} arrived in slots {totals['first_slot']:,} to "
        f"{totals['last_slot']:,}: {totals['delivered']:,} delivered, {totals['dropped']:,} dropped, "
        f"{totals['backlog']:,} still on their way",
        "",
    )
    if taken:
        rows = [
            [
                each["flow"],
                route(each["nodes"]),
                f"{each['packets']:,}",
                unit.show(each["mean_delay"]),
                "--slot {slot} --packet {packet}".format(**each["example"]),
            ]
            for each in taken
        ]
        caption = _rest(len(rows), totals["path_count"], "paths")
        caption += "To follow one packet, give `trace follow` the --flow, the --source and the last column."
        columns = ["flow", "path", "packets", f"mean delay ({unit.name})", "first packet"]
        terminal.show(Table(columns, rows, caption, labels=2))
        terminal.say("")
    terminal.say(f"{count(totals['looped'], 'packet')} revisited a node." if loops else "No packet looped.")
    if loops:
        rows = [
            [each["flow"], route(each["nodes"]), f"{each['packets']:,}", f"{each['laps']:,}", _life(each)]
            for each in loops
        ]
        caption = _rest(len(rows), totals["loop_count"], "loops")
        terminal.say("")
        terminal.show(Table(["flow", "loop", "packets", "laps", "slots"], rows, caption, labels=2))


def _rest(shown: int, found: int, what: str) -> str:
    return f"These are the {shown} busiest of {found:,} {what}; --most shows more.\n" * (found > shown)


def _life(loop: Record) -> str:
    if len(loop["periods"]) > _MOST_PERIODS:
        return f"{loop['first_slot']}:{loop['last_slot']}, on and off"
    return ", ".join(f"{first}:{last}" for first, last in loop["periods"])


def follow(
    file: File,
    slot: Annotated[int, Option(min=0, help="Take the first packet that arrives from this slot on.")] = 0,
    flow: Annotated[str | None, Option(help="The packet's flow.")] = None,
    source: Annotated[str | None, Option(help="The node at which it enters.")] = None,
    packet: Annotated[int, Option(min=1, help="Which of the packets that arrive together.")] = 1,
    as_json: options.Json = False,
) -> None:
    """Follow one packet hop by hop, with its waits and the decisions that moved it."""
    story = follow_packet(file, slot=slot, flow=flow, source=source, packet=packet)
    if as_json:
        terminal.say_json(story)
        return
    terminal.say("Packet {packet} of {flow} arrives at {source} in slot {slot}.".format(**story), "")
    for hop in story["hops"]:
        flight = f", due in slot {hop['due']}" * (hop["due"] not in (None, hop["left"]))
        waited = f"after {count(hop['wait'], 'slot')} there" if hop["wait"] else "at once (cut-through)"
        terminal.say(f"Slot {hop['left']}: leaves {hop['node']} for {hop['link']}, {waited}{flight}")
        for decision in hop["decisions"]:
            terminal.say("    " + "; ".join(_grounds(decision, story["flow"], hop["link"])))
    terminal.say(*[""] * bool(story["hops"]), _outcome(story))
    if story["one_link"] and any(weighs(each) for hop in story["hops"] for each in hop["decisions"]):
        terminal.say(ONE_LINK)
    if any(not hop["decisions"] for hop in story["hops"]):
        terminal.warn("some decisions were left out of the recording")


def _grounds(decision: Record, flow: str, to: str) -> Iterable[str]:
    """The part of a decision that concerns one flow on its way to one neighbour."""

    def concerns(lane: Record) -> bool:
        return bool(lane["flow"] == flow and lane["to"] == to)

    offered = sum(offer["packets"] for offer in filter(concerns, decision["offers"]))
    if decision["role"] == "own":
        held = f" held {decision['backlog'][flow]:,} and" if decision["backlog"][flow] else ""
        yield f"{decision['node']}{held} offered {offered:,} to {to}"
    else:
        yield f"{decision['by']} ordered {offered:,} to {to}"
    closed, reasons = closed_links(decision["reasons"])
    ranked = [each for each in decision["candidates"] if each["flow"] == flow]
    for chosen in itertools.islice(filter(concerns, ranked), 1):
        hidden = ("to", "flow", "offered")
        yield ", ".join(_fact(key, value) for key, value in chosen.items() if key not in hidden)
        if others := [each for each in ranked if each["to"] not in (to, *closed) and "weight" in each]:
            rival = max(others, key=lambda each: each["weight"])
            share = f"which got {rival['offered']:,} too" if rival["offered"] else "which got none"
            yield f"best other link: {rival['to']}, {_fact('weight', rival['weight'])}, {share}"
    yield from (f"the {fact}" for fact in closed.values())
    for key, value in reasons.items():
        if not isinstance(value, dict):
            yield _fact(key, value)
        elif flow in value:
            yield _fact(key, value[flow])
        elif isinstance(value.get(to), dict) and flow in value[to] and not ranked:
            yield _fact(key, value[to][flow])


def _fact(key: str, value: Any) -> str:
    return f"{key.replace('_', ' ')} {brief(value)}"


def _outcome(story: dict[str, Any]) -> str:
    fate, node, slot = story["fate"], story["last_node"], story["last_slot"]
    age = count(story["age"], "slot")
    if story["slot_ms"]:
        age += f" ({DelayUnit(story['slot_ms']).show(story['age'])} ms)"
    if fate == DELIVERED:
        return f"Delivered at {node} in slot {slot}, after {age} and {count(len(story['hops']), 'hop')}."
    if fate in (QUEUED, IN_FLIGHT):
        where = f"queued at {node}" if fate == QUEUED else f"in flight to {node}"
        return f"Still {where} when the trace ends in slot {slot}, after {age}."
    where = "on its way to" if fate == "link down" else "at"
    return f"Dropped {where} {node} in slot {slot} ({fate}), after {age}."
