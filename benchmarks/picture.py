"""Draws docs/geant.png, the README's picture."""

import io
import tempfile
from pathlib import Path

from PIL import Image  # comes with matplotlib

from emulator import figures, run, sweep

if __name__ == "__main__":
    settings = {"slots": 40_000, "warmup": 20_000, "engine": "compiled"}
    controllers, loads = (
        ["legacy", "maxweight", "tmw", "tmw-plus"],
        [0.1, 0.25, 0.4, 0.55, 0.65, 0.8, 0.95, 1.05],
    )
    with tempfile.TemporaryDirectory() as folder:
        swept = sweep(
            "geant", out=folder, controllers=controllers, loads=loads, seeds=3, report=False, **settings
        )
    picture = Image.new("RGB", (1380, 690), "white")
    for index, figure in enumerate(
        [figures(run("geant", controller="tmw-plus", **settings))["topology"], figures(swept)["delay"]]
    ):
        figure.set_size_inches(4.6, 4.6)
        figure.savefig(drawn := io.BytesIO(), dpi=150)
        picture.paste(Image.open(drawn), (690 * index, 0))
    picture.quantize(255).save(Path(__file__).parent.parent / "docs/geant.png", optimize=True)
