"""The outcome of a sweep, and its folder."""

from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from emulator.files import StrPath, intact, read_versioned, to_json, write_csv, write_file, writing
from emulator.results.store import REPORT
from emulator.scenario.bundle import SCENARIO_FILE

FORMAT = 1
SWEEP, JOURNAL, CASES = "sweep.json", "journal.jsonl", "cases"
_TABLES = ("runs", "flows", "summary", "limits")
SWEEP_FILES = (SWEEP, JOURNAL, REPORT, *(f"{table}.csv" for table in _TABLES))

Rows = list[dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class SweepResult:
    """The tables are lists of rows, ready for `pandas.DataFrame`. docs/sweeps.md defines their columns."""

    format: int = field(default=FORMAT, repr=False)
    version: str = field(repr=False)
    scenario: str
    varied: list[str]
    failed: int
    warnings: list[str] = field(repr=False)
    runs: Rows = field(repr=False)
    flows: Rows = field(repr=False)
    summary: Rows = field(repr=False)
    limits: Rows = field(repr=False)

    def as_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def clear_sweep(folder: Path) -> None:
    """Remove an earlier sweep's tables and scenarios, and nothing that a user put beside them."""
    scenarios = list(folder.glob(f"{CASES}/[0-9]*/{SCENARIO_FILE}")) if (folder / JOURNAL).exists() else []
    with writing(folder):
        for path in (*scenarios, *(folder / name for name in SWEEP_FILES)):
            path.unlink(missing_ok=True)
    for path in scenarios:
        with suppress(OSError):
            path.parent.rmdir()


def save_sweep(result: SweepResult, folder: Path) -> None:
    for table in _TABLES:
        if rows := getattr(result, table):
            write_csv(folder / f"{table}.csv", list(rows[0]), (row.values() for row in rows))
    write_file(folder / SWEEP, to_json(result.as_dict()))


def load_sweep(folder: StrPath) -> SweepResult:
    """Read back what `sweep` stored."""
    path = Path(folder) / SWEEP
    document = read_versioned(path, FORMAT)
    with intact(path):
        return SweepResult(**{each.name: document[each.name] for each in fields(SweepResult)})
