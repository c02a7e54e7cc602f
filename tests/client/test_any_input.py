"""Any table, and any spec, gives a campaign or one of our own errors. The draws are seeded."""

import copy
import io
import random
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import cab
from cab_shared.errors import InputError
from cab_shared.spec import parse_spec
from cab_shared.spec.table import TableSettings

TEMPLATES = sorted((Path(cab.__file__).parent / "templates").glob("*.toml"))
HEATED = {"model": "life", "factor": [{"column": "temperature", "law": "arrhenius", "reference": 25}]}
SAMPLES = [
    ({"model": "one-shot"}, "level,response,count|1.5,0,1|2,1,3|2.5,go,2"),
    ({"model": "one-shot"}, "Niveau (V),trials,responses|1,5,0|2,5,2|3,5,5"),
    ({"model": "life"}, "Start,End,Frequency|*,10,2|10,20,1|30,*,7"),
    ({"model": "life"}, "Number in State,Last Inspected,State F or S,State End Time|2,10,F,20|7,25,S,30"),
    (HEATED, "time,status,Temp (°C),mode,entry|10,failed,80,wear,1|20,right,60,,0"),
    ({"model": "growth"}, "Système,Cumulative hours,State,version|a,1.5,F,1|a,9,E,2|b,4,F,1"),
    ({"model": "curve", "formula": "a*exp(-b*t)"}, "t (h),response,remark|1,2.5,x|2,1.5,y"),
]
# fmt: off
ODD_CELLS = [
    "*", "-", "0", "1", "-1", "1,5", "1,234", "1.234", "1.234,5", "1 234", "1e999", "nan", "inf", "9e99", "²",
    "٣", "9" * 400, "F", "S", "O", "X", "oui", "(", "[]", "h", "°F", "(0=go)", "Total", "status (1=?)",
    "level", "response", "count", "time", "status", "Censored", "N", "a", "t", "t_h", "mode", "upper",
    ",", ".", "+", "", " ", '"', '"a\nb"', "\x00", "\ufeff", "\r",
]
ODD_VALUES = [
    0, -1, 1, 2, 0.5, 1e300, 1e-300, 10**30, float("nan"), True, None, "", "x", "level", "*", ",", "\ud800",
    [], [1], [2, 1], [1, 2], ["a"], [[1]], [{}], {}, {"a": 1}, {"level": "x"}, {"response": 2},
]
# fmt: on
ROUNDS = 100


def stands_or_is_refused(spec, data=None):
    with suppress(InputError):
        campaign = cab.Campaign.create(spec, data)
        # Reading it back checks every row again.
        assert cab.Campaign.from_bytes(campaign.to_bytes()).table.equals(campaign.table)
        return True
    return False


def spoiled(sample, draw):
    rows = [line.split(",") for line in sample.split("|")]
    for _ in range(draw.randint(0, 3)):
        row, kind = draw.choice(rows), draw.random()
        if kind < 0.7 and row:
            row[draw.randrange(len(row))] = draw.choice(ODD_CELLS)
        elif kind < 0.8:
            row[-1:] = draw.choices(ODD_CELLS, k=draw.choice([0, 2]))
        elif kind < 0.85:
            rows = rows[:1]
        else:
            rows.insert(draw.randint(0, len(rows)), draw.choices(ODD_CELLS, k=draw.randint(0, 4)))
    return rows


def as_workbook(rows):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, [cell if cell not in ("1e999", "9" * 400) else "" for cell in row])
    return content.getvalue()


@pytest.mark.parametrize(("spec", "sample"), SAMPLES)
def test_spoiled_tables(spec, sample):
    draw, outcomes = random.Random(sample), set()
    for _ in range(ROUNDS):
        rows = spoiled(sample, draw)
        text = "\n".join(map(draw.choice(",;\t| ").join, rows))
        encoding = draw.choice(["utf-8", "utf-16", "cp1252"])
        content = bytearray(as_workbook(rows) if draw.random() < 0.15 else text.encode(encoding, "replace"))
        if content and draw.random() < 0.15:
            content[draw.randrange(len(content))] = draw.randrange(256)
        Path("t").write_bytes(content)
        table = draw.choice(
            [{}, {}, {}, {"decimal": ","}, {"thousands": "."}, {"header_row": 2}, {"last_row": 2}]
        )
        outcomes.add(stands_or_is_refused(spec | {"table": table}, "t"))
    assert outcomes == {True, False}


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(
    st.sampled_from([b"", b"level,response\n", b"\xff\xfe", b"PAR1", b"ARROW1", b"\xd0\xcf\x11\xe0"]),
    st.binary(),
)
def test_any_bytes(start, rest):
    Path("t").write_bytes(start + rest)
    stands_or_is_refused({"model": "one-shot"}, "t")
    assert not stands_or_is_refused("t")


def places(value):
    for key in range(len(value)) if isinstance(value, list) else value:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@pytest.mark.parametrize("template", TEMPLATES, ids=lambda path: path.stem)
def test_spoiled_specs(template):
    draw, outcomes = random.Random(template.stem), set()
    sound = tomllib.loads(template.read_text(encoding="utf-8")) | {"table": {}}
    keys = list(type(parse_spec(sound)).model_fields)
    for _ in range(ROUNDS):
        spec = copy.deepcopy(sound)
        absent = [(spec, draw.choice(keys)), (spec["table"], draw.choice(list(TableSettings.model_fields)))]
        for holder, key in draw.sample([*places(spec), *absent * 4], draw.randint(1, 2)):
            holder[key] = copy.deepcopy(draw.choice(ODD_VALUES))
        outcomes.add(stands_or_is_refused(spec))
        stands_or_is_refused(spec, "tests.csv")
    assert outcomes == {True, False}
