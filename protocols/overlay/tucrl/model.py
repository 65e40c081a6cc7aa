"""What TUCRL has learned, as the content of `model.json`."""

from collections.abc import Mapping
from typing import Any

from protocols.control import Overview
from protocols.overlay.tucrl.learner import Learner, Observation
from topologies.errors import InputError


def _describe(learner: Learner, network: Overview) -> dict[str, Any]:
    """What the columns of an observation mean. A model fits any scenario with the same description."""
    names, classes, layout = list(network.nodes), network.classes, learner.layout
    return {
        "queues": [[names[node], classes[k].name] for node, k in layout.queues],
        "lanes": [[network.links[link].name, classes[k].name] for link, k in layout.lanes],
        "sources": [[names[node], classes[k].name] for node, k in layout.sources],
        "overlay": list(network.overlay),
    }


def dump(learner: Learner, network: Overview) -> dict[str, Any]:
    """The model is the count of each observed slot; everything else is derived from that."""
    observations = [[*observation, count] for observation, count in learner.experience.items()]
    columns = ["backlog by queue", "offers by lane", "sent by lane", "arrivals by source", "count"]
    return _describe(learner, network) | {"columns": columns, "observations": observations}


def restore(learner: Learner, network: Overview, model: Mapping[str, Any]) -> None:
    for key, expected in _describe(learner, network).items():
        if model.get(key) != expected:
            raise InputError(f"this is not a model of this network: its {key} differ")
    layout = learner.layout
    sizes = [len(layout.queues), len(layout.lanes), len(layout.lanes), len(layout.sources)]
    for *parts, count in model["observations"]:
        numbers = [count - 1, *(number for part in parts for number in part)]
        if list(map(len, parts)) != sizes or not all(type(n) is int and 0 <= n < 10**12 for n in numbers):
            raise ValueError(f"bad observation {parts}")
        learner.observe(Observation(*map(tuple, parts)), count)
