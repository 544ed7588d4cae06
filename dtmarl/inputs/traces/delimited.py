"""Cells from delimited text: with Arrow where the lines are regular, else one line at a time."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dtmarl.errors import UserError
from dtmarl.inputs.traces.blocks import Integers, texts, to_mask
from dtmarl.inputs.traces.layouts import Layout, Row

SAMPLE_ROWS = 100
MIN_ARROW_BYTES = 2**15  # for less, starting Arrow's reader takes longer than it saves

Cells = tuple[Integers, dict[str, pa.Array]]
"""Line numbers, and the trimmed cells by role."""

_DELIMITERS = "\t;|, "  # the earlier wins: 0,5;0,5 is two numbers
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"#(\s|$)")


def samples(head: bytes) -> Iterator[tuple[str, list[Row]]]:
    """The first rows, under each delimiter that the text may have."""
    lines = head[: 2**18].decode(errors="ignore").split("\n", 3 * SAMPLE_ROWS)[:-1]
    text = "\n".join(lines or [head[: 2**18].decode(errors="ignore")])
    delimiters = [each for each in _DELIMITERS if each in text]
    if stated := _SEPARATOR_LINE.match(text):
        text, delimiters = text[stated.end() :], [stated[1], *delimiters]
    for delimiter in delimiters:
        try:
            rows = list(islice(_split(text, delimiter, 1, ""), SAMPLE_ROWS))
        except UserError:
            continue
        # A comment above the data may be the header.
        if delimiter == " ":
            rows = [(line, cells[cells[0] == "#" :] or cells) for line, cells in rows]
        yield delimiter, rows


def cells(chunks: Iterable[bytes], delimiter: str, layout: Layout, source: str) -> Iterator[Cells]:
    line = 1
    for chunk in _whole_rows(chunks):
        if line < layout.start:
            *above, chunk = chunk.split(b"\n", layout.start - line)
            line += len(above)
        count = chunk.count(b"\n")
        if chunk.strip():
            yield _regular(chunk, line, count, delimiter, layout) or from_rows(
                _irregular(chunk, line, delimiter, layout, source), layout, source
            )
        line += count


def from_rows(rows: Iterable[Row], layout: Layout, source: str) -> Cells:
    lines = []
    columns: dict[int, list[str]] = {column: [] for column in layout.columns.values()}
    for line, row in rows:
        if row[0].startswith("#") and _COMMENT.match(row[0]):
            continue
        if len(row) != layout.width:
            if any(row[layout.width :]):
                raise UserError(
                    f"{source}, line {line}: {len(row)} cells where {layout.width} are expected, "
                    f"in {row!r:.120}; quote values that hold the separator"
                )
            row = row + [""] * (layout.width - len(row))
        lines.append(line)
        for column, values in columns.items():
            values.append(row[column])
    by_role = {role: texts(columns[column]) for role, column in layout.columns.items()}
    return np.array(lines, dtype=np.int64), by_role


def _whole_rows(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The chunks, joined in pairs where a cut may have fallen inside quotes."""
    held = b""
    for chunk in chunks:
        if not held and chunk.count(b'"') % 2:
            held = chunk
            continue
        chunk, held = held + chunk, b""
        if chunk.count(b'"') % 2 and (cut := chunk.rfind(b"\n", 0, chunk.rfind(b'"')) + 1):
            chunk, held = chunk[:cut], chunk[cut:]
        yield chunk
    if held:
        yield held


def _regular(chunk: bytes, line: int, count: int, delimiter: str, layout: Layout) -> Cells | None:
    """The cells, if each line is one row of the layout's width, or blank."""
    if len(chunk) < MIN_ARROW_BYTES or (b"#" in chunk and re.search(rb"\n#\s", b"\n" + chunk)):
        return None
    separator = delimiter.encode()
    if b'"' in chunk and b' "' in chunk:  # Arrow sees a quote only at the start of a cell
        return None
    if delimiter == " " and (b"  " in chunk or b"\n " in chunk or chunk.startswith(separator)):
        return None
    names = [str(column) for column in range(layout.width)]

    def read(wanted: list[str]) -> dict[str, pa.Array]:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(chunk),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(chunk) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
            ),
        )
        return {name: pc.utf8_trim_whitespace(table[name].combine_chunks()) for name in wanted}

    def filled(columns: dict[str, pa.Array]) -> np.ndarray:
        return np.any([to_mask(pc.not_equal(each, "")) for each in columns.values()], axis=0)

    try:
        columns = read([str(column) for column in layout.columns.values()])
    except ValueError:
        return None
    keep = filled(columns)
    if len(keep) != count + (not chunk.endswith(b"\n")):
        return None
    if not keep.all():
        keep = filled(read(names))
        columns = {name: each.filter(keep) for name, each in columns.items()}
    by_role = {role: columns[str(column)] for role, column in layout.columns.items()}
    return line + np.flatnonzero(keep), by_role


def _irregular(
    chunk: bytes, first: int, delimiter: str, layout: Layout, source: str
) -> Iterator[Row]:
    # Spreadsheets leave out empty cells at the end of a row, and SUMO those of an empty timestep.
    needed = max(layout.columns.values()) + 1
    unended = first + chunk.count(b"\n")
    for line, row in _split(chunk.decode(), delimiter, first, source):
        short = len(row) < (layout.width if line == unended else needed)
        if short and not (layout.sumo_kinds and line != unended) and not _COMMENT.match(row[0]):
            raise UserError(
                f"{source}, line {line}: {delimiter.join(row)!r:.80} has {len(row)} of "
                f"{layout.width} cells; complete or remove the line"
            )
        yield line, row


def _split(text: str, delimiter: str, first: int, source: str) -> Iterator[Row]:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for row in reader:
            following = first + reader.line_num
            # A note may span lines. A stray quote makes one cell of whole rows.
            if source and following > line + 1:
                inner = (part for cell in row for part in cell.split("\n")[1:])
                if any(part.count(delimiter) >= 2 and re.search(r"\d{2}", part) for part in inner):
                    raise UserError(f"{source}, line {line}: an open quote swallows the next row")
            if any(row := [cell.strip() for cell in row]):
                yield line, row
            line = following
    except csv.Error as error:
        raise UserError(f"{source}, line {line}: {error}; is a quote left open?") from None
