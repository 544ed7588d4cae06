"""A transition matrix from a table, with or without a title and names for its states."""

from dtmarl.aoci.source import checked_matrix
from dtmarl.errors import UserError
from dtmarl.inputs.numerals import readings
from dtmarl.inputs.tables import Row, parse_numbers, read_rows
from dtmarl.network.batch import Floats


def read_matrix(path: str) -> Floats:
    rows = read_rows(path)
    # The last row cannot be a title or header, so it shows which columns hold the numbers.
    filled = [column for column, cell in enumerate(rows[-1].cells) if cell != ""]
    left, right = filled[0], filled[-1]
    is_named = not readings(rows[-1].cell(left)) or _has_numbers_for_names(rows, left, right)
    columns = range(left + is_named, right + 1)
    if len(columns) < 2:
        raise UserError(f"{rows[-1].where}: the last row must hold two or more probabilities")
    for column in columns:
        if not readings(cell := rows[-1].cell(column)):
            raise UserError(
                f"{rows[-1].where}: column {column + 1} is {cell!r:.60}, but a row may hold only "
                "a name and then its probabilities"
            )

    above, body = rows[: -len(columns)], rows[-len(columns) :]
    if is_named and above and _names_the_columns(above[-1], body, left):
        above.pop()
    for row in above:
        if any(readings(row.cell(column)) for column in columns):
            raise UserError(
                f"{row.where}: the matrix has {len(columns)} columns, but more rows with numbers"
            )
    for row in body:
        if any(cell != "" for cell in row.cells[:left] + row.cells[right + 1 :]):
            raise UserError(f"{row.where}: has more entries than the last row")
    names = {column: f"column {column + 1}" for column in columns}
    return checked_matrix(parse_numbers(body, names), path)


def _has_numbers_for_names(rows: list[Row], left: int, right: int) -> bool:
    """Whether numbers label the states, as pandas writes: an empty corner, equal labels."""
    size = right - left
    if len(rows) <= size or rows[-size - 1].cell(left) != "":
        return False
    across = rows[-size - 1].cells[left + 1 : right + 1]
    return set(across) == {row.cell(left) for row in rows[-size:]}


def _names_the_columns(header: Row, body: list[Row], left: int) -> bool:
    across = [header.cell(left + 1 + place) for place in range(len(body))]
    down = [row.cell(left) for row in body]
    # The diagonal must mean "stays", which it does not if the columns are in another order.
    if across != down and sorted(across) == sorted(down):
        raise UserError(f"{header.where}: the columns must be in the same order as the rows")
    return across == down or header.cell(left) == ""
