"""A copy of the source without what buffers and latency add to every slot, to measure them while off.

Matrices and events add nothing to a slot: they are applied between blocks of slots.
"""

import shutil
from pathlib import Path

PACKAGES = ("emulator", "nodes", "overlaylab", "protocols", "topologies")
# Python and numba both leave out a branch under `if False`.
CUTS = {
    "emulator/engines/kernel.py": {
        "if t.latency[link]:": "if False:",
        "if t.buffered or t.delayed_links:": "if False:",
        "if t.delayed_links:": "if False:",
        "if t.buffered:": "if False:",
    },
    "nodes/channel.py": {
        "if self._flying and step == TRANSMIT:": "if False:",
        "if not latencies[way] if kind == DATA else perfect": "if kind == DATA or perfect",
    },
    "nodes/overlay.py": {"dropped or copy.none": "dropped"},
    "protocols/overlay/tmw.py": {"if any(view.dropped):": "if False:"},
}


def write_copy(root: Path, folder: Path) -> None:
    for package in PACKAGES:
        shutil.copytree(root / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name, cuts in CUTS.items():
        source = (folder / name).read_text("utf-8")
        for old, new in cuts.items():
            if source.count(old) != 1:
                raise SystemExit(f"{name} no longer has `{old}` once; bring CUTS in {__file__} up to date")
            source = source.replace(old, new)
        (folder / name).write_text(source, "utf-8")
