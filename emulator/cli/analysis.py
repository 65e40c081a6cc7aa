"""`overlaylab capacity`, `place` and `check-protocol`."""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Exit, Option

from emulator.analysis import bounds, conformance, placement
from emulator.cli import options, terminal
from emulator.report.tables import Table
from emulator.scenario.overrides import override
from topologies.errors import some


def capacity(
    scenario: options.Scenario, assignments: options.Set = None, as_json: options.Json = False
) -> None:
    """Find the largest load with no, the chosen and all nodes controlled."""
    with terminal.working("Solving"):
        result = bounds.capacity(scenario, overrides=options.overrides(assignments))
    terminal.warn(*result.warnings)
    if as_json:
        terminal.say_json(asdict(result))
        return
    meanings = {"legacy": "no node", "overlay": "the overlay", "full": "every node"}
    rows = [
        [
            name,
            meaning,
            f"{'' if result.exact else 'at most '}{getattr(result, name):.3f}",
            some(result.bottlenecks[name], 3),
        ]
        for name, meaning in meanings.items()
    ]
    terminal.show(Table(["", "controlled", "largest load", "bottlenecks"], rows, labels=4))


def place(
    scenario: options.Scenario,
    budget: Annotated[
        int | None, Option(help="The most nodes to upgrade. Without it: the fewest that reach full.")
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="When to settle for the best choice so far.")
    ] = 60.0,
    assignments: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Choose the nodes to upgrade."""
    with terminal.working("Searching"):
        result = placement.place(
            scenario, budget=budget, time_limit=time_limit, overrides=options.overrides(assignments)
        )
    terminal.warn(*result.warnings)
    if as_json:
        terminal.say_json(asdict(result))
        return
    terminal.say(
        f"Upgrade {len(result.nodes)} node(s): {json.dumps(result.nodes, ensure_ascii=False)}",
        f"Largest load: {'' if result.exact else 'at most '}{result.load:.3f} "
        f"(legacy {result.legacy:.3f}, full control {result.full:.3f})",
        "This choice is proven optimal." if result.optimal else "This choice is not proven optimal.",
    )


def check_protocol(
    spec: Annotated[str, Argument(metavar="SPEC", help="file.py:Class, or an installed protocol's name.")],
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="OPTION=VALUE", help="Set one of the protocol's options.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Try a protocol on small networks. Exits with 2 if a check fails."""
    with terminal.working("Checking"):
        checks = conformance.check_protocol(spec, override({}, options.overrides(assignments)))
    failed = [check for check in checks if not check.passed]
    if as_json:
        terminal.say_json(
            {"format": bounds.FORMAT, "passed": not failed, "checks": list(map(asdict, checks))}
        )
    else:
        for check in checks:
            repeats = check in failed[1:] and check.detail == failed[0].detail
            detail = "the same" if repeats else check.detail
            terminal.say(f"{'ok  ' if check.passed else 'FAIL'}  {check.name}: {detail}")
    if failed:
        terminal.tell(f"error: {len(failed)} of {len(checks)} checks failed. The first: {failed[0].detail}")
        raise Exit(2)
