"""A node's queues: one FIFO of batches for each class."""

from collections import defaultdict, deque


class ClassQueues:
    """`backlog[k]` is always the number of packets in class k's batches."""

    def __init__(self, classes: int) -> None:
        self.backlog = [0] * classes
        self._batches: defaultdict[int, deque[tuple[int, int, int]]] = defaultdict(deque)

    def push(self, batch: tuple[int, int, int]) -> None:
        """Add (class, arrival slot, count) at the back."""
        k, born, count = batch
        self.backlog[k] += count
        batches = self._batches[k]
        if batches and batches[-1][1] == born:
            batches[-1] = (k, born, batches[-1][2] + count)
        else:
            batches.append(batch)

    def pop(self, k: int, packets: int, into: list[tuple[int, int, int]]) -> None:
        """Move the first `packets` of a class, which must be there, to a list of batches."""
        self.backlog[k] -= packets
        batches = self._batches[k]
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
