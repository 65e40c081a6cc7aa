"""Many runs: planning them, spreading them over workers, and summarising them."""
