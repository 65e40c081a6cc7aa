"""A variant of TMW in one method: links that lead towards the destination weigh more."""

import overlaylab


class ShortPaths(overlaylab.Tmw):
    class Options(overlaylab.Options):
        bias: int = 20  # packets of weight for each hop of progress

    def weight(self, view, port, k, difference):
        return difference + self.options.bias * view.progress[port][k]


if __name__ == "__main__":
    for controller in ("tmw", ShortPaths):
        result = overlaylab.run(
            "geant", controller=controller, load=0.5, slots=20_000, warmup=10_000, engine="compiled"
        )
        print(f"{result.controller}: mean delay {result.mean_delay:.1f} on the {result.engine} engine")
