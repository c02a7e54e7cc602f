"""A campaign's tests for a person."""

import shlex
from collections.abc import Collection

import pyarrow as pa

from cab.tables.cells import as_text
from cab.terminal import counted, tell
from cab.terminal.grid import grid
from cab_shared.campaign import Campaign


def size(campaign: Campaign) -> str:
    """The number of tests, and of rows too where counts make them differ."""
    rows = campaign.table.num_rows
    tests = int(campaign.rows["count"].sum()) if "count" in campaign.rows else rows
    return counted(tests, "test") + ("" if tests == rows else f" in {counted(rows, 'row')}")


def assignments(row: pa.Table) -> str:
    """One row, as `cab record` takes it."""
    cells = {name: as_text(row[name])[0].as_py() for name in row.column_names}
    return " ".join(f"{shlex.quote(name)}={shlex.quote(cell)}" for name, cell in cells.items() if cell)


def numbered(table: pa.Table, first: int) -> list[str]:
    """Rows with every digit, numbered from `first`."""
    columns = [as_text(cells).to_pylist() for cells in table.columns]
    rows = [
        [str(number), *(cell or "" for cell in row)]
        for number, row in enumerate(zip(*columns, strict=True), first)
    ]
    return grid([["row", *table.column_names], *rows])


def note_ignored_columns(campaign: Campaign, known: Collection[str] = ()) -> None:
    """Said once for each column, in case it was meant for the model."""
    declared = {column.name for column in campaign.spec.table_columns()}
    if ignored := [
        name for name in campaign.table.column_names if name not in declared and name not in known
    ]:
        tell(f"note: kept, but not used by the model: {', '.join(ignored)}")
