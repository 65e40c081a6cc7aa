"""Run a built-in scenario and read its numbers."""

import overlaylab

result = overlaylab.run("two-flows", controller="tmw", load=0.9, slots=10_000, warmup=2_000)
for name, flow in result.flows.items():
    print(f"{name}: {flow['throughput']:.2f} packets per slot, median delay {flow['packet_delay']['median']}")
print("Largest backlog sampled:", result.series["backlog"].max())
