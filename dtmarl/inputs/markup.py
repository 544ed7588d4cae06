"""XML without entities, which can expand to gigabytes or pull in other files."""

import re
from collections.abc import Iterator
from typing import IO
from xml.parsers import expat

from dtmarl.errors import UserError
from dtmarl.inputs.packed import Unpacked
from dtmarl.storage.text import MAX_LINE_BYTES, text_pieces


def safe_parser(source: str) -> expat.XMLParserType:
    """A parser that stops at a document type which could define entities."""

    def check(name: str, system: str | None, public: str | None, has_definitions: int) -> None:
        if system or public or has_definitions:
            raise UserError(
                f"{source} may define XML entities, which are refused; remove its DOCTYPE"
            )

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = check
    return parser


def parse_in_pieces(parser: expat.XMLParserType, file: Unpacked) -> Iterator[None]:
    """Feed the file to the parser, and pause after each piece.

    The encoding is found as for any text. In a file edited by hand it may not be as declared.
    """
    fed = 0
    try:
        for piece in text_pieces(file.stream, file.name):
            if not fed:  # XML allows nothing before its declaration, but editors put blanks there
                piece = re.sub(r"\A(\s+)(<\?xml.*?\?>)", r"\2\1", piece)
            parser.Parse(piece, False)
            fed += len(piece if piece.isascii() else piece.encode())
            # Expat reads an unfinished tag or comment again with each piece.
            if fed - parser.CurrentByteIndex > MAX_LINE_BYTES:
                raise UserError(
                    f"{file.name}, line {parser.CurrentLineNumber}: a tag or comment does not end"
                )
            yield
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise UserError(
            f"{file.name}, line {error.lineno}: the XML is damaged or cut short "
            f"(not valid XML: {expat.ErrorString(error.code)})"
        ) from None
    yield


def refuse_entities(stream: IO[bytes], source: str) -> None:
    """Read up to the first element, after which no entity can be declared."""
    parser, elements = safe_parser(source), []
    parser.StartElementHandler = lambda name, attributes: elements.append(name)
    try:
        for size in (4096, MAX_LINE_BYTES):
            parser.Parse(data := stream.read(size), False)
            if elements or not data:
                return
    except expat.ExpatError:
        return  # a picture, or damage that the workbook's reader will report
    if stream.read(1):
        raise UserError(f"{source} has XML whose first element never comes")
