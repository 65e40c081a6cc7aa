"""Single measurements. Each runs in a process of its own, so that its peak memory is its own."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from emulator import capacity, load_scenario, run


def in_process(function, **arguments):
    output = subprocess.check_output([sys.executable, __file__, function.__name__, json.dumps(arguments)])
    return json.loads(output)


def emulation(scenario, slots, engine="agents", trace=None):
    scenario = load_scenario(scenario, {"slots": slots})
    run(scenario, slots=1, engine=engine)  # compiles, or loads the cache
    with tempfile.TemporaryDirectory() as folder:
        marks = []

        def mark(done, _):
            marks[1:] = [(done, time.process_time())]

        # Timed from the first progress report to the last, which leaves out setting up.
        result = run(scenario, engine=engine, trace=trace and Path(folder, trace), progress=mark)
    (first, start), (last, end) = marks
    rate = (last - first) / (end - start)
    hops = sum(link["sent"] for link in result.links) / slots
    return {"slots": rate, "hops": rate * hops, "links": len(result.links)}


def tucrl(slots):
    from protocols.overlay.tucrl.learner import Learner

    run("threshold", controller="tucrl", slots=10)
    plan, planning = Learner._plan, []

    def timed(*arguments):
        start = time.process_time()
        plan(*arguments)
        planning.append(time.process_time() - start)

    Learner._plan = timed
    start = time.process_time()
    run("threshold", controller="tucrl", slots=slots)
    return {"planning": sum(planning), "rest": time.process_time() - start - sum(planning)}


def bounds(scenario):
    capacity("trap")
    start = time.process_time()
    capacity(scenario)
    return {"seconds": time.process_time() - start}


def peak_megabytes():
    """getrusage's figure starts from the parent's on Linux, so prefer the kernel's own."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    measured = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    print(json.dumps(measured | {"megabytes": peak_megabytes()}))
