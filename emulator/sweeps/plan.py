"""What a sweep runs: cases (a controller and some settings), each at several loads and seeds."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from emulator.engines.emulation import ENGINES, check_engine, why_not_compiled
from emulator.scenario.bundle import Bundle, Bundler
from emulator.scenario.loading import Source, load_scenario, run_overrides
from emulator.scenario.model import Scenario
from emulator.scenario.overrides import plain_tables
from emulator.version import __version__
from protocols.registry import label, split_file
from topologies.errors import InputError, unknown

MAX_RUNS = 100_000
MAX_CASES = 1000
_OWN_OPTION = {"load": "--loads", "seed": "--seeds", "overlay.controller": "--controllers"}


class Case(NamedTuple):
    labels: dict[str, Any]  # the varied settings, then the controller
    scenario: Scenario
    bundle: Bundle
    engine: str


class Task(NamedTuple):
    case: int
    load: float
    seed: int


def plan_cases(
    source: Source,
    controllers: Sequence[Any],
    vary: Mapping[str, Sequence[Any]],
    fixed: Mapping[str, Any],
    engine: str,
) -> list[Case]:
    """Every case is loaded now, so that a mistake stops the sweep before its first run."""
    if engine not in ("auto", *ENGINES):
        raise InputError(unknown("engine", engine, ("auto", *ENGINES)))
    for key, values in vary.items():
        if key in _OWN_OPTION:
            raise InputError(f"{key}: to vary this, use {_OWN_OPTION[key]}")
        if isinstance(values, str) or not len(values):
            raise InputError(f"{key}: give a list of values")
    if (count := math.prod(map(len, vary.values())) * len(controllers)) > MAX_CASES:
        raise InputError(f"{count:,} combinations of settings are more than the limit of {MAX_CASES:,}")
    cases: list[Case] = []
    for *values, controller in itertools.product(*vary.values(), controllers):
        varied = plain_tables(dict(zip(vary, values, strict=True)))
        scenario = load_scenario(source, run_overrides({**fixed, **varied}, controller))
        bundler = Bundler(scenario)
        if bundler.objects:
            raise InputError(
                f"a sweep sends files to its workers: name {bundler.objects[0]} as 'file.py:Class'"
            )
        chosen = engine if engine != "auto" else "agents" if why_not_compiled(scenario) else "compiled"
        check_engine(scenario, chosen)
        name = scenario.controller_name
        namesakes = {str(other) for other in controllers if label(other) == name}  # in different folders
        labels = {key: _label(value) for key, value in varied.items()}
        labels["controller"] = controller if len(namesakes) > 1 and split_file(controller) else name
        if labels not in [case.labels for case in cases]:
            cases.append(Case(labels, scenario, bundler.files, chosen))
    return cases


def _label(value: Any) -> Any:
    return value if isinstance(value, str | int | float) else json.dumps(value, default=str)


def checked_loads(loads: Sequence[float]) -> list[float]:
    if wrong := [load for load in loads if not 0 <= load < math.inf]:
        raise InputError(f"loads: a load must be finite and not negative, not {wrong[0]}")
    return sorted(set(map(float, loads)))


def fingerprint(cases: Sequence[Case], *rest: Any) -> str:
    """Equal for two sweeps only if they give the same rows."""
    described = [(case.labels, sorted(case.bundle.items()), case.engine) for case in cases]
    return hashlib.sha256(repr((__version__, described, rest)).encode()).hexdigest()
