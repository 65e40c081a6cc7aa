"""From a networkx graph to the nodes worth upgrading, checked by emulation."""

import networkx as nx

import overlaylab

scenario = {
    "network": {"topology": nx.cycle_graph(6), "capacity": 10},
    "flows": [{"source": 0, "destination": 2, "rate": 10}],
}
best = overlaylab.place(scenario)
print(f"Upgrading {best.nodes} raises the largest load from {best.legacy:.2f} to {best.load:.2f}")
result = overlaylab.run(
    scenario, controller="tmw-plus", load=0.9 * best.load, overrides={"overlay.nodes": best.nodes}
)
print(f"At 90% of that: {result.throughput:.2f} of {result.arrival_rate:.2f} packets per slot delivered")
