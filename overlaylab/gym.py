"""Registers the environment, for `gymnasium.make("overlaylab.gym:Overlay-v0", scenario=...)`."""

from emulator.environment import OverlayEnv, gymnasium

__all__ = ["OverlayEnv"]

gymnasium.register("Overlay-v0", "emulator.environment:OverlayEnv")
