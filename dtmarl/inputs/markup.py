"""XML without entities, which can expand to gigabytes or pull in other files."""

from typing import IO
from xml.parsers import expat

from dtmarl.errors import UserError


def safe_parser(source: str, encoding: str | None = None) -> expat.XMLParserType:
    """A parser that stops at a document type which could define entities."""

    def check(name: str, system: str | None, public: str | None, has_definitions: int) -> None:
        if system or public or has_definitions:
            raise UserError(
                f"{source} may define XML entities, which are refused; remove its DOCTYPE"
            )

    parser = expat.ParserCreate(encoding)
    parser.StartDoctypeDeclHandler = check
    return parser


def refuse_entities(stream: IO[bytes], source: str) -> None:
    """Check what comes before the first element, if the stream is XML at all."""
    parser, elements = safe_parser(source), []
    parser.StartElementHandler = lambda name, attributes: elements.append(name)
    try:
        while not elements and (data := stream.read(4096)):
            parser.Parse(data)
    except expat.ExpatError:
        return
