"""A node's queues: one FIFO of batches for each class, and the counts of what has left them."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

from nodes.world import Meter
from protocols.rules import zeros

Batch = tuple[int, int, int]  # class, arrival slot, count


class ClassQueues:
    """`backlog[k]` is always the number of packets in class k's batches."""

    def __init__(self, absorbs: Sequence[bool], ports: int, meter: Meter) -> None:
        """`absorbs` says of each class whether this node is its destination."""
        self.backlog, self._absorbs = [0] * len(absorbs), absorbs
        self.sent, self._meter = zeros(ports, len(absorbs)), meter
        self.departed = 0  # delivered or lost here
        self._batches: defaultdict[int, deque[Batch]] = defaultdict(deque)

    def push(self, slot: int, arriving: Iterable[Batch]) -> None:
        """Add batches at the back, or deliver those that have reached their destination in this slot."""
        backlog, absorbs, queues = self.backlog, self._absorbs, self._batches
        for batch in arriving:
            k, born, count = batch
            if absorbs[k]:
                meter = self._meter
                meter.delivered[k] += count
                meter.exit_offsets[k] += count * (slot - meter.origin)
                meter.ages[k][slot - born] += count
                self.departed += count
                continue
            backlog[k] += count
            batches = queues[k]
            if batches and batches[-1][1] == born:
                batches[-1] = (k, born, batches[-1][2] + count)
            else:
                batches.append(batch)

    def serve(self, offers: Iterable[tuple[int, int, int]]) -> dict[int, list[Batch]]:
        """Take what is offered off the front, as far as the queues hold it. Gives the batches by port."""
        backlog, queues, sent = self.backlog, self._batches, self.sent
        loads: dict[int, list[Batch]] = {}
        for port, k, packets in offers:
            if not (packets and (held := backlog[k])):
                continue
            if port in loads:
                load = loads[port]
            else:
                load = loads[port] = []
            batches = queues[k]
            if packets >= held:
                sent[port][k] += held
                backlog[k] = 0
                load += batches
                batches.clear()
                continue
            sent[port][k] += packets
            backlog[k] = held - packets
            while packets > 0:
                batch = batches.popleft()
                load.append(batch)
                packets -= batch[2]
            if packets:  # the last batch was too large: put the rest back
                load[-1] = (k, batch[1], batch[2] + packets)
                batches.appendleft((k, batch[1], -packets))
        return loads

    def truncate(self, k: int, most: int) -> None:
        """Discard a class's newest packets, down to `most`."""
        surplus, self.backlog[k], batches = self.backlog[k] - most, most, self._batches[k]
        while surplus > 0:
            _, born, count = batches.pop()
            surplus -= count
        if surplus:
            batches.append((k, born, -surplus))
