"""Tables with no header, a row for each episode or scenario and a column for each period."""

from pathlib import Path

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.formats.tables.cells import Table, read_table
from ucsim.formats.tables.numbers import Numbers, looks_numeric


def read_paths(path: Path, periods: int, states: int) -> Ints:
    """Demand states by [episode, period]. States count from 0."""
    table, values = _read(path, periods, "states")
    for row, column in np.argwhere(~np.isin(values, range(states))):
        problem = f"{values[row, column]:g} is not a demand state from 0 to {states - 1} (the file has no header)"
        raise table.error(problem, table.cells.index[row], column)
    return values.astype(np.int64)


def read_demands(path: Path, periods: int) -> Floats:
    """MW by [scenario, period]."""
    return _read(path, periods, "values")[1]


def _read(path: Path, periods: int, what: str) -> tuple[Table, Floats]:
    table = read_table(path, _below_titles, "numbers", most_columns=2 * periods + 100)
    # Drop the empty columns on the left.
    cells = table.cells.loc[:, (table.cells != "").any().cummax()]
    counts = (cells != "").sum(axis=1)
    for row, count in counts[counts != periods].items():
        raise table.error(f"{count} {what}, but the case has {periods} periods", row)
    columns = cells.columns[:periods].to_numpy().tolist()
    numbers = Numbers(table, columns, None, [], remedy="write the numbers without thousands marks, between commas")
    values = np.column_stack([numbers.column(column) for column in columns])
    for row, column in np.argwhere(np.isnan(values)):
        raise table.error("the number is missing", table.cells.index[row], columns[column])
    return table, values


def _below_titles(rows: list[list[str]]) -> tuple[list[str], int] | None:
    """Skip any title rows, and number the columns in place of a header.

    A row counts as data if at least half of its filled cells are numbers. A data row with one bad cell is
    therefore reported as an error, and not skipped as a title.
    """
    for above, row in enumerate(rows):
        if 2 * sum(map(looks_numeric, row)) >= sum(map(bool, row)):
            return [f"#{column + 1}" for column in range(len(row))], above
    return None
