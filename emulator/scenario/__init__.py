"""From a scenario file to a checked, ready-to-run `Scenario`."""
