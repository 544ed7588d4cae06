"""Blocks of rows from a table, whether text or a workbook."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.traces import delimited, layouts, workbook
from dtmarl.inputs.traces.blocks import (
    COLUMNS_KEY,
    FORMAT_KEY,
    QUALIFIER,
    Block,
    Integers,
    matches,
    missing,
    to_mask,
)
from dtmarl.inputs.traces.delimited import SAMPLE_ROWS, Cells
from dtmarl.inputs.traces.files import Advance, File, chunks
from dtmarl.inputs.traces.layouts import Layout, Row
from dtmarl.inputs.traces.markup import CONTAINERS
from dtmarl.inputs.traces.numbers import PAIRS

_WORKBOOK_BLOCK_ROWS = 50_000


class Tables:
    """Reads the tables of one trace. Rows that are no fixes are counted in `dropped`."""

    def __init__(
        self, names: Sequence[str] | None, has_pattern: bool, dropped: Counter[str]
    ) -> None:
        self._names, self._has_pattern, self._dropped = names, has_pattern, dropped
        self.remarks: dict[str, str] = {}  # each with the first file that it is about

    def blocks(self, file: File, advance: Advance) -> Iterator[Block]:
        read = self._workbook if file.kind == "workbook" else self._text
        source, delimiter, layout, parts = read(file, advance)
        for remark in layout.remarks:
            self.remarks.setdefault(remark, source)
        for lines, cells in parts:
            lines, cells = self._without_headers(lines, cells, layout)
            times = self._times(lines, cells, source)
            hints = (layout.axes, delimiter, layout.time_unit, layout.length_unit_m)
            for kind in layout.sumo_kinds:
                ids, x, y = (cells[f"{kind}_{part}"] for part in ("id", "x", "y"))
                # The rest are of another kind, or are timesteps with nobody on the road.
                present = ~(missing(ids) & missing(x) & missing(y))
                if kind == "container":
                    self._dropped[CONTAINERS] += int(present.sum())
                    continue
                if kind == "person":
                    ids = pc.binary_join_element_wise(ids, kind, QUALIFIER)
                yield Block(source, lines, ids, times, x, y, *hints).only(present)
            if not layout.sumo_kinds:
                own = re.sub(r"(^|/)new_", r"\1", file.name)  # Cabspotting's prefix
                ids = cells["id"] if "id" in cells else pa.repeat(own, len(lines))
                x, y = _position(lines, cells, source)
                yield Block(source, lines, ids, times, x, y, *hints)

    def _text(self, file: File, advance: Advance) -> tuple[str, str, Layout, Iterator[Cells]]:
        text = chunks(file, advance)
        head = b"".join(islice(text, 2))
        samples = delimited.samples(head)
        if not (found := self._layout(samples, file.source, file.name)):
            first = head.lstrip()[:200].decode(errors="ignore").split("\n")[0]
            raise self._unknown(file.source, first)
        delimiter, layout = found
        parts = delimited.cells(chain([head], text), delimiter, layout, file.source)
        return file.source, delimiter, layout, parts

    def _workbook(self, file: File, advance: Advance) -> tuple[str, str, Layout, Iterator[Cells]]:
        tables, first = [], ""
        for source, sheet in workbook.sheets(file).items():
            rows = workbook.rows(sheet, source, advance, file.size)
            sample = list(islice(rows, SAMPLE_ROWS))
            if found := self._layout([(",", sample)], source, file.name):
                tables.append((source, found[1], chain(sample, rows)))
            elif sample:
                first = first or ",".join(sample[0][1])
                self.remarks.setdefault("not read, as it has no known time and position", source)
        if not tables:
            raise self._unknown(file.source, first)
        if len(tables) > 1:
            raise UserError(
                f"{file.source} has {len(tables)} sheets with fixes; keep one, or save each as a "
                "file in one folder"
            )
        source, layout, all_rows = tables[0]
        data = (row for row in all_rows if row[0] >= layout.start)
        batches = iter(lambda: list(islice(data, _WORKBOOK_BLOCK_ROWS)), [])
        return source, ",", layout, (delimited.from_rows(b, layout, source) for b in batches)

    def _layout(
        self, samples: Iterable[tuple[str, list[Row]]], source: str, name: str
    ) -> tuple[str, Layout] | None:
        for delimiter, rows in samples:
            if self._names is None:
                layout = layouts.from_header(rows, source) or layouts.from_values(rows, name)
            else:
                layout = layouts.from_roles(rows, self._names)
            if layout and _fits(rows, layout):
                return delimiter, layout
        return None

    def _unknown(self, source: str, first: str) -> UserError:
        if self._names is not None:
            return UserError(
                f"{source} has no rows that fit the {len(self._names)} columns of {COLUMNS_KEY}; "
                f"it starts with {first!r:.100}. To mend that, {layouts.HOW_TO_NAME}"
            )
        return UserError(
            f"{source} has no header with a known time and position, and is not laid out as "
            f"Cabspotting, Rome or T-Drive; it starts with {first!r:.100}. To read it, "
            + layouts.HOW_TO_NAME
        )

    def _without_headers(
        self, lines: Integers, cells: dict[str, pa.Array], layout: Layout
    ) -> Cells:
        """Files that were joined end to end have their headers among the rows."""
        if not layout.titles:
            return lines, cells
        same = [pc.equal(cells[role], layout.titles[i]) for role, i in layout.columns.items()]
        keep = ~np.all([to_mask(each) for each in same], axis=0)
        if keep.all():
            return lines, cells
        self._dropped["the header again"] += int((~keep).sum())
        return lines[keep], {role: each.filter(keep) for role, each in cells.items()}

    def _times(self, lines: Integers, cells: dict[str, pa.Array], source: str) -> pa.Array:
        times = cells["time"]
        if "date" not in cells:
            return times
        # A spreadsheet gives a date a time of midnight.
        dates = pc.replace_substring_regex(cells["date"], r"[T ]0?0:00(:00(\.0+)?)?$", "")
        joined = pc.if_else(
            missing(dates) | missing(times), "", pc.binary_join_element_wise(dates, times, " ")
        )
        if self._has_pattern:
            return joined
        is_clock = matches(times, r"\D*\d{1,2}(:|\.\d\d\.)\d.*") & ~matches(
            times, r".*\d{4}\D.*:.*|.*\d \d+:.*"
        )
        # Seconds since midnight, or 153608 for 15:36:08, would fold all days into one.
        if (short := matches(times, r"\d{1,8}([.,]\d*)?")).any():
            row = int(short.argmax())
            raise UserError(
                f"{source}, line {lines[row]}: the time {times[row].as_py()!r} beside a date is no "
                f"clock time; give a pattern for both, as in {FORMAT_KEY}='%Y-%m-%d %H%M%S', or "
                f"skip the date with {COLUMNS_KEY}"
            )
        return pc.if_else(is_clock, joined, times)


def _fits(rows: list[Row], layout: Layout) -> bool:
    """Whether the delimiter splits the data too, and not only a title."""
    data = [cells for line, cells in rows if line >= layout.start]
    # A stray quote joins cells as well, and gets a message of its own later.
    split = sum(len(cells) > 1 or "\n" in cells[0] for cells in data)
    return 2 * split >= len(data) or bool(layout.sumo_kinds)


def _position(lines: Integers, cells: dict[str, pa.Array], source: str) -> list[pa.Array]:
    """The texts of x and y, or of longitude and latitude."""
    role = next((role for role in layouts.JOINED if role in cells), None)
    if role is None:
        return [cells["lon"], cells["lat"]] if "lon" in cells else [cells["x"], cells["y"]]
    joined = cells[role]
    parts = pc.extract_regex(joined, PAIRS[0])
    for pattern in PAIRS[1:]:
        if parts.null_count:
            parts = pc.coalesce(parts, pc.extract_regex(joined, pattern))
    if parts.null_count:
        bad = to_mask(parts.is_null()) & ~missing(joined) & ~matches(joined, "(?i)POINT EMPTY")
        if bad.any():
            row = int(bad.argmax())
            raise UserError(
                f"{source}, line {lines[row]}: the position {joined[row].as_py()!r:.60} is neither "
                "two numbers nor a WKT point"
            )
    pair = [part.fill_null("") for part in parts.flatten()]
    return pair[::-1] if role == "latlon" else pair
