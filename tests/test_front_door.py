import os
import subprocess
import sys

import pytest
from support import ROOT

import emulator
import overlaylab
import protocols
import topologies


def python(folder, *arguments):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=env, capture_output=True, text=True)


def test_it_holds_every_public_name_of_the_three_packages():
    public = [(package, name) for package in (emulator, protocols, topologies) for name in package.__all__]
    assert all(getattr(overlaylab, name) is getattr(package, name) for package, name in public)
    assert set(overlaylab.__all__) == {name for _, name in public}


@pytest.mark.parametrize(
    "door, file",
    [
        ("overlaylab", "nodes.py"),
        ("overlaylab", "emulator.py"),
        ("overlaylab", "topologies/__init__.py"),
        ("emulator", "protocols.py"),
    ],
)
def test_a_file_that_hides_a_package_is_named_and_not_run(tmp_path, door, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('ran')")
    clash = f"{tmp_path / file.partition('/')[0]} has the same name"
    imported, command = python(tmp_path, "-c", f"import {door}"), python(tmp_path, "-m", door, "list")
    assert f"ImportError: {clash}" in imported.stderr and not imported.stdout
    assert command.returncode == 2 and command.stderr.startswith(f"error: {clash}")


def test_a_folder_of_data_files_hides_nothing(tmp_path):
    (tmp_path / "topologies").mkdir()
    assert python(tmp_path, "-m", "overlaylab", "--version").stdout == f"overlaylab {emulator.__version__}\n"
