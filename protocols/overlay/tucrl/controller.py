"""TUCRL as a central controller."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from protocols.central import CentralController, CentralView, Report
from protocols.control import Overview
from protocols.overlay.tucrl import TucrlOptions
from topologies.network import Network
from topologies.traffic import Flow, Traffic


def _numbered(overview: Overview) -> tuple[Network, Traffic]:
    """The learner works with node numbers. The flows' rates are unknown to it."""
    buffers = {name: node.buffer for name, node in overview.nodes.items() if node.buffer}
    flows = [
        Flow(overview.classes[k].name, name, overview.classes[k].destination, 0.0)
        for name, k in sorted(overview.sources, key=lambda source: source[1])
    ]
    return Network(overview.nodes, overview.links, None, overview.one_link, buffers), Traffic(flows)


class Tucrl(CentralController):
    """A central controller that learns from every node's queues and transmissions."""

    Options = TucrlOptions

    def start(self) -> None:
        from protocols.overlay.tucrl.moves import Layout

        network, traffic = _numbered(self.network)
        overlay, late = (
            set(map(network.node, each)) for each in (self.network.overlay, self.network.cut_through)
        )
        layout, names = Layout(network, traffic, overlay, late), network.nodes
        layout.check_size(self.options.truncation)
        from protocols.overlay.tucrl.learner import Learner  # only now, as it loads numba

        self.learner = Learner(layout, self.options)
        self.queues = [(names[node], k) for node, k in layout.queues]
        self.lanes = [(names[network.tails[link]], network.port(link), k) for link, k in layout.lanes]
        self.state: tuple[int, ...] = ()

    def observe(self, before: Mapping[str, Report], after: Mapping[str, Report]) -> None:
        """Arrivals are the later slot's, which does as well since they are independent."""
        from protocols.overlay.tucrl.learner import Observation

        offered = {(name, port, k): n for name, report in after.items() for port, k, n in report.offered}
        self.learner.observe(
            Observation(
                tuple([before[name].backlog[k] for name, k in self.queues]),
                tuple([offered.get(lane, 0) for lane in self.lanes]),
                tuple(
                    [after[name].sent[port][k] - before[name].sent[port][k] for name, port, k in self.lanes]
                ),
                tuple([after[name].arrived[k] - before[name].arrived[k] for name, k in self.network.sources]),
            )
        )

    def decide(self, view: CentralView) -> Iterator[tuple[str, int, int, int]]:
        self.state = tuple([view.backlog[name][k] for name, k in self.queues])
        for (name, port, k), packets in zip(self.lanes, self.learner.act(self.state), strict=True):
            if packets:
                yield name, port, k, packets

    def admit(self, view: CentralView) -> Sequence[int]:
        from protocols.overlay.tucrl.learner import admit

        return admit(view.waiting, self.options.truncation - 1 - view.inside)

    def explain(self) -> dict[str, Any]:
        return {"state": self.state, "episode": self.learner.episodes, "gain": self.learner.gain}

    def summary(self) -> dict[str, Any]:
        """The result's field `tucrl`."""
        return self.learner.summary()

    def save_model(self) -> dict[str, Any]:
        from protocols.overlay.tucrl.model import dump

        return dump(self.learner, self.network)

    def load_model(self, model: Mapping[str, Any]) -> None:
        from protocols.overlay.tucrl.model import restore

        restore(self.learner, self.network, model)
