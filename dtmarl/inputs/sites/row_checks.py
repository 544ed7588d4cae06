"""Rows that are not what they seem: comments, totals, and rows whose cells have slipped."""

import re

from dtmarl.errors import UserError
from dtmarl.inputs.rows import Row
from dtmarl.runtime.progress import warn

_SUMMARY = re.compile(r"(grand |sub-?)?totals?:?|(sum|summe|gesamt|average|mean):?", re.IGNORECASE)


def data_rows(header: Row, rows: list[Row]) -> list[Row]:
    """Those that are neither a comment nor the header again, which joined exports repeat."""
    return [row for row in rows if row.cells != header.cells and not _is_comment(row)]


class RowChecks:
    """Checks a table's rows, one batch after another."""

    def __init__(self, header: Row, columns_read: int) -> None:
        self._header = header
        self._columns_read = columns_read
        self._of_width: dict[int, Row] = {}  # the first row of each
        self._marked: Row | None = None
        self._has_unmarked = self._has_warned = False

    def check(self, rows: list[Row]) -> None:
        if self._header.delimiter:
            self._check_widths(rows)
        self._refuse_lookalikes(rows)

    def _check_widths(self, rows: list[Row]) -> None:
        """One delimiter too many or too few moves a row's values into the wrong columns."""
        header, width = self._header, len(self._header.cells)
        self._of_width = {len(row.cells): row for row in reversed(rows)} | self._of_width
        long = (
            [row for row in rows if any(row.cells[width:])] if max(self._of_width) > width else []
        )
        if len(self._of_width) > 1 and self._columns_read < width:
            long += [row for cells, row in self._of_width.items() if cells > width]
        if long:
            row = min(long)
            raise UserError(
                f"{row.where} has {len(row.cells)} cells, but the header has {width}; "
                f"put quotes around values that contain {header.delimiter!r}"
            )
        titled = max(index for index, title in enumerate(header.cells) if title) + 1
        short = [row for cells, row in self._of_width.items() if cells < titled]
        if short and self._columns_read < titled and not self._has_warned:
            self._has_warned = True
            warn(
                f"{min(short).where} has fewer cells than the header; "
                "taking the missing ones to be the last"
            )

    def _refuse_lookalikes(self, rows: list[Row]) -> None:
        """A row of totals, or one that is commented out, would pass for one more position."""
        marked = [row for row in rows if str(row.cells[0]).startswith("#")]
        self._marked = self._marked or next(iter(marked), None)
        self._has_unmarked |= len(marked) < len(rows)
        if self._marked and self._has_unmarked:
            raise UserError(f"{self._marked.where} may be commented out; remove the row or its #")
        labels = [row.cells[0] or next(filter(None, row.cells), "") for row in rows]
        for label in dict.fromkeys(labels):
            if isinstance(label, str) and _SUMMARY.fullmatch(label):
                where = rows[labels.index(label)].where
                raise UserError(f"{where}: {label!r} looks like a summary; remove or rename it")


def _is_comment(row: Row) -> bool:
    """`#` also starts identifiers, such as #12, so a row with a number in it is data."""
    return str(row.cells[0]).startswith("#") and not re.search(
        r"\d", "".join(map(str, row.cells[1:]))
    )
