"""The experiments of the paper, run afresh."""
