"""A node's queues: one FIFO of batches for each class."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

Batch = tuple[int, int, int]  # class, arrival slot, count


class ClassQueues:
    """`backlog[k]` is always the number of packets in class k's batches."""

    def __init__(self, absorbs: Sequence[bool]) -> None:
        """`absorbs` says of each class whether this node is its destination."""
        self.backlog, self._absorbs = [0] * len(absorbs), absorbs
        self._batches: defaultdict[int, deque[Batch]] = defaultdict(deque)

    def push(self, arriving: Iterable[Batch]) -> list[Batch]:
        """Add batches at the back. Gives those that have reached their destination instead."""
        backlog, absorbs, queues, absorbed = self.backlog, self._absorbs, self._batches, []
        for batch in arriving:
            k, born, count = batch
            if absorbs[k]:
                absorbed.append(batch)
                continue
            backlog[k] += count
            batches = queues[k]
            if batches and batches[-1][1] == born:
                batches[-1] = (k, born, batches[-1][2] + count)
            else:
                batches.append(batch)
        return absorbed

    def pop(self, k: int, packets: int, into: list[Batch]) -> None:
        """Move the first `packets` of a class, which must be there, to a list of batches."""
        self.backlog[k] = left = self.backlog[k] - packets
        batches = self._batches[k]
        if not left:
            into += batches
            batches.clear()
            return
        while packets > 0:
            batch = batches.popleft()
            into.append(batch)
            packets -= batch[2]
        if packets:  # the last batch was too large: put the rest back
            into[-1] = (k, batch[1], batch[2] + packets)
            batches.appendleft((k, batch[1], -packets))

    def truncate(self, k: int, most: int) -> None:
        """Discard a class's newest packets, down to `most`."""
        surplus, self.backlog[k], batches = self.backlog[k] - most, most, self._batches[k]
        while surplus > 0:
            _, born, count = batches.pop()
            surplus -= count
        if surplus:
            batches.append((k, born, -surplus))
