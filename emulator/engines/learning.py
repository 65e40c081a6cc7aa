"""Sets TUCRL's learner up for a scenario, and saves and loads what it has learned."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.files import intact, read_versioned
from emulator.scenario.model import Scenario
from protocols.overlay.tucrl.controller import Tucrl
from protocols.overlay.tucrl.moves import Layout
from topologies.errors import InputError, at

if TYPE_CHECKING:
    from protocols.overlay.tucrl.learner import Learner

FORMAT = 1


def start_learner(scenario: Scenario) -> "Learner | None":
    if not isinstance(scenario.controller, Tucrl):
        return None
    options, nodes = scenario.controller.options, range(len(scenario.nodes))
    cut_through = {node for node in nodes if (router := scenario.router(node)) and router.cut_through}
    layout = Layout(scenario.network, scenario.traffic, scenario.overlay, cut_through)
    with at(scenario.document.origin):
        layout.check_size(options.truncation)
    from protocols.overlay.tucrl.learner import Learner

    learner = Learner(layout, options)
    if options.model:
        _load_model(scenario.document.folder / options.model, scenario, learner)
    return learner


def _describe(scenario: Scenario, layout: Layout) -> dict[str, Any]:
    """What the columns of an observation mean. A model fits any scenario with the same description."""
    names, links, classes = scenario.nodes, scenario.network.links, scenario.traffic.classes
    return {
        "queues": [[names[node], classes[k].name] for node, k in layout.queues],
        "lanes": [[links[link].name, classes[k].name] for link, k in layout.lanes],
        "sources": [[names[node], classes[k].name] for node, k in layout.sources],
        "overlay": [names[node] for node in sorted(layout.overlay)],
    }


def dump_model(scenario: Scenario, learner: "Learner") -> str:
    """The model is the count of each observed slot; everything else is derived from that."""
    observations = [[*observation, count] for observation, count in learner.experience.items()]
    columns = ["backlog by queue", "offers by lane", "sent by lane", "arrivals by source", "count"]
    document = {"format": FORMAT, **_describe(scenario, learner.layout), "columns": columns}
    return json.dumps(document | {"observations": observations}) + "\n"


def _load_model(path: Path, scenario: Scenario, learner: "Learner") -> None:
    from protocols.overlay.tucrl.learner import Observation

    document, layout = read_versioned(path, FORMAT), learner.layout
    for key, expected in _describe(scenario, layout).items():
        if document.get(key) != expected:
            raise InputError(f"{path}: this is not a model of this network: its {key} differ")
    sizes = [len(layout.queues), len(layout.lanes), len(layout.lanes), len(layout.sources)]
    with intact(path):
        for *parts, count in document["observations"]:
            numbers = [count - 1, *(number for part in parts for number in part)]
            if list(map(len, parts)) != sizes or not all(type(n) is int and 0 <= n < 10**12 for n in numbers):
                raise ValueError(f"bad observation {parts}")
            learner.observe(Observation(*map(tuple, parts)), count)
