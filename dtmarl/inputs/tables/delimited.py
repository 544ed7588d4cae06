"""Delimited text of any length: read by Arrow where its lines are regular, else line by line."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dtmarl.errors import UserError
from dtmarl.inputs.packed import Unpacked
from dtmarl.inputs.tables.rows import Batch, Row, Sheet, equals, texts, to_mask
from dtmarl.storage.text import text_blocks

MIN_ARROW_BYTES = 2**16  # for less, starting Arrow's CSV reader takes longer than a plain split

_DELIMITERS = "\t;|, "  # the earlier wins: 0,5;0,5 is two numbers
_NO_DELIMITER = "\x1f"  # a control character, which `text_blocks` never leaves in the text
_SEPARATOR_LINE = re.compile(r'\A"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_NUMBER_LIKE = re.compile(r"(?:[NSEW] ?)?[^\w,;|]?\d(?:[.,]?\d|[eE][+-]|[^\w,;|\t])*[NSEW]?")
_JOINED_POSITION = re.compile(r"\d\.\d{3,}[ ,;/]+-?\d+\.\d{3}|POINT ?\(")
_HEAD_CHARACTERS = 130_000  # within csv's limit on a cell, which a wrong delimiter could reach


def text_sheets(file: Unpacked, noun: str, head_rows: int) -> list[Sheet]:
    """The text as split at each delimiter that it may have, and at none. Only one can be read."""
    blocks = (
        block.replace("\u200b", "").replace("\u00a0", " ")
        for block in text_blocks(file.stream, file.name)
    )
    first = next(blocks) + next(blocks, "")
    delimiters = [each for each in _DELIMITERS if each in first]
    # Excel's "sep=;" line is not data. Its line end stays, to keep the row numbers.
    if stated := _SEPARATOR_LINE.match(first):
        first, delimiters = first[stated.end() :], [stated[1], *delimiters]
    head = first[: first.rfind("\n", 0, _HEAD_CHARACTERS) + 1 or _HEAD_CHARACTERS]
    head = first if len(first) <= _HEAD_CHARACTERS else head
    whole = chain([first], blocks)
    return [
        _Text(Row(file.name, 0, (), delimiter, noun), head, head_rows, whole)
        for delimiter in (*delimiters, _NO_DELIMITER)
    ]


def numeric_text(sheet: Sheet) -> tuple[int, int]:
    """How well a delimiter suits a table without a header: it yields the most numeric text.

    `csv.Sniffer` is misled by titles and decimal commas.
    """
    rows = [row for row in sheet.head if len(row.cells) > 1]
    cells = (cell for row in rows for cell in row.cells)
    return sum(len(cell) for cell in cells if _NUMBER_LIKE.fullmatch(cell)), len(rows)


class _Text(Sheet):
    def __init__(self, blank: Row, head: str, head_rows: int, blocks: Iterator[str]) -> None:
        self._head_rows = head_rows
        self._blank, self._head_text, self._blocks = blank, head, blocks

    @cached_property
    def head(self) -> list[Row]:
        rows = list(islice(self._split([self._head_text], 1, check_quotes=False), self._head_rows))
        if self._blank.delimiter != " ":
            return rows
        # In "# id time x y" the mark is no column, unless the rows below have one for it.
        widths = Counter(len(row.cells) for row in rows if row.cells[0] != "#")
        return [
            row._replace(cells=row.cells[1:])
            if row.cells[0] == "#"
            and 2 * widths[len(row.cells)] <= widths.total()
            and row.cells[1:]
            and not any(map(_NUMBER_LIKE.fullmatch, row.cells))
            else row
            for row in rows
        ]

    def rows(self) -> Iterator[Row]:
        return self._split(self._blocks, 1)

    def batches(self, header: Row, start: int, columns: Collection[int]) -> Iterator[Batch]:
        line = 1
        for block in _whole_rows(self._blocks):
            if line < start:
                *above, block = block.split("\n", start - line)
                line += len(above)
            following = line + block.count("\n")
            if block and not block.isspace():
                lines = np.arange(line, following + (not block.endswith("\n")))
                batch = _regular(block, Batch(header, lines, {}), columns)
                if batch is None:
                    batch = Batch.of_rows(list(self._split([block], line)), header, columns)
                yield replace(batch, unterminated_line=following)
            line = following

    def _split(self, blocks: Iterable[str], first: int, check_quotes: bool = True) -> Iterator[Row]:
        source, _, _, delimiter, noun = self._blank
        lines = (line.strip(" \n") + "\n" for block in blocks for line in io.StringIO(block))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        number = first
        try:
            for cells in reader:
                following = first + reader.line_num
                if any(trimmed := tuple(map(str.strip, cells))):
                    row = Row(source, number, trimmed, delimiter, noun)
                    if following > number + 1 and check_quotes:
                        _check_quotes(row)
                    yield row
                number = following
        except csv.Error as error:
            raise UserError(f"{source}, {noun} {number}: {error}; is a quote left open?") from None


def _whole_rows(blocks: Iterable[str]) -> Iterator[str]:
    """The blocks, joined in pairs where a cut may have fallen inside quotes."""
    held = ""
    for block in blocks:
        if not held and '"' in block and block.count('"') % 2:
            held = block
            continue
        if held:
            block, held = held + block, ""
            if block.count('"') % 2 and (cut := block.rfind("\n", 0, block.rfind('"')) + 1):
                block, held = block[:cut], block[cut:]
        yield block
    yield held


def _regular(block: str, empty: Batch, columns: Collection[int]) -> Batch | None:
    """The batch with its cells, if each row is blank or has the header's width."""
    header, ending = empty.header, empty.header.delimiter + "\n"
    if '"' in block:
        # Arrow sees a quote only at the start of a cell, and takes each space for a delimiter.
        if ' "' in block or ending == " \n":
            return None
    elif ending == " \n":
        while "  " in block:  # aligned columns
            block = block.replace("    ", " ").replace("  ", " ")
        block = block.replace("\n ", "\n").replace(" \n", "\n").strip(" ")
    elif block.count(header.delimiter, 0, block.find("\n")) == len(header.cells):
        # Some programs end each row with a delimiter. In only a few rows it may be a typo.
        block = block.replace(ending, "\n") if block.count(ending) == len(empty) > 100 else block
    try:
        cells = _arrow_columns(block, header, columns)
    except ValueError:
        return None
    is_blank = _blank(cells := _trimmed(cells))
    if len(is_blank) != len(empty) or is_blank.any():  # which the other columns explain
        whole = _arrow_columns(block, header, range(len(header.cells)))
        breaks = sum(pc.count_substring(each, "\n").to_numpy() for each in whole.values())
        if (ends := np.cumsum(breaks + 1))[-1] != len(empty):
            return None
        empty = replace(empty, lines=empty.lines[ends - breaks - 1])
        is_blank = _blank(whole := _trimmed(whole))
        # Only a cell with a delimiter in it can have swallowed a row.
        has_delimiter = [to_mask(pc.match_substring(c, header.delimiter)) for c in whole.values()]
        suspects = np.flatnonzero((breaks > 0) & np.any(has_delimiter, axis=0))
        for row in empty.with_cells(whole).rows(suspects.tolist()):
            _check_quotes(row)
    return empty.with_cells(cells).only(~is_blank)


def _arrow_columns(block: str, header: Row, columns: Collection[int]) -> dict[int, pa.Array]:
    """Raises ValueError if a row has another width than the header."""
    width = len(header.cells)
    if len(block) < MIN_ARROW_BYTES and '"' not in block:
        lines = pc.split_pattern(texts([block.removesuffix("\n")]), "\n").values
        rows = pc.split_pattern(lines, header.delimiter)
        if (np.diff(rows.offsets.to_numpy()) != width).any():
            raise ValueError
        return {at: rows.values[at::width] for at in columns}
    data, names, wanted = block.encode(), list(map(str, range(width))), list(map(str, columns))
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
        pyarrow.csv.ParseOptions(
            delimiter=header.delimiter, newlines_in_values='"' in block, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
        ),
    )
    return {at: table[str(at)].combine_chunks() for at in columns}


def _trimmed(cells: dict[int, pa.Array]) -> dict[int, pa.Array]:
    return {column: pc.utf8_trim_whitespace(each) for column, each in cells.items()}


def _blank(cells: dict[int, pa.Array]) -> np.ndarray:
    first, *others = cells.values()
    is_blank = equals(first, "")
    for each in others if is_blank.any() else ():
        is_blank &= equals(each, "")
    return is_blank


def _check_quotes(row: Row) -> None:
    """A note may span lines. A stray quote makes one cell of whole rows, which would lose them."""
    for line in (line for cell in row.cells if "\n" in cell for line in cell.split("\n")):
        parts = [part.strip(' "') for part in line.split(row.delimiter)]
        numbers = sum(bool(_NUMBER_LIKE.fullmatch(part)) for part in parts)
        # A row whose position is in one cell may have no plain number at all.
        if numbers > 1 or (len(parts) > 1 and _JOINED_POSITION.search(line)):
            raise UserError(f"{row.where}: an open quote swallows the next row")
