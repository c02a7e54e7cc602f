"""Users' tables are read as they were meant, or refused by file, row, column and value."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import cab
from cab.tables import append, read_test, read_tests
from cab.tables.writing import to_csv
from cab_shared.arrow_arrays import to_floats, to_texts
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.rows import Origin, checked_rows
from cab_shared.spec import Spec

ONE_SHOT = {"model": "one-shot"}
TWO_TESTS = {"level": [1.5, 2.0], "response": [0, 1]}


def read(content, **spec):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return cab.Campaign.create(ONE_SHOT | spec, "t.csv").table.to_pydict()


@pytest.mark.parametrize(
    "content",
    [
        "level,response\n1.5,0\n2,1",
        "level\tresponse\r\n1.5\t0\r\n2\t1\r\n",
        "level;response\r1.5;0\r2;1\r",
        '\ufeff"level","response"\n"1.5","0"\n"2","1"\n',
        " Response , LEVEL \n 0 , +1.5 \n1.0,2e0\n",
        "level,response,\n\n1.5,FALSE,\n,,\n2,true,\n\n",
    ],
)
def test_usual_forms_of_csv(content):
    assert read(content) == TWO_TESTS


def test_headings_alone_are_an_empty_table():
    assert read("level,response") == {"level": [], "response": []}
    with pytest.raises(InputError, match="no test"):
        cab.Campaign.create(ONE_SHOT).record("t.csv")


def test_other_columns_stay_as_written():
    cells = ["007", "1e3", "NA", "null", " 1.50 ", "2026-01-02", "TRUE"]
    assert read("level,response,x\n" + "".join(f"1,0,{cell}\n" for cell in cells))["x"] == cells


def test_an_empty_count_is_one():
    assert read("level,response,Count\n1,0,\n2,1,5\n")["count"] == [1, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("level,response\n1,0\n\n2,2\n3,2\n", "t.csv, row 4: response = '2': it must be 0 or 1"),
        ("level,response\n" + "1,2\n" * 9 + "1,1\n1,0\n", "(also row 3, 4, 5, 6, 7 and 3 more)"),
        ("Level,response\n1,0\n2 V,1\n", "row 3: Level = '2 V'"),
        ("level,response\nNaN,0\n", "row 2: level = 'NaN'"),
        ("level,response\n-inf,0\n", "row 2: level = -inf"),
        ("level,response\n1_0,0\n", "row 2: level = '1_0'"),
        ("level,response\n0x10,0\n", "row 2: level = '0x10'"),
        ("level,response\n1,\n", "row 2: response is empty"),
        ("level,response,count\n1,0,nan\n", "row 2: count = 'NaN'"),
        ("level,response,count\n1,0,1e30\n", "row 2: count = 1e+30"),
        ("level,response\n1,0\n1,5,0\n", "row 3: '1,5,0' has 3 cells under 2 headings"),
        ('level,response,x\n1,0,"open\n2,1,b\n3,1,c\n', "row 2: a quote"),
        ('level,response,x\n1,0,"a\n2,1,"b\n3,1,c\n', "row 2: a quote"),
        ("level,response,level\n1,0,2\n", "two columns are named 'level'"),
        ("Level,response,LEVEL\n1,0,2\n", "both 'Level' and 'LEVEL'"),
        ("level,response,counts\n1,0,2\n", "did you mean 'count'?"),
        ("levels,response\n1,0\n", "'columns': {'level': 'levels'}"),
        (b"level,response\n1,0\n2,\0\n", "line 3: this is not text"),
        ("level,response\n".encode("utf-16")[:-1], "not UTF-16"),
        (b"PK\x03\x04", "cannot be read as a workbook"),
        (b"PAR1 cut short", "truncated"),
        ("", "t.csv is empty"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_own_headings_and_codes():
    spec = {"columns": {"level": "I (A)", "response": "Result"}, "codes": {"response": {1: ["X", 9], 0: "O"}}}
    assert read("result,I (A)\no,1.5\n9.0,2\n", **spec) == TWO_TESTS
    assert read("level,response\n1.5,0\n2,1\n", **spec) == TWO_TESTS
    assert read("Result,I (A),level\nO,1.5,a\nX,2,b\n", **spec) == TWO_TESTS | {"level (ignored)": ["a", "b"]}
    with pytest.raises(InputError, match=r"row 2: Result = 'dud': it is none of the codes"):
        read("Result,I (A)\ndud,1\n", **spec)


def test_a_mapped_count_is_never_passed_over():
    with pytest.raises(InputError, match="no column 'Units'"):
        read("level,response,N\n1,0,5\n", columns={"count": "Units"})


def test_codes_that_reverse_our_values_are_never_mixed_with_them():
    spec = {"columns": {"response": "Survived"}, "codes": {"response": {1: 0, 0: 1}}}
    assert read("level,Survived\n1.5,1\n2,0\n", **spec) == TWO_TESTS
    with pytest.raises(InputError, match="changes the meaning"):
        read("level,response\n1.5,1\n", **spec)
    with pytest.raises(InputError, match="none of the codes"):
        read("level,response\n1.5,0\n", codes={"response": {1: 2, 0: 1}})
    campaign = cab.Campaign.create(ONE_SHOT | spec).record(level=1.5, Survived=1).record(level=2, response=1)
    assert campaign.table.to_pydict() == TWO_TESTS
    campaign.save("c.arrow")
    assert cab.Campaign.create(ONE_SHOT | spec, "c.arrow").table.to_pydict() == TWO_TESTS


def test_typed_sources():
    table = pa.table({"level": pa.array([1.5, 2], pa.float32()), "response": [False, True]})
    parquet.write_table(table, "t.parquet")
    for name, open_writer in (("t.arrow", pa.ipc.new_file), ("t.arrows", pa.ipc.new_stream)):
        with open_writer(name, table.schema) as writer:
            writer.write_table(table)
    arrays = {"level": np.array([1.5, 2]), "response": np.array([0, 1], np.uint8)}
    mixed = {"level": [1.5, "2"], "response": pa.array(["0", "1"]).dictionary_encode()}
    for data in (table, table.to_batches()[0], "t.parquet", Path("t.arrow"), "t.arrows", arrays, mixed):
        assert cab.Campaign.create(ONE_SHOT, data).table.to_pydict() == TWO_TESTS


def test_dataframes():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(TWO_TESTS | {"serial": ["007", None], "mixed": [1, "a"]})
    expected = TWO_TESTS | {"serial": ["007", None], "mixed": ["1", "a"]}
    for data in (frame, frame.set_index("level"), frame.set_axis([5, 3])):
        assert cab.Campaign.create(ONE_SHOT, data).table.to_pydict() == expected
    with pytest.raises(InputError, match="row 2: level is empty"):
        cab.Campaign.create(ONE_SHOT, frame.assign(level=[1, np.nan]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"level": [1, np.nan], "response": [0, 1]}, "data, row 2: level = 'NaN'"),
        ({"level": [1, "x"], "response": [0, 1]}, "row 2: level = 'x'"),
        ({"level": [True], "response": [0]}, "level = 'true'"),
        ({"level": [1], "response": [0.5]}, "response = '0.5'"),
        ({"level": [[1]], "response": [0]}, "level = '[1]'"),
        ({"level": [1, 2], "response": [0]}, "'response' has 1 values but 'level' has 2"),
        ({"level": 1, "response": 0}, "not a column"),
        ([1, 2], "a list is not a table"),
    ],
)
def test_refusals_in_memory(data, message):
    with pytest.raises(InputError, match=re.escape(message)):
        cab.Campaign.create(ONE_SHOT, data)


def test_a_kept_column_of_two_types_becomes_text():
    campaign = cab.Campaign.create(ONE_SHOT, TWO_TESTS | {"serial": [1, 2]})
    assert campaign.table["serial"].to_pylist() == [1, 2]
    assert campaign.record(level=1, response=0, serial="03").table["serial"].to_pylist() == ["1", "2", "03"]


class WordySpec(Spec):
    """The kinds of column that a one-shot table does not have."""

    def method(self):
        return "none"

    def parameter_names(self):
        return ()

    def model_columns(self):
        return (
            Column("status", "word", words=("failed", "right")),
            Column("mode", "text", required=False, default="any"),
            Column("upper", "number", required=False),
        )

    def row_rules(self, rows):
        yield from ()


def test_words_texts_and_empty_numbers():
    spec = WordySpec(model="wordy", codes={"status": {"failed": 1, "right": 0}})
    first = read_tests({"status": ["1", " Right"], "upper": [None, 2]}, spec).table
    table = append(first, read_test({"status": 0, "mode": "007"}, spec), spec)
    expected = {
        "status": ["failed", "right", "right"],
        "mode": ["any", "any", "007"],
        "upper": [None, 2, None],
    }
    assert table.to_pydict() == expected
    rows = checked_rows(spec, table, Origin("t"))
    assert list(rows["mode"]) == expected["mode"]
    np.testing.assert_array_equal(rows["upper"], [np.nan, 2, np.nan])
    with pytest.raises(InputError, match="row 1: status = 'left': it must be one of failed, right"):
        checked_rows(spec, pa.table({"status": ["left"]}), Origin("t"))


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text('a0 é,"\n\r', min_size=1)))
)
def test_csv_keeps_every_bit_and_letter(rows):
    table = {
        "level": [row[0] for row in rows],
        "response": [1] * len(rows),
        "x": ["a" + row[1] for row in rows],
    }
    assert read(to_csv(cab.Campaign.create(ONE_SHOT, table).table)) == table


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.none() | st.integers(-9, 9)), st.integers(0, 20), st.sampled_from([pa.int8(), pa.float64()])
)
def test_buffers_are_read_as_arrow_reads_them(values, cut, arrow_type):
    array = pa.array(values, arrow_type)
    column = pa.chunked_array([array[cut:], array[:cut]])
    np.testing.assert_array_equal(to_floats(column), np.array(column.to_pylist(), dtype=float))


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(st.lists(st.lists(st.none() | st.sampled_from(["a", "b", "", "é"]))))
def test_texts_are_read_across_chunks(chunks):
    column = pa.chunked_array(chunks, pa.string())[1:]
    assert to_texts(column).tolist() == column.to_pylist()
