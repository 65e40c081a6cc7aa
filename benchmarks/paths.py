"""Peak memory and CPU time of `trace paths --json`, on a trace and on one ten times as long."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMAND = [sys.executable, "-m", "overlaylab"]
ESSENTIALS = ["--trace-kind", "data", "--trace-kind", "arrival", "--trace-kind", "drop"]


def measure(folder: Path, slots: int) -> str:
    trace, listing = folder / f"{slots}.trace", folder / f"{slots}.json"
    recording = ["run", "geant", "--load", "0.5", "--slots", str(slots), "--trace", str(trace), *ESSENTIALS]
    subprocess.run([*COMMAND, *recording], check=True, capture_output=True)
    with listing.open("w") as output:
        process = subprocess.Popen([*COMMAND, "trace", "paths", str(trace), "--json"], stdout=output)
        usage = os.wait4(process.pid, 0)[2]
    with listing.open() as lines:  # the totals only: a child's peak memory starts from its parent's
        totals = json.loads(lines.read(1000).partition(',\n  "paths"')[0] + "}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return (
        f"| {slots:,} | {totals['backlog']:,} | {totals['path_count']:,} | {megabytes:.0f} MB "
        f"| {usage.ru_utime + usage.ru_stime:.1f} s |"
    )


if __name__ == "__main__":
    print("| Slots | Packets in the network | Paths | Peak memory | CPU time |\n|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        for length in (1000, 10_000):
            print(measure(Path(name), length), flush=True)
