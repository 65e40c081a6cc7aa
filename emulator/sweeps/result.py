"""The outcome of a sweep, and its folder."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from emulator.files import StrPath, intact, read_versioned, to_json, write_csv, write_file
from emulator.results.store import REPORT

FORMAT = 1
SWEEP, JOURNAL = "sweep.json", "journal.jsonl"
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
