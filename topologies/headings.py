"""What a column's heading, or the name of a link's attribute, says that its values are."""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

from topologies.bitrates import ANY_CASE, UNIT, narrow

PACKETS = "packets"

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
        return plain._replace(rank=2, remark=match[2])
    return None


def roles(texts: Iterable[str]) -> dict[str, tuple[int, Heading]]:
    """For each role, the position and the meaning of the heading that fits it best."""
    found: dict[str, tuple[int, Heading]] = {}
    for position, heading in enumerate(map(understand, texts)):
        if heading and (heading.role not in found or heading.rank < found[heading.role][1].rank):
            found[heading.role] = position, heading
    return found
