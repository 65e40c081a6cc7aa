"""SimPy agents, their queues and the channel between them. Nothing here is public API."""

__all__: list[str] = []
