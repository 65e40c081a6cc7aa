"""What a column's heading, or the name of a link's attribute, says that its values are."""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

from topologies.bitrates import ANY_CASE, UNIT, is_unit, narrow

PACKETS = "packets"
TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
UNKNOWN = ("", "-", "–", "?", "n/a", "na", "none", "null", "unknown")  # what people write for a missing speed

# Of several columns with one role, a name before the bar wins over a name after it.
_NAMES = {
    "source": "source from src origin node1 nodea sourcenode fromnode | "
    "srcnode sourceid srcid fromid aend sitea",
    "target": "target to dst dest destination node2 nodeb targetnode tonode | "
    "dstnode destnode destinationnode targetid dstid toid bend zend nodez siteb sitez",
    "capacity": "capacity bandwidth bw speed linkcapacity linkspeed | cap linkbandwidth linkrate linerate",
    "weight": "weight cost metric | igpmetric igpweight igpcost ospfcost ospfweight ospfmetric isismetric "
    "linkweight linkcost linkmetric",
    "demand": "demand rate traffic volume | demandvalue trafficdemand trafficvolume trafficrate",
    "delay": "latency delay | linklatency linkdelay propagationdelay propdelay",
    "time": "time timestamp datetime date day hour minute | t ts epoch period interval slot timeslot step "
    "timestep sample snapshot starttime",
    "directed": "directed |",
    "unit": "unit units | linkspeedunits capacityunit speedunit demandunit",
}
_ROLES = {
    name: (role, rank)
    for role, names in _NAMES.items()
    for rank, group in enumerate(names.split("|"))
    for name in group.split()
}
_PLAIN = r"(?:packets?|pkts?)(?:(?:/|per)slot)?"
_UNITS = {
    "capacity": f"{UNIT}|{_PLAIN}",
    "demand": f"{UNIT}|{_PLAIN}",
    "delay": "[muµμn]?s|slots?",
    "time": "s|utc",
}
_WITH_UNIT = [
    re.compile(rf"({'|'.join(_NAMES[role].replace('|', '').split())})(?:in)?({units})", ANY_CASE)
    for role, units in _UNITS.items()
]
LOOSE = 2  # the rank of a heading that had to be pieced together

# In a longer heading, one of these words gives the role, and all the others must be fillers.
_WORDS = {name: role for name, (role, _) in _ROLES.items() if role not in ("time", "unit")} | {
    "capacities": "capacity",
    "datarate": "capacity",
    "bitrate": "capacity",
    "demands": "demand",
    "weights": "weight",
}
_ENDS_FILLERS = {"node", "id", "name", "router", "switch", "site", "city", "pop", "device", "host"}
_FILLERS = {"link", "port", "edge", "line", "interface", "circuit", "installed", "max", "maximum", "total"}
_FILLERS |= {"mean", "avg", "average", "peak", "offered", "measured", "in", "per", "direction", "value"}
_TIME_WORDS = re.compile(
    r"(?:date|time|timestamp|ts|epoch|sec|second|min|minute|hour|day|week|month|year|period|interval|start"
    r"|sample|snapshot|tm|matrix)s?"
)


class Heading(NamedTuple):
    role: str
    rank: int
    unit: str = ""  # as written, or PACKETS
    remark: str = ""  # what stands in brackets, if that is no known unit


@functools.lru_cache(maxsize=4096)
def understand(text: str) -> Heading | None:
    """Reads 'capacity', 'Capacity (Mbit/s)', 'CapacityMbps' and 'capacity in Mbps' alike."""
    if len(text) > 100:
        return None
    text = narrow(text)
    joined = re.sub(r"[^\w/]|_", "", text)
    if known := _ROLES.get(joined.lower().replace("/", "")):
        return Heading(*known)
    for pattern in _WITH_UNIT:
        if match := pattern.fullmatch(joined):
            return Heading(
                *_ROLES[match[1].lower()], PACKETS if re.fullmatch(_PLAIN, match[2], ANY_CASE) else match[2]
            )
    if (match := re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]\s*", text)) and (plain := understand(match[1])):
        if plain.role in ("capacity", "demand") and is_unit(unit := match[2].strip().removeprefix("in ")):
            return plain._replace(rank=LOOSE, unit=unit)
        return plain._replace(rank=LOOSE, remark=match[2])
    return _by_words(text)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def _by_words(text: str) -> Heading | None:
    """'Mbps capacity', 'port speed/Gbps', 'avg traffic (Mbit/s) per direction' or 'FromNodeId'."""
    unit = re.search(
        rf"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))(?=[a-z]{{2}})({UNIT})(?![a-z/])", text, ANY_CASE
    )
    rest = text.replace(unit[1], " ", 1) if unit else text
    words = _words(re.sub(r"\b(data|bit|line|link|port)[ _-]?rate\b", "bitrate", rest, flags=ANY_CASE))
    words = ["demand" if unit and word in ("load", "throughput", "flow") else word for word in words]
    named = [word for word in words if word in _WORDS]
    if len(named) != 1:
        return None
    role = _WORDS[named[0]]
    fillers = _ENDS_FILLERS if role in ("source", "target") else _FILLERS
    if not fillers.issuperset(set(words) - {*named}) or (unit and role not in ("capacity", "demand")):
        return None
    return Heading(role, LOOSE, unit[1] if unit else "")


def hints_at_time(text: str) -> bool:
    """Whether a heading such as 'sample_time' or 'week' may be the time of its row."""
    return any(_TIME_WORDS.fullmatch(word) for word in _words(narrow(text[:100])))


def roles(texts: Iterable[str]) -> dict[str, tuple[int, Heading]]:
    """For each role, the position and the meaning of the heading that fits it best."""
    found: dict[str, tuple[int, Heading]] = {}
    for position, heading in enumerate(map(understand, texts)):
        if heading and (heading.role not in found or heading.rank < found[heading.role][1].rank):
            found[heading.role] = position, heading
    return found


def amounts_follow_ends(texts: list[str]) -> bool:
    """Whether headings such as 'u, v, capacity' leave just their first two columns for a link's ends."""
    found = roles(texts)
    third = understand(texts[2]) if len(texts) > 2 and all(texts[:2]) else None
    named = any(map(understand, texts[:2])) or found.keys() & {"source", "target"}
    return bool(third and third.role in ("capacity", "demand", "weight") and not named)
