"""A whole trace replayed one packet at a time through plain FIFO lists."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field


@dataclass(eq=False)
class Packet:
    flow: str
    born: int
    number: int
    nodes: list
    left: list = field(default_factory=list)  # the slot in which it left each node
    fate: str | None = None
    ended: int | None = None


def replay_packets(trace, slots, history=None):
    """Every packet. `history` gains, for each slot, the queues' lengths at its end by node and flow."""
    header, records = trace.header, defaultdict(list)
    for record in trace:
        records[record["slot"]].append(record)
    home = {
        flow: header["agents"][n] for flow, n in zip(header["flows"], header["destinations"], strict=True)
    }
    everyone, queues, flying = [], defaultdict(list), {}

    def end(packets, fate):
        for packet in packets:
            packet.fate, packet.ended = fate, slot

    def land():
        for number in sorted(flying):
            if flying[number][0] == slot:
                for packet in flying.pop(number)[1]:
                    if packet.nodes[-1] == home[packet.flow]:
                        end([packet], "delivered")
                    else:
                        queues[packet.nodes[-1], packet.flow].append(packet)

    def send(messages):
        """All that a node sends of a flow is the front of its queue, dealt out to the links by age."""
        wanted = Counter()
        for message in messages:
            for batch in message["body"]["batches"]:
                wanted[message["sender"], batch["flow"]] += batch["packets"]
        leaving = {key: [queues[key].pop(0) for _ in range(count)] for key, count in wanted.items()}
        for message in messages:
            load = []
            for batch in message["body"]["batches"]:
                front = leaving[message["sender"], batch["flow"]]
                for _ in range(batch["packets"]):
                    load.append(packet := next(each for each in front if each.born == batch["born"]))
                    front.remove(packet)
                    packet.nodes.append(message["receiver"])
                    packet.left.append(slot)
            flying[message["id"]] = (message["delivered"][0], load)

    for slot in range(slots):
        fresh, numbers = defaultdict(list), Counter()
        for record in records[slot]:
            key = record.get("node"), record.get("flow")
            if record["type"] == "arrival":
                for _ in range(record["packets"]):
                    numbers[key] += 1
                    fresh[key].append(Packet(key[1], slot, numbers[key], [key[0]]))
                    everyone.append(fresh[key][-1])
            elif record.get("cause") == "link down":
                load = flying[record["message"]][1]
                lost = [packet for packet in load if packet.flow == record["flow"]][: record["packets"]]
                assert len(lost) == record["packets"]
                load[:] = [packet for packet in load if packet not in lost]
                end(lost, "link down")
            elif record.get("cause") in ("node down", "not admitted"):
                source = fresh[key] if numbers[key] else queues[key]
                end([source.pop() for _ in range(record["packets"])], record["cause"])
        land()
        for step in header["steps"]:
            send([each for each in records[slot] if each["kind"] == "data" and each["step"] == step])
            land()
        for key, packets in fresh.items():
            queues[key] += packets
        for record in records[slot]:
            if record.get("cause") == "buffer full":
                queue = queues[record["node"], record["flow"]]
                end([queue.pop() for _ in range(record["packets"])], "buffer full")
        if history is not None:
            history.append({key: len(queue) for key, queue in queues.items() if queue})
    return everyone


def laps(packet):
    """(the loop's links, the slots in which the packet began and finished it), for each lap."""
    trail = [(packet.nodes[0], None)]
    for node, left in zip(packet.nodes[1:], packet.left, strict=True):
        trail[-1] = (trail[-1][0], left)
        seen = [name for name, _ in trail]
        if node in seen:
            start = seen.index(node)
            yield frozenset(zip(seen[start:], [*seen[start + 1 :], node], strict=True)), trail[start][1], left
            del trail[start:]
        trail.append((node, None))
