"""SHA-256 digests of a file's header and of each of its columns.

They are taken on the values, so compression, chunks and the tool that wrote the file do not change them.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

_OFFSETS = {pa.string(): np.int32, pa.large_string(): np.int64}


def digests(table: pa.Table, header: Mapping[str, Any]) -> dict[str, Any]:
    columns = {
        field.name: _of_column(field, cells) for field, cells in zip(table.schema, table.columns, strict=True)
    }
    return {"header": hashlib.sha256(json.dumps(header).encode()).hexdigest(), "columns": columns}


def differences(stored: Any, found: Mapping[str, Any]) -> list[str]:
    """The parts whose digest is not the stored one, named for a message."""
    if not (isinstance(stored, dict) and isinstance(stored.get("columns"), dict)):
        return ["its digest"]
    old, new = stored["columns"], found["columns"]
    changed = [f"the column {name!r:.80}" for name in {**old, **new} if old.get(name) != new.get(name)]
    return changed if stored.get("header") == found["header"] else ["its spec or header", *changed]


def _of_column(field: pa.Field, cells: pa.ChunkedArray) -> str:
    kind = "string" if cells.type in _OFFSETS else str(cells.type)
    digest = hashlib.sha256(repr((kind, len(cells), sorted((field.metadata or {}).items()))).encode())
    # One digest for each stream of bytes, so that it does not matter where chunks end.
    streams = [hashlib.sha256() for _ in range(3)]
    for chunk in filter(len, cells.chunks):
        for stream, values in zip(streams, _streams(chunk), strict=False):
            stream.update(np.ascontiguousarray(values).data)
    digest.update(b"".join(stream.digest() for stream in streams))
    return digest.hexdigest()


def _streams(chunk: pa.Array) -> Iterator[np.ndarray[Any, Any]]:
    """Which cells are filled, then their values. Nested types, which no model reads, give nothing."""
    is_text = chunk.type in _OFFSETS
    if pa.types.is_null(chunk.type) or not (is_text or pa.types.is_primitive(chunk.type)):
        return
    validity, values, *characters = chunk.buffers()
    rows = slice(chunk.offset, chunk.offset + len(chunk))
    filled = _bits(validity)[rows] if chunk.null_count else np.ones(len(chunk), bool)
    kept = filled if chunk.null_count else slice(None)
    yield filled
    if is_text:
        offsets = np.frombuffer(values, _OFFSETS[chunk.type], rows.stop + 1)[rows.start :]
        lengths = np.diff(offsets).astype(np.int64)
        text = np.frombuffer(characters[0] or b"", np.uint8)[offsets[0] : offsets[-1]]
        yield lengths[kept]
        yield text[np.repeat(filled, lengths)] if chunk.null_count else text
    elif pa.types.is_boolean(chunk.type):
        yield _bits(values)[rows][kept]
    else:
        width = chunk.type.byte_width
        yield np.frombuffer(values, np.uint8, width * rows.stop).reshape(-1, width)[rows][kept]


def _bits(buffer: pa.Buffer) -> np.ndarray[Any, np.dtype[np.bool_]]:
    return np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little").view(bool)
