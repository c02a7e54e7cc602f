"""Tests as CSV and Parquet, for other tools."""

import csv
import io
import re
from pathlib import Path

import pyarrow as pa

from cab.tables.cells import as_text
from cab.tables.codes import NUMBER, clashing_columns
from cab_shared.arrow_arrays import is_numeric
from cab_shared.campaign import Campaign
from cab_shared.durable import write_file

# A spreadsheet runs a cell that starts like this. Under another locale's separator, a cell also starts
# after a semicolon, a tab or a line break, quoted or not.
_FORMULA_START = re.compile(r'^(?=[\s"]*[=+\-@]|[\t\r])|(?<=[;\t\r\n])(?="*[=+\-@])')


def write_tests(path: Path, campaign: Campaign) -> list[str]:
    """Write Parquet, TSV or CSV, by the ending of `path`, and return what to warn of."""
    if path.suffix.lower() == ".parquet":
        write_file(path, to_parquet(campaign.table))
    else:
        text = to_csv(campaign.table, "\t" if path.suffix.lower() == ".tsv" else ",")
        # Without a byte order mark, Excel garbles accents.
        write_file(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))
    return [
        f"{path} holds Caboum's own values of {name}; to read it, remove [codes.{name}] from the spec"
        for name in clashing_columns(campaign.spec)
    ]


def to_csv(table: pa.Table, separator: str = ",") -> str:
    """Numbers in full, and an apostrophe before any text that a spreadsheet would run as a formula."""
    columns = [
        as_text(cells).to_pylist() if is_numeric(cells.type) else map(_inert, as_text(cells).to_pylist())
        for cells in table.columns
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(map(_inert, table.column_names))
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def to_parquet(table: pa.Table) -> bytes:
    from pyarrow import parquet

    sink = pa.BufferOutputStream()
    parquet.write_table(table, sink)
    return bytes(sink.getvalue())


def _inert(text: str | None) -> str | None:
    return text if text is None or NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)
