"""Finds a user's file that hides one of overlaylab's packages. It imports none of them."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("emulator", "nodes", "protocols", "topologies")


def refuse_clashes() -> None:
    installed = Path(__file__).resolve().parent.parent
    for name in _PACKAGES:
        if (found := _source(name)) and found.resolve() != (installed / name / "__init__.py").resolve():
            theirs = found.parent if found.stem == "__init__" else found
            message = (
                f"{theirs} has the same name as overlaylab's package '{name}', and Python finds it first; "
                "rename it, or move it off the import path"
            )
            if _is_the_command():
                print(f"error: {message}", file=sys.stderr)
                sys.exit(2)
            raise ImportError(message, name=name, path=str(theirs))


def _source(name: str) -> Path | None:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = getattr(find_spec(name), "origin", None)
    return Path(origin) if origin else None


def _is_the_command() -> bool:
    """The command imports the packages before any of its own code can catch an error."""
    program = sys.orig_argv[-len(sys.argv) :][:1]  # a script's path, or the module after -m
    return any(Path(each).name in ("overlaylab", "overlaylab.exe", "emulator") for each in program)


# Importing this module is the check, so that it can come before the imports that a clash would break.
refuse_clashes()
