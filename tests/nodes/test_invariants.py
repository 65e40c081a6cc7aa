"""What holds in every slot, judged from the trace alone."""

import itertools
from collections import Counter
from operator import itemgetter

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import channels, scenarios
from support import BUILT_IN, traced

from emulator import InputError, load_scenario, run
from emulator.engines.inputs import Inputs, varying_links


def audit(scenario):
    """Rebuild every queue from arrivals, data and drops; check it, and the links, against the run."""
    result, records = traced(scenario)
    network = scenario.network
    destinations = {each.name: each.destination for each in scenario.traffic.classes}
    capacity = {(link.source, link.target): link.capacity for link in network.links}
    inputs, varying = Inputs(scenario), [list(capacity)[link] for link in varying_links(scenario)]
    by_slot = {slot: list(group) for slot, group in itertools.groupby(records, itemgetter("slot"))}
    backlog, totals, down, history = Counter(), Counter(), set(), []
    for slot in range(result.slots):
        history.append(backlog.total())
        capacity |= zip(varying, inputs.take(1).capacities[:, 0].tolist(), strict=True)
        opening, carried = backlog.copy(), Counter()
        for record in by_slot.get(slot, ()):
            if record["type"] == "event" and record["nodes"]:
                (down.add if record["what"].endswith("down") else down.discard)(frozenset(record["nodes"]))
                for queue in opening:
                    opening[queue] *= frozenset(queue[:1]) not in down
            elif record["type"] == "decision" and record["backlog"] is not None:
                assert record["backlog"] == {k: opening[record["node"], k] for k in destinations}
            elif record["type"] in ("arrival", "drop"):
                totals[record["type"]] += record["packets"]
                backlog[record["node"], record["flow"]] += record["packets"] * (
                    1 if record["type"] == "arrival" else -1
                )
            elif record["kind"] == "data":
                tail, head = record["sender"], record["receiver"]
                assert not down & {frozenset([tail]), frozenset([head]), frozenset([tail, head])}
                for batch in record["body"]["batches"]:
                    k, packets = batch["flow"], batch["packets"]
                    assert batch["born"] < slot
                    carried[tail, head] += packets
                    backlog[tail, k] -= packets
                    backlog[head, k] += packets * (head != destinations[k])
                    totals["delivered"] += packets * (head == destinations[k])
        assert min(backlog.values(), default=0) >= 0
        assert all(packets <= capacity[link] for link, packets in carried.items())
        assert not network.one_link or len({tail for tail, _ in carried}) == len(carried)
    assert (result.arrived, result.delivered, result.dropped) == (
        totals["arrival"],
        totals["delivered"],
        totals["drop"],
    )
    assert result.arrived == result.delivered + result.dropped + result.backlog
    history.append(backlog.total())
    assert result.series["backlog"].tolist() == [history[slot] for slot in result.series["slot"]]
    assert result.mean_backlog == pytest.approx(
        sum(history[result.warmup : -1]) / (result.slots - result.warmup)
    )
    assert result.as_dict() == run(scenario).as_dict(), "tracing changed the result"
    return history


@settings(max_examples=60)
@given(scenarios(), st.integers(0, 59))
def test_generated_networks(tables, warmup):
    audit(load_scenario(tables, {"warmup": warmup}))


@settings(max_examples=150)
@given(scenarios(link_events=True, node_events=True), channels)
def test_generated_faults(tables, channel):
    audit(load_scenario(tables, {"channel": channel}))


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_scenarios_between_samples(name):
    audit(load_scenario(name, {"slots": 100 if name == "geant" else 1300, "warmup": 37}))


@given(
    scenarios(["tucrl"], link_events=True, node_events=True),
    st.just({}) | channels,
    st.sampled_from(["factored", "paper"]),
)
def test_tucrl_never_holds_more_than_its_truncation_allows(tables, channel, variant):
    changes = {
        "channel": channel,
        "flows": tables["flows"][:2],
        "overlay.options": {"truncation": 4, "variant": variant},
    }
    try:
        history = audit(load_scenario(tables, changes))
    except InputError as error:
        assert "over the limit" in str(error)
        assume(False)
    assert max(history) <= 3
