"""The record of finished runs, from which an interrupted sweep resumes."""

import json
import os
from pathlib import Path

from emulator.files import check_format, write_file, writing
from emulator.sweeps.plan import Task
from emulator.sweeps.worker import Outcome
from topologies.errors import InputError, at

FORMAT = 1


class Journal:
    """JSON Lines: a heading with the sweep's fingerprint, then one line for each run that succeeded."""

    def __init__(self, path: Path, fingerprint: str, afresh: bool) -> None:
        self.path, self.outcomes = path, dict[Task, Outcome]()
        heading = {"format": FORMAT, "sweep": fingerprint}
        if not afresh:
            self._read(fingerprint)
        lines = [heading, *([*task, outcome] for task, outcome in self.outcomes.items())]
        write_file(path, "".join(json.dumps(line) + "\n" for line in lines))

    def _read(self, fingerprint: str) -> None:
        with writing(self.path), self.path.open("rb") as file, at(self.path):
            try:
                heading = json.loads(file.readline())
            except ValueError:
                heading = None
            check_format(heading, FORMAT)
            if heading.get("sweep") != fingerprint:
                raise InputError(
                    "this folder holds a different sweep, or one that another version began; "
                    "choose another, or replace it with --force"
                )
            for line in file:
                try:
                    case, load, seed, outcome = json.loads(line)
                    self.outcomes[Task(case, load, seed)] = outcome
                except (ValueError, TypeError):
                    continue  # cut off by a kill, so that run is done again

    def add(self, task: Task, outcome: Outcome) -> None:
        self.outcomes[task] = outcome
        if "error" not in outcome:  # a resumed sweep tries failed runs again
            with writing(self.path), self.path.open("ab") as file:
                file.write(json.dumps([*task, outcome]).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
