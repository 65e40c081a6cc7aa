"""A protocol that watches its neighbours and has an option: join the shortest queue on the way."""

import overlaylab


class ShortestQueue(overlaylab.Protocol):
    class Options(overlaylab.Options):
        patience: int = 0  # wait until this many packets have gathered

    def watches(self):
        return [link.target for link in self.node.links]

    def decide(self, view):
        room = list(view.capacity)
        for k, packets in enumerate(view.backlog):
            usable = [port for port in view.next_hops[k] if room[port]]
            if usable and packets > self.options.patience:
                port = min(usable, key=lambda port: view.queues[self.node.links[port].target][k])
                sent = min(packets, room[port])
                room[port] -= sent
                yield port, k, sent
                if self.node.one_link:
                    return


if __name__ == "__main__":
    for protocol in ("ecmp", ShortestQueue):
        result = overlaylab.run(
            "geant", controller="legacy", load=0.5, slots=2000, overrides={"underlay.protocol": protocol}
        )
        print(f"{result.nodes[0]['runs']}: mean delay {result.mean_delay:.2f}")
