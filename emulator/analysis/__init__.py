"""Questions answered without a long run: capacity, placement, and a protocol's conformance."""
