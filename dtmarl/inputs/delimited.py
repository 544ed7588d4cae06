"""Rows from delimited text of any length."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from dtmarl.errors import UserError
from dtmarl.inputs.packed import Unpacked
from dtmarl.inputs.rows import HEAD_ROWS, Row, Sheet
from dtmarl.storage.text import text_blocks

_DELIMITERS = "\t;|, "  # a tie goes to the earlier: 0,5;0,5 is two numbers
_NUMBER_LIKE = re.compile(r"(?:[NSEW] ?)?[^\w,;|]?\d(?:[.,]?\d|[eE][+-]|[^\w,;|\t])*[NSEW]?")
_HEAD_CHARACTERS = 130_000  # within csv's limit on a cell, which a wrong delimiter could reach


class DelimitedText:
    def __init__(self, file: Unpacked) -> None:
        self._source = file.name
        self._blocks = text_blocks(file.stream, file.name)
        first = next(self._blocks) + next(self._blocks, "")
        # Excel's "sep=;" line is not data. Its line end stays, to keep the row numbers.
        self._first = re.sub(r'\A"?sep=."?[,;\t]*$', "", first, flags=re.MULTILINE | re.IGNORECASE)

    def readings(self) -> list[Sheet]:
        """The text split at each delimiter, the likeliest first. Only one can be read through."""
        # csv.Sniffer is misled by titles and decimal commas. The likeliest delimiter is the one
        # that yields the most numeric text.
        sheets = [
            Sheet(
                list(islice(self._split([self._first[:_HEAD_CHARACTERS]], each), HEAD_ROWS)),
                self._split(chain([self._first], self._blocks), each, check_quotes=True),
            )
            for each in sorted(_DELIMITERS, key=self._score, reverse=True)
        ]
        if not sheets[0].head:
            raise UserError(f"{self._source} is empty")
        return sheets

    def _score(self, delimiter: str) -> tuple[int, int]:
        head = islice(self._split([self._first[:50_000]], delimiter), 200)
        rows = [row for row in head if len(row.cells) > 1]
        cells = (str(cell) for row in rows for cell in row.cells)
        return sum(len(cell) for cell in cells if _NUMBER_LIKE.fullmatch(cell)), len(rows)

    def _split(
        self, blocks: Iterable[str], delimiter: str, check_quotes: bool = False
    ) -> Iterator[Row]:
        lines = (
            line.strip(" \n") + "\n"
            for block in blocks
            for line in io.StringIO(block.replace("\u200b", ""))
        )
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        source, number = self._source, 1
        try:
            for cells in reader:
                if any(trimmed := tuple(map(str.strip, cells))):
                    row = Row(source, number, trimmed, delimiter)
                    if check_quotes and reader.line_num > number:
                        _check_quotes(row)
                    yield row
                number = reader.line_num + 1
        except csv.Error as error:
            raise UserError(f"{source}, row {number}: {error}; is a quote left open?") from None


def _check_quotes(row: Row) -> None:
    """A stray quote makes one cell of the rows that follow it, which would lose them."""
    for cell in row.cells:
        if isinstance(cell, str) and "\n" in cell:
            for line in cell.split("\n"):
                parts = [part.strip(' "') for part in line.split(row.delimiter)]
                numbers = sum(bool(_NUMBER_LIKE.fullmatch(part)) for part in parts)
                # A row whose position is in one cell may have no plain number at all.
                joined = len(parts) > 1 and re.search(r"\d\.\d{3,}[ ,;/]+-?\d+\.\d{3}", line)
                if numbers > 1 or joined:
                    raise UserError(f"{row.where}: an open quote swallows the next row")
