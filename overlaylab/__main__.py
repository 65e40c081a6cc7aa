"""The `overlaylab` command, also run as `python -m overlaylab`."""

from emulator.cli import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
