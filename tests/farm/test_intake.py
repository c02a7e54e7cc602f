"""What the gateway refuses, and that it refuses before the memory is spent."""

import random

import numpy as np
import pyarrow as pa
import pytest

from cab_shared import envelope, limits, protocol
from cab_shared.campaign import Campaign
from cab_shared.errors import CaboumError, FarmError, InputError
from cab_shared.protocol import Address
from cab_worker.farm.service.intake import admit
from tests.farm.farms import BENCH

MESSAGE = {"id": "0123456789abcdef", "request": {"job": "plan"}, "engine": "auto", "source": "c.arrow"}


def admitted(content, **changes):
    return admit(MESSAGE | changes, memoryview(content))


def packed(table, compression=None, **header):
    return envelope.pack("campaign", table, {"spec": BENCH.given_spec, **header}, compression)


def test_a_campaign_is_stored_whole_whatever_its_other_columns():
    table = BENCH.table.append_column("lot", pa.array(list("abab")).dictionary_encode())
    table = table.append_column("peaks", pa.array([[1.5], [], None, [2.0, 3.0]]))
    record, stored = admitted(packed(table, batches=[[1, 4]]))
    campaign = Campaign.from_bytes(stored)
    assert (campaign.table, campaign.batches, record.request["seed"]) == (table, ((1, 4),), 0)
    assert Campaign.from_bytes(admitted(Campaign(BENCH.given_spec).to_bytes())[1]).table.num_rows == 0


@pytest.mark.parametrize("compression", ["zstd", "lz4"])
@pytest.mark.parametrize("in_dictionary", [False, True])
def test_a_compressed_file_is_never_inflated(compression, in_dictionary):
    column = pa.array(["x" * 2**24])
    bomb = packed(pa.table({"remark": column.dictionary_encode() if in_dictionary else column}), compression)
    before, counting = pa.default_memory_pool(), pa.proxy_memory_pool(pa.default_memory_pool())
    pa.set_memory_pool(counting)
    try:
        with pytest.raises(InputError, match="is compressed"):
            admitted(bomb)
    finally:
        pa.set_memory_pool(before)
    assert counting.max_memory() < 2**20


def test_a_compressed_batch_behind_a_plain_stream_is_ignored():
    """The footer of the second file points at a batch that the stream of the first never reaches."""
    plain = packed(BENCH.table)
    _, stored = admitted(plain + packed(pa.table({"level": np.zeros(10**6)}), "zstd"))
    assert Campaign.from_bytes(stored).table == BENCH.table


def test_rows_that_take_no_bytes_are_counted():
    nothing = pa.Array.from_buffers(pa.null(), 2 * 10**9, [None])
    with pytest.raises(FarmError, match="has 2,000,000,000 rows, and a farm takes at most 10,000,000"):
        admitted(packed(pa.table({"level": nothing})))


def test_too_many_columns_too_long_a_spec_and_too_many_bytes(monkeypatch):
    with pytest.raises(FarmError, match="1,001 columns"):
        admitted(packed(pa.table({str(number): [0] for number in range(1001)})))
    with pytest.raises(FarmError, match="bytes of spec"):
        admitted(packed(BENCH.table, remark="x" * limits.SPEC_BYTES))
    monkeypatch.setattr(limits, "CAMPAIGN_BYTES", 100)
    with pytest.raises(FarmError, match=r"c\.arrow has [\d,]+ bytes"):
        admitted(BENCH.to_bytes())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"request": {"job": "exec"}}, "job = 'exec'"),
        ({"request": {"job": "plan", "islands": 10**6}}, "islands = 1000000"),
        ({"request": [1]}, "options"),
        ({"engine": ["ray"]}, "engine = "),
    ],
)
def test_bad_options_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        admitted(BENCH.to_bytes(), **changes)


def test_an_oversized_evaluation_is_refused():
    spec = {**BENCH.given_spec, "evaluate": {"campaigns": 10**12}}
    with pytest.raises(InputError, match="campaigns = 1000000000000"):
        admitted(packed(BENCH.table, spec=spec), request={"job": "evaluate"})


def test_a_bad_row_is_named():
    with pytest.raises(InputError, match=r"c\.arrow, row 2: response = 7"):
        admitted(packed(pa.table({"level": [1.0, 2.0], "response": [0, 7]})))


def test_any_damage_is_accepted_as_a_valid_campaign_or_refused_clearly():
    draw, whole, refusals = random.Random(0), BENCH.to_bytes(), 0
    for _ in range(1500):
        content = bytearray(whole[: draw.choice([len(whole), draw.randrange(1, len(whole))])])
        content[draw.randrange(len(content))] = draw.randrange(256)
        try:
            Campaign.from_bytes(admitted(bytes(content))[1])
        except CaboumError:
            refusals += 1
    assert 300 < refusals < 1500


@pytest.mark.parametrize("body", [b"", b"\x80\x04pickle", b"[1]\n", b'{"id": 1}\n', b"[" * 100_000])
def test_a_body_that_is_not_the_protocols_is_refused(body):
    with pytest.raises(FarmError, match="does not speak"):
        protocol.decode(memoryview(body), "client")


@pytest.mark.parametrize(
    ("text", "address", "loopback"),
    [
        ("head", "grpc://head:8815", False),
        ("grpc+tls://Head:1/", "grpc+tls://head:1", False),
        ("localhost:9", "grpc://localhost:9", True),
        ("grpc://[::1]:9", "grpc://[::1]:9", True),
        ("127.0.0.1.example:9", "grpc://127.0.0.1.example:9", False),
    ],
)
def test_addresses(text, address, loopback):
    assert (str(Address.parse(text)), Address.parse(text).is_loopback) == (address, loopback)


@pytest.mark.parametrize(
    "text", ["", "http://head", "head:port", "head:99999", "grpc://me:pw@head", "a b", 5]
)
def test_bad_addresses(text):
    with pytest.raises(InputError, match="is not an address"):
        Address.parse(text)
