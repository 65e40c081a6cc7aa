"""Directions, times and names as people lay them out. What a reader must assume, it says."""

import pytest

from topologies import InputError


@pytest.mark.parametrize(
    "text, links",
    [
        ("1 ⇒ 2", ["12"]),
        ("1 to 2", ["12"]),
        ("1 <- 2", ["21"]),
        ("1 - 2", ["12", "21"]),
        ("1 <=> 2", ["12", "21"]),
        ("digraph { 1 -> 2 [dir=back] }", ["21"]),
        (
            '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2, "directed": true}]}',
            ["12"],
        ),
    ],
)
def test_directions(read, text, links):
    assert sorted(map("".join, read(text).links)) == links


@pytest.mark.parametrize(
    "text",
    [
        "from/to,0,1,2\n0,0,5,0\n1,7,0,0\n2,0,0,0",
        "to \\ from,0,1,2\n0,0,7,0\n1,5,0,0\n2,0,0,0",
        "0,5,0\n,,\n7,0,0\n0,0,0",
        "0.0e+00 5.0e+00 0 0\n7 0 0 0\n0 0 0 0\n0 0 0 0",
    ],
)
def test_one_matrix(read, text):
    topology = read(text)
    assert topology.demands == {("0", "1"): 5, ("1", "0"): 7} and topology.sequence is None


@pytest.mark.parametrize(
    "text, labels",
    [
        ("week,from,to,demand\n1,a,b,4\n2,a,b,6\n3,a,b,5", ("1", "2", "3")),
        ("from,to,demand,sample_time\na,b,5,10\na,b,4,0\na,b,6,5", ("0", "5", "10")),
        ("week,day,from,to,demand\n1,1,a,b,4\n2,1,a,b,6\n3,1,a,b,5", ("1 1", "2 1", "3 1")),
        ("time,from,to,demand\n23:30,a,b,4\n23:45,a,b,6\n00:00,a,b,5", ("23:30", "23:45", "00:00")),
        ("from,to,00:00,00:15,00:30\na,b,4,6,5", ("00:00", "00:15", "00:30")),
        ("00:30,00:15,00:00,to,from,by\n5,6,4,b,a,me", ("00:00", "00:15", "00:30")),
        ("t,a->b (Mbps),by\n1,4,me\n2,6,me\n3,5,me", ("1", "2", "3")),
        ("0 4 0 0\n0 6 0 0\n0 5 0 0", ("line 1", "line 2", "line 3")),
    ],
)
def test_samples_are_kept_apart(read, text, labels):
    sequence = read(text).sequence
    assert sequence.labels == labels and sequence.rates.tolist() == [[4], [6], [5]]
    assert sequence.pairs in ((("a", "b"),), (("0", "1"),))


def test_a_column_is_not_taken_for_the_time_unless_pairs_repeat(read):
    topology = read("from,to,demand,holding time\na,b,4,10\nb,a,6,20")
    assert topology.sequence is None and "not read: holding time" in topology.notes[0]


@pytest.mark.parametrize(
    "text, note",
    [
        ("from,to\nZürich,b\nZurich,b", "'Zürich' and 'Zurich'"),
        ("from,to\nNew York,b\nnew_york,b", "'New York' and 'new_york'"),
        ("from,to\n01,2\n1,2", "'01' and '1'"),
        ("nodes\na\nz\nfrom,to\na,b", "3 row(s) above the heading"),
        ("from,to,bw\na,b,0", "capacity of 0"),
        ("from,to,cost (EUR)\na,b,900", "taken as the routing weight"),
        ("graph { a -- b [total_cost=900] }", "taken as the routing weight"),
        ("von,nach,capacity\na,b,9", "'von' and 'nach' were taken as the source and the target"),
        ("from,to,Mbps\na,b,9", "taken as the capacity"),
        ("destination,a,b\na,0,5\nb,1,0", "rows were read as sources"),
        ("digraph { a -> b }", "no link has a reverse"),
        (
            "graph [ directed 1 node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]",
            "no link has a reverse",
        ),
        (
            '{"graph": {}, "nodes": [{"id": 2}, {"id": 1}, {"id": 0}],'
            ' "links": [{"source": 0, "target": 1}, {"source": 1, "target": 2}]}',
            "their order suggests places",
        ),
        ('graph { a -- b [capacity=5]; b -- c [label="10G"] }', "speeds in labels were left out"),
        ('{"nodes": [{"id": 1}], "links": [], "demands": [[1, 1, 1]]}', '"demands" were not read'),
    ],
)
def test_what_is_assumed_or_left_out_is_noted(read, text, note):
    assert any(note in each for each in read(text).notes)


def test_addresses_that_differ_in_their_dots_are_no_twins(read):
    assert not any("differ" in note for note in read("from,to\n10.0.1.11,10.0.11.1").notes)


@pytest.mark.parametrize(
    "text, message",
    [
        ("source,target\na,b\n\nfrom,to\nc,d", "line 4: a second table"),
        ("1 ~ 2\n2 ~ 3", "no name for a node"),
        ("t,a->b (Mbps),b->a (Gbps)\n1,4,4", "differ in their units"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
