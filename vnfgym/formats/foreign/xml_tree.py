"""A small XML parser for the GraphML and SNDlib readers.

Unlike ElementTree it keeps each element's line number, for error messages. It is also safe on untrusted files: sizes
are limited, no declared entity is expanded, and nothing is fetched. `require_within(name, count)` raises an
`InputError` if the count is over the size limit of that name.
"""

import re
from collections.abc import Iterator
from xml.parsers import expat

from vnfgym.formats.limits import limit_on, require_within
from vnfgym.problem import InputError

# As in <?xml version="1.0" encoding="ISO-8859-2"?>. The pattern leaves out 8859-1, which is Latin-1, and 8859-12, which
# does not exist.
_DECLARED_CODE_PAGE = re.compile(
    rb"\s*<\?xml[^>]*encoding=.(iso-8859-(?:[2-9]|1[013-6])|windows-125[0-8]|koi8-[rtu])\b", re.IGNORECASE
)
_MAX_DECLARATION_BYTES = 200  # only this much of a file's start is searched for that declaration
_DECLARATION = re.compile(r"^<\?xml[^>]*\?>")
_QUOTED_LENGTH = 20  # the characters that a message quotes on each side of a fault
_LIMITED_TAGS = {"node": "nodes", "edge": "links", "link": "links", "demand": "demands"}  # tag: name of its size limit


def declared_code_page(data: bytes) -> str | None:
    """Return the single-byte code page that an XML declaration names, or `None` if it names none.

    Latin-1 gives `None` too, because the caller's default, Windows-1252, extends it. The result is only a hint for
    detecting the encoding, because editors save a file as Unicode and keep its old declaration.
    """
    found = _DECLARED_CODE_PAGE.match(data[:_MAX_DECLARATION_BYTES])
    return found[1].decode() if found else None


class Element:
    """An XML element. Its tag has no namespace prefix."""

    __slots__ = ("attributes", "children", "line", "tag", "text_pieces")

    def __init__(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.tag = tag
        self.attributes = attributes
        self.line = line
        self.children: list[Element] = []
        self.text_pieces: list[str] = []  # as the parser delivers them; `text` joins them

    @property
    def text(self) -> str:
        """The text directly inside the element, without whitespace around it."""
        return "".join(self.text_pieces).strip()

    @property
    def place(self) -> str:
        """Where the element starts, for a message."""
        return f"line {self.line}"

    def find_all(self, *tags: str) -> list["Element"]:
        """Return the descendants along a path of tags: `find_all("a", "b")` gives each <b> in each child <a>."""
        found = [self]
        for tag in tags:
            found = [child for element in found for child in element.children if child.tag == tag]
        return found

    def descendants(self) -> Iterator["Element"]:
        """Yield every element inside this one, in the order of the file."""
        stack = self.children[::-1]
        while stack:
            element = stack.pop()
            yield element
            stack += element.children[::-1]


def parse_xml(text: str) -> Element:
    """Return the root element, or raise an `InputError` that names the line of the fault."""
    # Quick counts of the opening tags, so that an oversized file is refused before anything is built. The counts by
    # tag miss a tag with a namespace prefix, and `assembly.py` checks the true numbers later.
    require_within("values", text.count("<") - text.count("</"))
    for tag, limit_name in _LIMITED_TAGS.items():
        require_within(limit_name, sum(text.count(f"<{tag}{after}") for after in " >\n\t"))

    # Expat refuses blank lines before a declaration, and would obey the declaration's encoding although the text is
    # already decoded. So both are removed, in a way that keeps the line numbers.
    stripped = text.lstrip()
    skipped_lines = text.count("\n") - stripped.count("\n")
    body = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), stripped)

    parser = expat.ParserCreate("utf-8")
    document = Element("", {}, 0)  # a stand-in parent for the root element
    open_elements = [document]
    max_depth = limit_on("levels of nesting")

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, skipped_lines + parser.CurrentLineNumber)
        open_elements[-1].children.append(element)
        open_elements.append(element)
        depth = len(open_elements) - 1
        if depth > max_depth:
            require_within("levels of nesting", depth, element.place)

    def refuse_entity(name: str, *_: object) -> None:
        line = skipped_lines + parser.CurrentLineNumber
        raise InputError(f'line {line}: the entity "{name}" is not expanded. Write its text.')

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].text_pieces.append(piece)
    parser.EntityDeclHandler = refuse_entity
    parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(body, True)  # True says that no more text follows
    except expat.ExpatError as error:
        raise InputError(_describe(error, text, skipped_lines + error.lineno)) from None
    return document.children[0]


def _describe(error: expat.ExpatError, text: str, line: int) -> str:
    """Return a message for a syntax error on this line, which quotes the text around it."""
    cause = expat.errors.messages[error.code]
    if cause in ("no element found", "unclosed token"):
        cause = "the file ends too early"
    message = f"line {line}: not valid XML: {cause}"

    lines = text.split("\n", line)
    faulty_line = lines[line - 1] if line <= len(lines) else ""
    near = faulty_line[max(0, error.offset - _QUOTED_LENGTH) : error.offset + _QUOTED_LENGTH].strip()
    return f"{message}, near {near!a}" if near else message
