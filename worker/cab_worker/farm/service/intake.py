"""Check a submission before it is stored, without spending more memory than it took to send.

An Arrow file can claim far more than its size: by compression, by buffers that overlap, by a footer that
lists one batch many times, or by columns that need no bytes. So its footer is ignored, its messages are
looked at before they are decoded, and what is stored is written afresh.
"""

import hashlib
import json
import struct
import time
from typing import get_args

import pyarrow as pa

from cab_shared import limits
from cab_shared.campaign import Campaign
from cab_shared.envelope import ARROW_MAGIC, damaged
from cab_shared.errors import InputError, suggest
from cab_shared.protocol import Message, checked_job_id
from cab_shared.request import EngineName, Request
from cab_worker.farm.service.store import Record

_STREAM_START = 8  # in a file, after the padded magic
_LONGEST_SOURCE = 200
# Places of fields in the tables of Arrow's Message.fbs.
_HEADER_OF_MESSAGE, _DATA_OF_DICTIONARY, _COMPRESSION_OF_BATCH = 2, 1, 3


def admit(message: Message, file: memoryview) -> tuple[Record, bytes]:
    """The job that a client asks for, and its campaign as it is to be stored."""
    job = checked_job_id(message.get("id"))
    source = str(message.get("source", "campaign"))[-_LONGEST_SOURCE:].encode(errors="replace").decode()
    request = Request.parse(message.get("request", {}), "options").model_dump()
    if (engine := message.get("engine")) not in (engines := get_args(EngineName)):
        raise InputError(f"options: engine = {engine!r:.80} is unknown; {suggest(str(engine), engines)}")
    campaign = _rewritten(pa.py_buffer(file), source)
    Campaign.from_bytes(campaign, source)
    digest = hashlib.sha256(json.dumps([request, engine]).encode())
    digest.update(file)
    return Record(job, request, str(engine), source, digest.hexdigest(), time.time()), campaign


def _rewritten(file: pa.Buffer, source: str) -> bytes:
    limits.require_at_most(limits.CAMPAIGN_BYTES, file.size, "bytes", source)
    if file[: len(ARROW_MAGIC)].to_pybytes() != ARROW_MAGIC:
        raise InputError(f"{source} is not a Caboum campaign: it is not an Arrow file; `cab new` makes one")
    try:
        stream = file[_STREAM_START:]
        _screen_messages(stream, source)
        reader = pa.ipc.open_stream(stream)
        limits.require_at_most(limits.COLUMNS, len(reader.schema), "columns", source)
        table = reader.read_all()
        limits.require_at_most(limits.ROWS, table.num_rows, "rows", source)
        table.validate()
        limits.require_at_most(limits.CAMPAIGN_BYTES, _claimed_bytes(table), "bytes", source)
        table.validate(full=True)
        sink = pa.BufferOutputStream()
        with pa.ipc.new_file(sink, table.schema) as writer:
            writer.write_table(table)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, struct.error):
        raise damaged(source, "it is truncated or corrupt") from None
    return bytes(sink.getvalue())


def _claimed_bytes(table: pa.Table) -> int:
    """Counts a buffer each time that it is used."""
    arrays = [chunk for column in table.columns for chunk in column.chunks]
    arrays += [array.dictionary for array in arrays if pa.types.is_dictionary(array.type)]
    return sum(buffer.size for array in arrays for buffer in array.buffers() if buffer is not None)


def _screen_messages(stream: pa.Buffer, source: str) -> None:
    described = 0
    for message in pa.ipc.MessageReader.open_stream(stream):
        described += message.metadata.size
        limits.require_at_most(limits.SPEC_BYTES, described, "bytes of spec and headers", source)
        if message.metadata_version < pa.ipc.MetadataVersion.V5 or _is_compressed(message):
            raise InputError(f"{source} is compressed, or in an old Arrow format; send it with `cab submit`")


def _is_compressed(message: pa.ipc.Message) -> bool:
    """Whether a message's buffers are compressed. pyarrow does not tell, so this reads its FlatBuffer."""
    if message.type == "schema":
        return False
    flat = message.metadata.to_pybytes()
    table = _child(flat, struct.unpack_from("<I", flat)[0], _HEADER_OF_MESSAGE)
    if table and message.type == "dictionary":
        table = _child(flat, table, _DATA_OF_DICTIONARY)
    return bool(table and _child(flat, table, _COMPRESSION_OF_BATCH))


def _child(flat: bytes, table: int, field: int) -> int:
    """Where the table that a field refers to begins; 0 if the field is absent."""
    layout = table - struct.unpack_from("<i", flat, table)[0]
    entry = 4 + 2 * field
    if entry >= struct.unpack_from("<H", flat, layout)[0]:
        return 0
    offset: int = struct.unpack_from("<H", flat, layout + entry)[0]
    return offset and table + offset + struct.unpack_from("<I", flat, table + offset)[0]
