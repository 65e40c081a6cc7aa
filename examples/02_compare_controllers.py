"""GEANT under three controllers, and a report with a replay. `make demo` runs this."""

from pathlib import Path

from emulator import TraceFilter, run

REPORT_FOLDER = Path("results/demo")
SLOTS = 10_000

print(f"GEANT at load 0.95, 7 of 22 routers upgraded; the second half of {SLOTS:,} slots\n")
print(f"{'controller':<12}{'delivered':>10}{'mean delay':>12}{'backlog':>10}  trend")
for controller in ("legacy", "maxweight", "tmw"):
    keep = {}
    if controller == "tmw":
        window = TraceFilter(first_slot=8000, last_slot=8100)
        keep = {
            "out": REPORT_FOLDER,
            "trace": REPORT_FOLDER / "run.trace",
            "trace_filter": window,
            "overwrite": True,
        }
    result = run("geant", controller=controller, slots=SLOTS, warmup=SLOTS // 2, **keep)
    delivered, trend = result.throughput / result.arrival_rate, "grows" if result.growing else "steady"
    print(
        f"{controller:<12}{delivered:>10.1%}{result.mean_delay:>12.1f}{result.backlog:>10,}  {trend}",
        flush=True,
    )
print(f"\nReport: {(REPORT_FOLDER / 'report.html').resolve()}")
