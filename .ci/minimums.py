"""Prints pip constraints that hold every dependency at the minimum that pyproject.toml states for it."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + [
    each for extra in extras.keys() - {"test", "lint"} for each in extras[extra]
]:
    if not (match := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,.*)?", requirement)):
        sys.exit(f"pyproject.toml: give {requirement!r} a minimum, as in name>=1.2")
    print(f"{match[1]}=={match[2]}")
