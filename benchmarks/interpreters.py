"""Finds a given version of Python. As a script, prints its path."""

import os
import shutil
import subprocess
import sys
from pathlib import Path


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for candidate in [
        shutil.which(f"python{version}"),
        *sorted(pyenv.glob(f"versions/{version}.*/bin/python")),
    ]:
        # A pyenv shim is on PATH even when its version is not selected, and then fails.
        if candidate and subprocess.run([candidate, "-V"], capture_output=True).returncode == 0:
            return str(candidate)
    return None


if __name__ == "__main__":
    print(find_python(sys.argv[1]) or sys.exit(1))
