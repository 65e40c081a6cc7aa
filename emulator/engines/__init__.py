"""The two engines, and the loop that feeds either one and measures it."""
