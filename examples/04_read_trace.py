"""Record a lossy control channel, and count from the trace what was lost."""

import tempfile
from collections import Counter
from pathlib import Path

import overlaylab

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "lossy.trace")
    overlaylab.run("two-flows", slots=500, overrides={"channel.loss": 0.2}, trace=path)
    adverts = overlaylab.read_trace(path, overlaylab.TraceFilter(kinds=["advert"], nodes=["1"]))
    print(
        Counter((message["sender"], message["receiver"]) for message in adverts if message["fate"] == "lost")
    )
