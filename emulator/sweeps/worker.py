"""One run of a sweep, as a worker process or a Dask worker does it."""

import os
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from emulator.engines.emulation import Emulation
from emulator.results.store import write_bundle
from emulator.scenario.bundle import SCENARIO_FILE, Bundle
from emulator.scenario.loading import load_scenario
from topologies.errors import OverlaylabError

MEASURES = ("throughput", "arrival_rate", "drop_fraction", "mean_backlog", "mean_delay")
FIGURES = ("arrived", "delivered", "dropped", "backlog", *MEASURES, "growing")

Outcome = dict[str, Any]
"""Either the FIGURES, and the same under "flows" for each flow; or "error"."""


def run_task(bundle: Bundle, engine: str, load: float, seed: int) -> Outcome:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
        write_bundle(bundle, Path(folder))
        try:
            emulation = Emulation(
                load_scenario(Path(folder, SCENARIO_FILE), {"load": load, "seed": seed}), engine
            )
            result = emulation.run().as_dict()
            if emulation.engine.fault:
                raise emulation.engine.fault
        except OverlaylabError as error:
            return {"error": str(error).replace(folder + os.sep, "")}
    flows = {name: {key: flow[key] for key in FIGURES} for name, flow in result["flows"].items()}
    return {key: result[key] for key in FIGURES} | {"flows": flows}
