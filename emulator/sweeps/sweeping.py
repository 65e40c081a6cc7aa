from emulator.sweeping import sweep

__all__ = ["sweep"]
