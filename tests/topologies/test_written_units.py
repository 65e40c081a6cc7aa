"""Units, speeds and headings as people write them."""

import pytest

from topologies import InputError
from topologies.bitrates import speed_in_label


def speed(topology):
    return topology.links["a", "b"].capacity * topology.unit


@pytest.mark.parametrize(
    "text",
    [
        "from,to,CapacityMbps\na,b,10000",
        "from,to,capacity in Mbps\na,b,10000",
        "from,to,Speed [gigabits per second]\na,b,10",
        "from,to,bw (MByte/s)\na,b,1250",
        "from,to,bw,unit\na,b,10,Gbit/sec",
        "from,to,bw\n,,(Gbit/s)\na,b,10",
        "from,to,bw (Mbit/s)\na,b,10GE",
        "from,to,bw\na,b,4x2.5G",
        "from;to;bw\na;b;0,01 Tbit/s",
        "# all speeds in Gbps\nfrom,to,bw\na,b,10",
        "# from to bw (Gbps)\na b 10",
        "% from to bw (Gbps)\na b 10",
        "# Columns: from to bw\na b 10G",
        "# u v capacity\na b 10G",
        "FromNodeId,ToNodeId,Gbps\na,b,10",
        "from,to,capacity/Gbps\na,b,10",
        "from,to,Mbps capacity\na,b,10000",
        "from,to,max port speed (Gbit/s) per direction,peak traffic\na,b,10,3",
        "from,to,Data rate (Mbps)\na,b,10000",
        "from,to,capacity (100 Mbit/s)\na,b,100",
        "from,to,bw\na,b,5G x2",
        "Speeds in Gb\nfrom,to,bw\na,b,10",
        "Speeds in thousands of Mbps\nfrom,to,bw\na,b,10",
        "from,to,bw\na,b,10\n# all in Gbit/s",
        'graph { label="Speeds in Gbit/s"; a -- b [capacity=10] }',
        "graph { graph [capacity_unit=Gbps]; a -- b [capacity=10] }",
        'graph [ capacity_unit "Gbps" node [ id a ] node [ id b ] edge [ source a target b capacity 10 ] ]',
        '{"graph": {"capacity_unit": "Mbps"}, "nodes": [{"id": "a"}, {"id": "b"}],'
        ' "links": [{"source": "a", "target": "b", "capacity": 10000}]}',
        "graph [ node [ id a ] node [ id b ] edge [ source a target b LinkSpeed 10 LinkSpeedUnits G ] ]",
    ],
)
def test_ten_gigabits(read, text):
    assert speed(read(text)) == 1e10


def test_what_is_not_a_unit(read):
    assert read("The 10 Gbit/s backbone\nfrom,to,demand\na,b,1").unit is None
    assert read("from,to,bw (packets/slot)\na,b,1").in_packets
    assert "'furlongs' is not known" in read("from,to,bw (furlongs)\na,b,1").notes[0]
    for title, doubt in {"Mbps or Gbps": "several units", "Traffic in GB per day": "bits or bytes"}.items():
        topology = read(f"{title}\nfrom,to,demand\na,b,1")
        assert topology.unit is None and doubt in topology.notes[0]


def test_a_volume_in_some_time_is_a_rate(read):
    """The unit of the Abilene traffic matrices."""
    assert read("from,to,demand (100 bytes / 5 min)\na,b,3").unit == pytest.approx(800 / 300)


@pytest.mark.parametrize("cell", ["", "n/a", "NA", "-", "?", "unknown"])
def test_a_speed_that_is_not_known_is_missing(read, cell):
    assert read(f"from,to,bw\na,b,{cell}\nb,c,1G").without_capacity() == [("a", "b"), ("b", "a")]


def test_half_a_matrix_is_noted(read):
    notes = " ".join(read(",a,b,c\na,,1,2\nb,,,3\nc,,,").notes)
    assert "traffic.both_ways" in notes and "empty demands were taken as 0: 3" in notes


def test_a_matrixs_cells_may_carry_units(read):
    assert read(",a,b\na,0,5G\nb,7 Mbps,0").demands == {("a", "b"): 5e9, ("b", "a"): 7e6}


@pytest.mark.parametrize(
    "label, value",
    [
        ("OC-48", 2488.32e6),
        ("STM-4 leased", 622.08e6),
        ("2 x 10 Gbps", 2e10),
        ("2,5 Gbit/s", 2.5e9),
        ("10 Gigabit Ethernet", 1e10),
        ("Fast Ethernet", 1e8),
        ("DS-3", 44.736e6),
        ("E1", 2.048e6),
        ("10 Gbit/s x 2", 2e10),
        ("2.5 Gbps (OC-48)", 2488.32e6),
        ("n x 10 Gbps", None),
        ("10G+", None),
        ("34-155 Mbps", None),
        ("< 10 Gbps", None),
        ("OC-3 or OC-12", None),
        ("1,000 Mbps", None),
        ("10 GB/s", None),
        ("Dark Green", None),
        ("120 km", None),
        ("5 ms", None),
        ("ge-0/0/1", None),
    ],
)
def test_speeds_in_labels(label, value):
    assert speed_in_label(label, about_speed=True) == value


@pytest.mark.parametrize("label", ["e1", "E3", "10m", "ge"])
def test_a_plain_label_may_be_a_name_or_a_length(label):
    assert speed_in_label(label, about_speed=False) is None


def test_repeated_pairs_and_headings_are_noted_and_a_second_table_is_refused(read):
    topology = read("from,to,demand\na,b,1\nfrom,to,demand\na,b,2")
    assert topology.demands == {("a", "b"): 3}
    assert ["heading" in topology.notes[0], "added up: 1" in topology.notes[1]] == [True, True]
    with pytest.raises(InputError, match="line 3: a second table"):
        read("from,to,bw\na,b,1\nsource,target,demand\na,b,2")
