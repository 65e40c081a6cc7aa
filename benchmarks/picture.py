"""Draws docs/geant.png, the README's picture."""

import io
import tempfile
from pathlib import Path

from PIL import Image  # comes with matplotlib

import overlaylab

CONTROLLERS = ["legacy", "maxweight", "tmw", "tmw-plus", "min-delay"]
LOADS = [0.1, 0.25, 0.4, 0.55, 0.65, 0.8, 0.95, 1.05]
SETTINGS = {"slots": 20_000, "warmup": 10_000, "engine": "compiled"}
INCHES, DPI = 4.6, 150

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        swept = overlaylab.sweep(
            "geant", out=folder, controllers=CONTROLLERS, loads=LOADS, seeds=3, report=False, **SETTINGS
        )
    mapped = overlaylab.run("geant", controller="min-delay", **SETTINGS)
    panels, side = (
        [overlaylab.figures(mapped)["topology"], overlaylab.figures(swept)["delay"]],
        round(INCHES * DPI),
    )
    picture = Image.new("RGB", (len(panels) * side, side), "white")
    for index, figure in enumerate(panels):
        figure.set_size_inches(INCHES, INCHES)
        figure.savefig(drawn := io.BytesIO(), dpi=DPI)
        picture.paste(Image.open(drawn), (side * index, 0))
    picture.quantize(255).save(Path(__file__).parent.parent / "docs/geant.png", optimize=True)
