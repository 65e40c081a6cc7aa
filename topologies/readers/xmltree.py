"""XML as a small tree that knows its line numbers. Entities are refused, never expanded."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from topologies.errors import InputError, at
from topologies.readers.text import MAX_NESTING, too_deep
from topologies.topology import check_size


@dataclass
class Element:
    """Tags and attribute names are in lower case, without their namespace prefix."""

    tag: str
    line: int
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def all(self, tag: str, *deeper: str) -> Iterator["Element"]:
        for child in self.children:
            if child.tag == tag:
                yield from child.all(*deeper) if deeper else [child]

    def value(self, *path: str) -> str | None:
        return next((element.text for element in self.all(*path)), None)

    def required(self, tag: str) -> str:
        if not (text := self.value(tag)):
            raise InputError(f"<{self.tag}> has no <{tag}>")
        return text

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"<{self.tag}> has no {name}")
        return self.attributes[name]


class _TreeBuilder(ContentHandler):
    def __init__(self) -> None:
        super().__init__()
        self.parser = create_parser()
        self.parser.setContentHandler(self)
        self.open = [Element("", 0)]
        self.seen: Counter[str] = Counter()

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        line = self.parser.getLineNumber()
        if len(self.open) > MAX_NESTING:
            raise too_deep(line)
        attributes = {key.lower(): value for key, value in attrs.items()}
        element = Element(name.rpartition(":")[2].lower(), line, attributes)
        self.seen[element.tag] += 1
        if element.tag in ("node", "edge", "link"):
            with at(f"line {line}"):
                check_size(self.seen["node"], self.seen["edge"] + self.seen["link"])
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        self.open[-1].pieces.append(content)


def parse(text: str) -> Element:
    builder = _TreeBuilder()
    # The text is decoded already, so the encoding that it declares no longer applies.
    text = re.sub(r"<\?xml\s[^>\n]*\?>", "", text, count=1)
    try:
        builder.parser.parse(io.BytesIO(text.encode()))
    except SAXParseException as error:
        raise InputError(
            f"line {error.getLineNumber()}: broken or cut-off XML ({error.getMessage()})"
        ) from None
    except DefusedXmlException:
        line = builder.parser.getLineNumber()
        raise InputError(f"line {line}: XML entities are not expanded; remove the DOCTYPE") from None
    return builder.open[0].children[0]
