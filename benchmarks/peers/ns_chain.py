"""The three-hop chain in ns.py. Prints packet-hops per second."""

import itertools
import random
import time

import simpy
from ns.packet.dist_generator import DistPacketGenerator
from ns.packet.sink import PacketSink
from ns.port.port import Port

BYTES, HOPS, DURATION = 1000, 3, 100_000

rng, env = random.Random(1), simpy.Environment()
source = DistPacketGenerator(env, "source", lambda: rng.expovariate(0.8), lambda: BYTES, flow_id=0)
sink = PacketSink(env, rec_arrivals=False, rec_waits=False)
chain = [source, *(Port(env, 8 * BYTES) for _ in range(HOPS)), sink]
for here, there in itertools.pairwise(chain):
    here.out = there
start = time.process_time()
env.run(until=DURATION)
print(HOPS * sink.packets_received[0] / (time.process_time() - start))
