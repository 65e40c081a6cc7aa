"""The three-hop chain in Ciw. Prints packet-hops per second."""

import time

import ciw

HOPS, DURATION = 3, 50_000

network = ciw.create_network(
    arrival_distributions=[ciw.dists.Exponential(0.8), None, None],
    service_distributions=[ciw.dists.Deterministic(1.0)] * HOPS,
    routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
    number_of_servers=[1] * HOPS,
)
ciw.seed(1)
simulation = ciw.Simulation(network)
start = time.process_time()
simulation.simulate_until_max_time(DURATION)
seconds = time.process_time() - start
print(len(simulation.get_all_records()) / seconds)
