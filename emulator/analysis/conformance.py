"""Tries a protocol on small networks, as `check-protocol` does."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.analysis.program import declared_services
from emulator.engines.emulation import Emulation
from emulator.results.result import Result
from emulator.scenario.loading import load_scenario
from protocols.registry import configure
from topologies.errors import PluginError


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


def _ring(**network: Any) -> dict[str, Any]:
    """Two equal paths from a to d, a chord, and a node that nothing leaves."""
    pairs = [("a", "b", 4), ("a", "c", 3), ("b", "d", 2), ("c", "d", 5), ("b", "c", 1)]
    links = [
        {"from": tail, "to": head, "capacity": packets, "both_ways": True} for tail, head, packets in pairs
    ]
    return {"links": [*links, {"from": "d", "to": "e", "capacity": 2}], **network}


def _flows(rate: float) -> list[dict[str, Any]]:
    return [{"source": source, "destination": target, "rate": rate} for source, target in ("ad", "da", "be")]


def _outage(**what: Any) -> list[dict[str, Any]]:
    return [{"slot": 100, "state": "down", **what}, {"slot": 200, "state": "up", **what}]


_FLAKY = {"from": "a", "to": "d", "capacity": {"values": [0, 1, 6], "probabilities": [0.3, 0.3, 0.4]}}
_TRIALS: dict[str, dict[str, Any]] = {
    "empty queues": {"flows": _flows(0)},
    "light load": {},
    "overload": {"flows": _flows(9)},
    "one-link scheduling": {"flows": _flows(3), "network": _ring(scheduling="one-link")},
    "per-destination queues": {"network": _ring(queues="per-destination")},
    "dead links": {"flows": _flows(3), "events": _outage(link=["a", "b"]) + _outage(link=["d", "e"])},
    "dead node": {"events": _outage(node="c")},
    "varying capacity": {"flows": _flows(3), "network": {"links": [*_ring()["links"], _FLAKY]}},
    "lossy channel": {"channel": {"delay": 1, "jitter": 2, "loss": 0.3, "duplication": 0.2}},
}


def check_protocol(protocol: Any, options: Mapping[str, Any] | None = None) -> list[Check]:
    """Run a protocol (a name, "file.py:Class", a class or an object) at every node of a small network."""
    base = {"slots": 300, "network": _ring(), "flows": _flows(0.4), "overlay": {"controller": "legacy"}}
    base["underlay"] = {"protocol": protocol, "options": dict(options or {})}
    # A protocol that cannot even start is an error, not a failed check.
    configure(protocol, options or {}, Path.cwd())
    load_scenario(base)
    checks = []
    for name, changes in _TRIALS.items():
        try:
            result = _run(base | changes)
            detail = f"delivered {result.delivered:,} of {result.arrived:,} packets"
            if result.arrived and not any(link["sent"] for link in result.links):
                detail += "; NOTHING WAS SENT: does decide return or yield its offers?"
            checks.append(Check(name, True, detail))
        except PluginError as error:
            checks.append(Check(name, False, str(error)))
    if all(check.passed for check in checks):
        checks += [_determinism(base | _TRIALS["overload"], base), _declaration(base)]
    return checks


def _run(tables: Mapping[str, Any]) -> Result:
    emulation = Emulation(load_scenario(tables))
    result = emulation.run()
    if emulation.engine.fault:
        raise emulation.engine.fault
    return result


def _determinism(*trials: Mapping[str, Any]) -> Check:
    try:
        if all(_run(tables).as_dict() == _run(tables).as_dict() for tables in trials):
            return Check("determinism", True, "two runs with one seed agree")
        cause = "take all randomness from self.rng, and keep state on self, not in the class or the module"
    except PluginError as error:
        cause = str(error)
    return Check("determinism", False, f"two runs with one seed differ; {cause}")


def _declaration(tables: Mapping[str, Any]) -> Check:
    try:
        declared = None not in declared_services(load_scenario(tables))
    except PluginError as error:
        return Check("service", False, str(error))
    return Check(
        "service", True, "declared" if declared else "not declared, so capacity gives an upper bound"
    )
