"""Controllers for the nodes that the operator runs."""
