"""Files as editors and spreadsheets save them read as the clean ones do."""

import unicodedata
from dataclasses import replace

import pytest

from topologies import InputError

SAVES = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n"),
    "no last newline": str.rstrip,
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
}
SHEETS = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "padded with tabs": lambda text: text.replace(",", ",\t"),
    "title": lambda text: "Backbone, as of May\n\n" + text,
    "padded title": lambda text: "Backbone,,,\n,,,\n" + text + ",,,\n",
    "margin": lambda text: "".join("," + line for line in text.splitlines(keepends=True)),
    "quoted": lambda text: "\n".join('"' + line.replace(",", '","') + '"' for line in text.splitlines()),
    "capital heading": lambda text: text.split("\n")[0].upper() + text[text.index("\n") :],
    "all at once": lambda text: (
        ("Netz;;\n\n" + text.replace(",", ";").replace(".", ",")).replace("\n", "\r\n").encode("utf-16")
    ),
}


@pytest.mark.parametrize("save", SAVES)
def test_any_format(read, sample, save):
    assert read(SAVES[save](sample)) == read(sample)


def test_western_code_page_is_read_and_noted(read, sample):
    topology = read(sample.encode("cp1252"))
    assert replace(topology, notes=[]) == replace(read(sample), notes=[])
    assert sample.isascii() or "Windows-1252" in topology.notes[0]


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("北京", "gbk"), ("東京都", "cp932")])
def test_other_code_pages_must_be_named(read, name, encoding):
    data = f"from,to\n{name},b\n".encode(encoding)
    assert read(data, encoding).nodes == [name, "b"]
    with pytest.raises(InputError, match=r"line 2: .*network\.encoding"):
        read(data)


def test_xml_may_declare_its_code_page(read, samples):
    text = samples["sndlib.xml"].replace("UTF-8", "ISO-8859-2").replace("Genève", "Łódź")
    assert read(text.encode("iso-8859-2")).nodes[1] == "Łódź"


def test_byte_order_mark_outranks_the_option(read):
    assert read("from,to\né,b".encode("utf-8-sig"), "cp1251").nodes == ["é", "b"]


@pytest.mark.parametrize("save", SHEETS)
@pytest.mark.parametrize("name", ["edges.csv", "demands.csv", "matrix.csv"])
def test_spreadsheets(read, samples, name, save):
    assert read(SHEETS[save](samples[name])) == read(samples[name])


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ("a;b;1.234,5", 1234.5),
        ("a;b;1,234.5", 1234.5),
        ("a;b;1 234,5", 1234.5),
        ("a;b;1'234", 1234),
        ("a;b;1.234.567", 1234567),
        ("a;b;1,5E+03", 1500),
        ("a;b;1,234", 1.234),
        ("a;b;\uff11\uff0e\uff15", 1.5),
        ("a;b;1.234\nb;c;0,5", 1234),
        ("a;b;1.234\nb;c;0.5", 1.234),
        ("a;b;1,234\nb;10.0.0.1;5", 1.234),
    ],
)
def test_numbers(read, rows, value):
    assert read("from;to;demand\n" + rows).demands["a", "b"] == value


@pytest.mark.parametrize(
    "text",
    [
        "from,to,demand\n1.0,2.0,5\n2.0,1.0,7",
        "# from,to,demand\n1,2,5\n2,1,7",
        "Title\nfrom to demand\n1 2 5\n2 1 7",
        "from,to,demand\n1,2\u200b,5\n2,1,7",
        "from/to,1,2\n1,-,5\n2,7,",
        '"1","2"\n"1",0,5\n"2",7,0',
        ",1,,2\n2,7,,0\n1,0,,5",
        ",1,2,Total\n1,0,5,5\n2,7,0,7\nTotal,7,5,12",
    ],
)
def test_layouts_of_numbered_nodes(read, text):
    assert read(text).demands == {("1", "2"): 5, ("2", "1"): 7}


@pytest.mark.parametrize("text", ["from,to,bw\uff08Mbps\uff09\na,b,1", "Mbit/s,a,b\na,0,1\nb,1,0"])
def test_unit_in_the_heading(read, text):
    assert read(text).unit == 1e6
