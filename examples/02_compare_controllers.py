"""Three controllers on the same arrivals, and how close each comes to the least possible delay."""

import overlaylab

comparison = overlaylab.compare("geant", controllers=["legacy", "tmw", "tmw-plus"], slots=2000, warmup=1000)

print(f"No controller can have a mean delay below {comparison.capacity['least_delay']:.1f} slots.")
for name, result in comparison.results.items():
    delivered = result.throughput / result.arrival_rate
    print(f"{name:<10} delivers {delivered:6.1%} in {result.mean_delay:5.1f} slots; {result.verdict}")
