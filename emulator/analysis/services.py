"""The services that the nodes' protocols declare, as arrays."""

from collections.abc import Sequence

import numpy as np

from emulator.analysis.matrices import sparse
from emulator.scenario.model import Scenario
from protocols.contract import Service

ANY, NEVER = -1, -2


class ServiceTable:
    """Each row of `splits` is one way to spread packets over links; row n is link n alone.

    `choice[node, class]` is the row that the node's protocol uses, or ANY, or NEVER.
    `limits[link, class]` is the largest share of the link that the class, or None for all, gets.
    """

    def __init__(self, scenario: Scenario, services: Sequence[Service | None]) -> None:
        self.scenario, network = scenario, scenario.network
        self.exact = np.array([service is not None and service.exact for service in services])
        self.choice = np.full((len(network.nodes), len(scenario.traffic.classes)), ANY, np.int32)
        self.limits: dict[tuple[int, int | None], float] = {}
        rows: dict[tuple[tuple[int, float], ...], int] = {((n, 1.0),): n for n in range(len(network.links))}
        for node, service in enumerate(services):
            if service is None:
                continue
            links, choice = network.outgoing[node], self.choice[node]
            for k, split in service.split.items():
                total = sum(split.values())
                parts = tuple((links[port], part / total) for port, part in sorted(split.items()) if part)
                choice[k] = rows.setdefault(parts, len(rows)) if parts else NEVER
            for (port, served), share in service.limits.items():
                # Leaving out a limit that another implies lets more classes share their variables.
                if share < (1 if served is None else service.limits.get((port, None), 1)) or not share:
                    self.limits[links[port], served] = share
        entries = [(part, row, link) for parts, row in rows.items() for link, part in parts]
        fractions, numbers, used = zip(*entries, strict=True)
        self.splits = sparse(fractions, numbers, used, (len(rows), len(network.links)))
