"""XML as a tree with line numbers. No entity is expanded and nothing is fetched."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from vnfgym.formats.limits import most, require_within
from vnfgym.problem import InputError

_CODE_PAGE = re.compile(
    rb"\s*<\?xml[^>]*encoding=.(iso-8859-(?:[2-9]|1[013-6])|windows-125[0-8]|koi8-[rtu])\b", re.IGNORECASE
)


def declared_code_page(data: bytes) -> str | None:
    """The code page that an XML declaration names, unless it is Latin-1, which Windows-1252 extends.

    The parser is not left to obey it, because editors save a file as Unicode and keep its declaration.
    """
    found = _CODE_PAGE.match(data[:200])
    return found[1].decode() if found else None


class Element:
    __slots__ = ("attributes", "children", "line", "pieces", "tag")

    def __init__(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.tag, self.attributes, self.line = tag, attributes, line
        self.children: list[Element] = []
        self.pieces: list[str] = []

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    @property
    def place(self) -> str:
        return f"line {self.line}"

    def at(self, *tags: str) -> list["Element"]:
        """Its descendants along this path of tags."""
        found = [self]
        for tag in tags:
            found = [child for element in found for child in element.children if child.tag == tag]
        return found

    def descendants(self) -> Iterator["Element"]:
        waiting = self.children[::-1]
        while waiting:
            yield (element := waiting.pop())
            waiting += element.children[::-1]


def parse_xml(text: str) -> Element:
    """Tags lose their namespace."""
    require_within("values", text.count("<") - text.count("</"))
    for tag, what in (("node", "nodes"), ("edge", "links"), ("link", "links"), ("demand", "demands")):
        require_within(what, sum(text.count(f"<{tag}{after}") for after in " >\n\t"))
    blank, deepest = text[: len(text) - len(text.lstrip())].count("\n"), most("levels of nesting")
    parser, path = expat.ParserCreate("utf-8"), [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, blank + parser.CurrentLineNumber)
        path[-1].children.append(element)
        path.append(element)
        if len(path) > deepest + 1:
            require_within("levels of nesting", len(path), element.place)

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(
            f'line {blank + parser.CurrentLineNumber}: the entity "{name}" is not expanded. Write its text.'
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path.pop()
    parser.CharacterDataHandler = lambda piece: path[-1].pieces.append(piece)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(re.sub(r"^<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text.lstrip()), True)
    except expat.ExpatError as error:
        cause = expat.errors.messages[error.code]
        cause = "the file ends too early" if cause in ("no element found", "unclosed token") else cause
        lines = text.split("\n", blank + error.lineno)[blank + error.lineno - 1 :][:1]
        near = "".join(lines)[max(0, error.offset - 20) : error.offset + 20].strip()
        raise InputError(
            f"line {blank + error.lineno}: not valid XML: {cause}" + f", near {near!a}" * bool(near)
        ) from None
    return path[0].children[0]
