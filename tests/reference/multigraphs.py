"""Generated multigraphs, both as the reference's plain lists and as a scenario."""

from typing import NamedTuple

from hypothesis import strategies as st
from reference.link_loads import Arc


class Case(NamedTuple):
    arcs: list
    demands: dict
    protocol: str
    overlay: list

    @property
    def tables(self):
        keys = ("from", "to", "capacity", "weight", "latency")
        links = [dict(zip(keys, arc, strict=True)) for arc in self.arcs]
        return {
            "network": {"links": links, "parallel": "separate"},
            "flows": [{"source": s, "destination": d, "rate": rate} for (s, d), rate in self.demands.items()],
            "underlay": {"protocol": self.protocol},
            "overlay": {"nodes": self.overlay},
        }


@st.composite
def multigraphs(draw, latencies=(0,)):
    """A ring, so that every pair has a path, with chords; then at least two of the links again."""
    names = [f"n{number}" for number in draw(st.permutations(range(7, 7 + draw(st.integers(3, 6)))))]
    pairs = st.lists(st.sampled_from(names), min_size=2, max_size=2, unique=True).map(tuple)
    ends = [*zip(names, names[1:] + names[:1], strict=True), *draw(st.lists(pairs, min_size=3, max_size=10))]
    ends += draw(st.lists(st.sampled_from(ends), min_size=2, max_size=6))
    choices = [st.sampled_from(values) for values in ((4, 10, 25), (1, 1, 2), latencies)]
    return Case(
        [Arc(*pair, *map(draw, choices)) for pair in ends],
        draw(st.dictionaries(pairs, st.sampled_from([1.0, 2.5, 7.0]), min_size=1, max_size=5)),
        draw(st.sampled_from(["ospf", "ecmp"])),
        draw(st.lists(st.sampled_from(names), min_size=1, unique=True)),
    )
