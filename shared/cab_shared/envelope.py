"""What the campaign and the result share: an Arrow IPC file with a JSON header in its schema's metadata."""

import json
from typing import Any, Literal

import pyarrow as pa

from cab_shared import VERSION
from cab_shared.digest import differences, digests
from cab_shared.errors import InputError

Kind = Literal["campaign", "result"]

FORMAT_VERSION = 2
ARROW_MAGIC = b"ARROW1"
_KEY = b"caboum"


def pack(kind: Kind, table: pa.Table, header: dict[str, Any], compression: str | None = None) -> bytes:
    header = {"kind": kind, "format_version": FORMAT_VERSION, "tool_version": VERSION, **header}
    header.pop("digest", None)
    header["digest"] = digests(table, header)
    table = table.combine_chunks().replace_schema_metadata({_KEY: json.dumps(header, allow_nan=False)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as file:
        file.write_table(table)
    return bytes(sink.getvalue())


def unpack(kind: Kind, content: bytes, source: str) -> tuple[pa.Table, dict[str, Any]]:
    """The rows and the header of a file of that kind, as Caboum wrote them; `source` names it in errors."""
    table, header = unpack_unchecked(kind, content, source)
    if changed := alterations(table, header):
        remedy = f"; or if you edited it on purpose, run `cab accept {source}`" if kind == "campaign" else ""
        raise InputError(
            f"{source} is damaged, or was edited by another program: its digest does not match "
            f"{', '.join(changed)}; restore it from a copy{remedy}"
        )
    return table, header


def alterations(table: pa.Table, header: dict[str, Any]) -> list[str]:
    """What has changed since Caboum wrote the file. Version 1 has no digest to tell."""
    if header["format_version"] == 1:
        return []
    rest = {key: value for key, value in header.items() if key != "digest"}
    return differences(header.get("digest"), digests(table, rest))


def unpack_unchecked(kind: Kind, content: bytes, source: str) -> tuple[pa.Table, dict[str, Any]]:
    origin = "`cab new`" if kind == "campaign" else "`cab submit --out`"
    if not content.startswith(ARROW_MAGIC):
        fault = "it is not an Arrow file" if content else "it is empty"
        raise InputError(f"{source} is not a Caboum {kind}: {fault}; {origin} makes one")
    table = read_arrow(content, source)
    if not is_ours(table):
        raise InputError(f"{source} is an Arrow file, but not a Caboum {kind}; {origin} makes one")
    try:
        header = json.loads(table.schema.metadata[_KEY])
        version, found = header["format_version"], header["kind"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(source, "its header cannot be read") from None
    if type(version) is not int or version < 1:
        raise damaged(source, f"its format version is {version!r:.40}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, newer than the version {FORMAT_VERSION} that "
            f"Caboum {VERSION} reads; upgrade Caboum"
        )
    if found != kind:
        raise InputError(f"{source} is a {found!s:.40}, not a {kind}; {origin} makes one")
    return table.replace_schema_metadata(), header


def read_arrow(content: bytes, source: str) -> pa.Table:
    """Any Arrow IPC file or stream, checked so that a corrupt offset cannot crash a later step."""
    open_reader = pa.ipc.open_file if content.startswith(ARROW_MAGIC) else pa.ipc.open_stream
    try:
        table = open_reader(pa.py_buffer(content)).read_all()
        table.validate(full=True)
        _ = table.column_names  # Decoded only on demand.
    except (pa.ArrowException, OSError, ValueError):
        raise damaged(source, "it is truncated or corrupt") from None
    return table


def is_ours(table: pa.Table) -> bool:
    return _KEY in (table.schema.metadata or {})


def damaged(source: str, fault: str) -> InputError:
    return InputError(f"{source} is damaged: {fault}; restore it from a copy")
