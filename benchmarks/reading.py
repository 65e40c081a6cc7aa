"""How long a sequence of traffic matrices takes to load, against parsing its files, in CPU time.

python benchmarks/reading.py
"""

import contextlib
import csv
import itertools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import overlaylab

NODES = [str(number) for number in range(1, 13)]
ROUNDS = 15
PAIRS = list(itertools.permutations(NODES, 2))


def seconds(work: Callable[[Path], object], path: Path, times: int = 1) -> float:
    start = time.process_time()
    for _ in range(times):
        work(path)
    return (time.process_time() - start) / times


def write_folder(path: Path, rates: np.ndarray) -> None:
    """One file for each matrix, laid out as SNDlib's are."""
    nodes = "".join(
        f'<node id="{name}">\n<coordinates>\n<x>1.5</x>\n<y>2.5</y>\n</coordinates>\n</node>\n'
        for name in NODES
    )
    path.mkdir()
    for index, matrix in enumerate(rates):
        demands = "".join(
            f'<demand id="{a}_{b}">\n <source>{a}</source>\n <target>{b}</target>\n'
            f" <demandValue> {rate:.6f} </demandValue>\n</demand>\n"
            for (a, b), rate in zip(PAIRS, matrix, strict=True)
        )
        (path / f"{index}.xml").write_text(
            '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network" version="1.0">\n'
            f"<meta><unit>MBITPERSEC</unit></meta>\n<networkStructure><nodes>{nodes}</nodes><links/>"
            f"</networkStructure>\n<demands>\n{demands}</demands>\n</network>\n"
        )


def write_table(path: Path, rates: np.ndarray) -> None:
    rows = (
        f"{index},{a},{b},{rate:.6f}\n"
        for index, matrix in enumerate(rates)
        for (a, b), rate in zip(PAIRS, matrix, strict=True)
    )
    path.write_text("time,source,target,demand\n" + "".join(rows))


def write_lines(path: Path, rates: np.ndarray) -> None:
    square = np.zeros((len(rates), len(NODES) ** 2))
    square[:, ~np.eye(len(NODES), dtype=bool).ravel()] = rates
    np.savetxt(path, square, "%.6f")


def parse_folder(path: Path) -> object:
    files = (ElementTree.parse(file).iterfind(".//{*}demand") for file in path.iterdir())
    return [{(each[0].text, each[1].text): float(each[2].text or 0) for each in demands} for demands in files]


def parse_table(path: Path) -> object:
    with path.open() as file:
        return {
            (row["time"], row["source"], row["target"]): float(row["demand"]) for row in csv.DictReader(file)
        }


def parse_lines(path: Path) -> object:
    return [list(map(float, line.split())) for line in path.read_text().splitlines()]


FORMS = {
    "SNDlib XML files": (write_folder, parse_folder),
    "time column": (write_table, parse_table),
    "flattened lines": (write_lines, parse_lines),
}


def load(demands: Path, topology: str = "ring:12") -> object:
    return overlaylab.load_scenario({"network": {"topology": topology}, "traffic": {"demands": str(demands)}})


def compare(form: str, folder: Path) -> str:
    write, parse = FORMS[form]
    day, days = folder / f"{form} 1.txt", folder / f"{form} 10.txt"
    for path, count in ((day, 288), (days, 2880)):
        write(path, np.random.default_rng(1).lognormal(size=(count, len(PAIRS))))
    # Each round times equal amounts of work side by side, so that a busy machine slows them alike.
    rounds = np.array(
        [(seconds(load, day, 10), seconds(parse, day, 10), seconds(load, days)) for _ in range(ROUNDS)]
    )
    loading, plain, tenfold = rounds.T
    ratios = (np.median(loading / plain), np.median(tenfold / loading))
    return f"| {form} | {np.median(loading):.2f} s | {ratios[0]:.1f} | {ratios[1]:.1f} |"


def refusal(folder: Path) -> float:
    names = [str(number) for number in range(1, 1001)]
    rates = np.random.default_rng(1).lognormal(size=(1000, 1000))
    rows = [
        ",".join([name, *(f"{rate:.3f}" for rate in row)]) for name, row in zip(names, rates, strict=True)
    ]
    (folder / "large.csv").write_text("\n".join([",".join(["", *names]), *rows]))

    def refused(path: Path) -> None:
        with contextlib.suppress(overlaylab.InputError):
            load(path, "ring:1000")
            raise AssertionError("a million demands were accepted")

    return seconds(refused, folder / "large.csv")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("| Form | Load | Load over a bare parse | Ten times the matrices, over one load |")
        print("|---|--:|--:|--:|")
        for name in FORMS:
            print(compare(name, Path(scratch)))
        print(f"\nA 1,000 × 1,000 matrix is refused in {refusal(Path(scratch)):.1f} s.")
