"""A sequence of matrices in packets per slot, as a stored scenario keeps it: a NumPy .npz file."""

import io
import json

import numpy as np

from topologies.builder import TopologyBuilder
from topologies.errors import InputError
from topologies.readers import archive
from topologies.topology import Matrices, Topology, check_sequence, clean_name

FORMAT = "packed-matrices"
VERSION = 1
INDEX = "matrices.json"


def write(matrices: Matrices) -> bytes:
    rates = io.BytesIO()
    np.save(rates, np.ascontiguousarray(matrices.rates, "<f8"))
    index = {"format": VERSION, "labels": matrices.labels, "pairs": matrices.pairs}
    return archive.pack(
        {INDEX: json.dumps(index, ensure_ascii=False).encode(), "rates.npy": rates.getvalue()}
    )


def read(parts: dict[str, bytes]) -> Topology:
    try:
        index = json.loads(parts[INDEX])
        if index["format"] != VERSION:
            raise InputError(
                f"this overlaylab reads matrices of format {VERSION}, not {index['format']!r}; "
                "upgrade overlaylab"
            )
        labels = tuple(map(clean_name, index["labels"]))
        pairs = tuple((str(source), str(target)) for source, target in index["pairs"])
        check_sequence(len(labels), len(pairs))
        rates = np.load(io.BytesIO(parts["rates.npy"])).astype(np.float64, casting="safe")
        if (
            rates.shape != (len(labels), len(pairs))
            or not rates.size
            or not (np.isfinite(rates) & (rates >= 0)).all()
        ):
            raise ValueError("the rates do not fit their index")
    except (AttributeError, EOFError, KeyError, MemoryError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"damaged matrices ({error})") from None
    builder = TopologyBuilder(FORMAT)
    builder.topology.in_packets = True
    for name in dict.fromkeys(name for pair in pairs for name in pair):
        builder.node(name)
    builder.sequence(Matrices(labels, pairs, rates))
    return builder.finish()
