"""Tables as people save them give the same tests; what a file does not settle is refused, with the remedy."""

import ast
import io
import re
import zipfile
from pathlib import Path

import pytest
import xlsxwriter
import xlwt
from odf import opendocument, text
from odf import table as ods
from pyarrow import csv as arrow_csv

import cab
from cab.tables import size
from cab_shared.errors import InputError
from tests.reference import cases

ONE_SHOT = {"model": "one-shot"}
LIFE = {"model": "life"}
CURVE = {"model": "curve", "formula": "a + b*t"}
GROWTH = {"model": "growth"}
HEATED = LIFE | {"factor": [{"column": "temperature", "law": "arrhenius", "reference": 25}]}
SHOTS = {"level": [1.5, 1200.25], "response": [0, 1]}
LIVES = {"time": [10, 20], "status": ["failed", "right"]}


def read(content, spec=ONE_SHOT):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return cab.Campaign.create(spec, "t.csv").table.to_pydict()


def refusal(content, spec=ONE_SHOT):
    with pytest.raises(InputError) as caught:
        read(content, spec)
    return str(caught.value)


def remedies(content, spec=ONE_SHOT):
    """What the table reads as, with each of the remedies in its refusal pasted in the spec."""
    offered = re.findall(r"(?:^    .*\n)+", refusal(content, spec), re.MULTILINE)
    return [read(content, spec | ast.literal_eval(f"{{{lines}}}")) for lines in offered]


@pytest.mark.parametrize(
    "content",
    [
        "Niveau (V);Résultat\n1,5;échec\n1 200,25;Succès\n".encode("cp1252"),
        "Niveau\tRéponse\r\n1,5\tnon\r\n1\u202f200,25\toui\r\n".encode("utf-16"),
        "level\tresponse\n1.5\t0\n1200.25\t1\n".encode("utf-16-be"),
        'Stimulus [kV],Go/No-go\n1.5,NO GO\n"1,200.25",Go\n',
        "sep=;\nlevel;response\n1,5;0,0\n1.200,25;1,0\n",
        "level|result\n1.5|O\n1'200.25|X\n",
        "level   response\n  1.5   N\n1200.25 O\n",
        "Cutter tests, lot 12;;\nLevel;5 A\n\n;Dose;Outcome\n;(mA);-\n; 1,5 ;FAUX\n ; ; \n;1200,25;VRAI\n\n",
        'level, response\n"1,5", "failure"\n"1200,25", "success"\n',
        "Load,Result\n1.5,survived\n1200.25,failed\n",
        'level,"Response (0 = go, 1 = no-go)"\n1.5,1\n1200.25,0\n',
        "level,response\n-,-\n1.5,0\n1200.25,1\n",
        "level,response,\n1.5,0\n1200.25,1,,\n\x1a",
    ],
)
def test_shots(content):
    assert read(content) == SHOTS


@pytest.mark.parametrize(
    "content",
    [
        "Hours,State\n10,F\n20,S\n",
        "Durée (h);État\n10;Défaillance\n20;censuré\n",
        "time_h,Censor\n10,F\n20,C\n",
        "Cycles to failure,Failed\n10,1\n20,0\n",
        "time,Censored\n10,no\n20,yes\n",
        "time,Status (0 = failed / 1 = suspended)\n10,0\n20,1\n",
    ],
)
def test_lives(content):
    assert read(content, LIFE) == LIVES


def test_a_formulas_variable_is_found_under_its_unit():
    assert read("t (h);Mesure (mm)\n1;2,5\n", CURVE) == {"t": [1], "response": [2.5]}


@pytest.mark.parametrize("headings", ["level,trials,responses", "Niveau,N,Succès", "level,count,responses"])
def test_grouped_shots(headings):
    assert read(f"{headings},lot\n1,5,0,a\n2,5,2,b\n3,0,0,c\n4,5,5,d\n") == {
        "level": [1, 2, 2, 4],
        "response": [0, 0, 1, 1],
        "count": [5, 3, 2, 5],
        "lot": ["a", "b", "b", "d"],
    }


def test_tallies_of_both_outcomes():
    assert read("level,Go,No-go\n2,1,3\n") == {"level": [2, 2], "response": [0, 1], "count": [3, 1]}


def test_minitab():
    assert read("Start\tEnd\tFrequency\n*\t10\t2\n10\t20\t0\n25\t25\t1\n30\t*\t7\n", LIFE) == {
        "time": [10, 10, 25, 30],
        "status": ["left", "interval", "failed", "right"],
        "time_upper": [None, 20, None, None],
        "count": [2, 0, 1, 7],
    }


def test_reliasoft():
    headings = "Number in State,Last Inspected,State F or S,State End Time"
    assert read(f"{headings}\n2,10,F,20\n1,25,F,25\n7,25,S,30\n", LIFE) == {
        "time": [10, 25, 30],
        "status": ["interval", "failed", "right"],
        "time_upper": [20, None, None],
        "count": [2, 1, 7],
    }
    assert read("Number in Group,State F or S,Time to F or S\n3,S,5\n", LIFE)["status"] == ["right"]


@pytest.mark.parametrize("heading", ["status", "Censored", "État"])
def test_0_and_1_in_a_status_are_never_guessed(heading):
    both = remedies(f"time,{heading}\n10,1\n20,0\n", LIFE)
    assert [table["status"] for table in both] == [["failed", "right"], ["right", "failed"]]


@pytest.mark.parametrize(
    ("content", "spec", "column", "readings"),
    [
        ('level,response\n"1,234",0\n900,1\n', ONE_SHOT, "level", [[1.234, 900], [1234, 900]]),
        ("level;response\n1,234;0\n900;1\n", ONE_SHOT, "level", [[1.234, 900], [1234, 900]]),
        ("Niveau;Réponse\n1.234;0\n900;1\n", ONE_SHOT, "level", [[1.234, 900], [1234, 900]]),
        ("t;response\n1.234;0,5\n", CURVE, "t", [[1.234], [1234]]),
        ("level,response\n1,S\n2,F\n", ONE_SHOT, "response", [[1, 0], [0, 1]]),
        ("level,response\n1,pass\n2,fail\n", ONE_SHOT, "response", [[1, 0], [0, 1]]),
        ("level,response\n1,O\n", ONE_SHOT, "response", [[1], [0]]),
        ("time,status\n1,S\n2,C\n", LIFE, "status", [["failed", "right"], ["right", "failed"]]),
        ("level,Result,Trials\n1,1,5\n", ONE_SHOT, "response", [[0, 1], [1], [1]]),
        ("time,status,N\n1,F,5\n2,F,3\n", LIFE, "count", [[5, 3], None]),
        ("time,status,mode\n1,F,wear\n2,F,Wear.\n3,F,x\n", LIFE, "mode", [["wear", "wear", "x"]]),
        ("Start,End\n1,5\n", LIFE, "status", [["interval"]]),
        ("Voltage,Current,response\n1,2,0\n", ONE_SHOT, "level", [[1]]),
        ("1,0\nlevel,response\n2,1\n", ONE_SHOT, "level", [[2]]),
        ("part,t,response\na,1,2\nb,3,4\nMean,2,3\n", CURVE, "t", [[1, 3]]),
        ("level,response\n1,0\n\nSigned: J. D.\n", ONE_SHOT, "level", [[1]]),
        ("level,response,x\n1,0,zkouška dobře\n".encode("cp1250"), ONE_SHOT, "x", [["zkouška dobře"]]),
    ],
)
def test_each_remedy_gives_the_reading_that_it_promises(content, spec, column, readings):
    assert [table.get(column) for table in remedies(content, spec)] == readings


def test_other_numbers_settle_a_doubtful_one():
    assert read("level;response\n1,234;0\n0,5;1\n")["level"] == [1.234, 0.5]
    assert read("t;response\n1,234;2,5\n", CURVE)["t"] == [1.234]
    assert read('level,response\n"1,234",0\n"1,234,567",1\n')["level"] == [1234, 1234567]
    assert "two numbers" in refusal("level;response;remark\n1,234;0;2,5\n")


def test_a_spec_for_decimal_commas_does_not_misread_an_export():
    spec = ONE_SHOT | {"table": {"decimal": ","}}
    assert read("level,response\n1.234,0\n0.5,1\n", spec)["level"] == [1.234, 0.5]
    assert "two numbers" in refusal("level,response\n1.234,0\n", spec)


@pytest.mark.parametrize(
    ("content", "spec", "message"),
    [
        ("Title\n\nlevel;response\n1,5;0\n\n2 V;1\n", ONE_SHOT, "row 6: level = '2 V'"),
        ("level;response\n1,5;0\n2,5;0\n3.5;1\n", ONE_SHOT, "row 4: level = '3.5': the column mixes"),
        ("level;response\n12 34;0\n", ONE_SHOT, "row 2: level = '12 34'"),
        ("t,response,remark\n1,5,3\n2,4\n", CURVE, "row 3: '2,4' has 2 cells"),
        ("level,trials,responses\n1,5,6\n", ONE_SHOT, "row 2: responses = 6: it is more than"),
        ("level,Result,Qty\n1,1,5\n2,2,5\n", ONE_SHOT, "row 3: Result = '2'"),
        ("level,response,count\n1,3,5\n", ONE_SHOT, "row 2: response = '3'"),
        ("Start,End\n*,*\n", LIFE, "row 2: Start is empty"),
        ("Start,End\n1,*\n9,5\n", LIFE, "row 3: End = 5: the interval is reversed"),
        ("time,status,Temp (°F)\n1,F,212\n", HEATED, "'unit': 'F'"),
        ("time,status,temperature_K\n1,F,373\n", HEATED, "'unit': 'K'"),
        ("time,status,Oven °F\n1,F,212\n", HEATED | {"columns": {"temperature": "Oven °F"}}, "'unit': 'F'"),
        ("time,status,temperature\nh,,degF\n1,F,212\n", HEATED, "'unit': 'F'"),
        ("Time (h),status,Entry (days)\n9,F,1\n", LIFE, "differ in unit"),
        ("Current (mA),response\n1,0\n", ONE_SHOT | {"columns": {"level": "Current (A)"}}, "no column"),
        ("level,response\n1,go\n", ONE_SHOT | {"codes": {"response": {"1": "X"}}}, "none of the codes"),
    ],
)
def test_refusals(content, spec, message):
    assert message in refusal(content, spec)


def test_the_spec_wins_over_any_recognition():
    spec = ONE_SHOT | {"columns": {"level": "Energy"}, "codes": {"response": {"0": "go", "1": "no-go"}}}
    assert read("Stimulus,Energy,Result\n1,2,go\n", spec) == {
        "level": [2],
        "response": [0],
        "Stimulus": ["1"],
    }
    assert read("time\n5\n", LIFE | {"table": {"fill": {"status": "failed"}}})["status"] == ["failed"]


def test_columns_that_only_look_like_counts_are_left_alone():
    assert "count" not in read("time,status,Frequency (Hz)\n1,F,50\n", LIFE)
    assert "count" not in read("level,response,failures\n1,1,2\n")
    assert "count" not in read("N,level,response\n1,1,0\n2,2,1\n3,3,0\n4,4,1\n")


def test_a_campaign_keeps_to_its_unit(cli, refused):
    for name, heading in (("a", "Current (A)"), ("b", "Level [amps]"), ("c", "Current (mA)")):
        Path(f"{name}.csv").write_text(f"{heading},response\n2,1\n")
    cli("new c.arrow --spec spec.toml --data a.csv")
    for line in (
        "record c.arrow level=1 response=0",
        "update c.arrow --spec spec.toml",
        "record c.arrow --data b.csv",
    ):
        cli(line)
    assert "level in 'mA', and the campaign in 'A'" in refused("record c.arrow --data c.csv")


@pytest.mark.parametrize(
    ("heading", "cells", "events"),
    [
        ("event", [1, 0], [1, 0]),
        ("Événement", ["panne", "fin"], [1, 0]),
        ("State", ["F", "E"], [1, 0]),
        ("Censored", ["yes", "no"], [0, 1]),
        ("Censored", [1, 0], None),
        ("Status", [1, 0], None),
        ("Event", ["S", "F", "E"], None),
    ],
)
def test_events_of_repairable_systems(heading, cells, events):
    data = {"Système": ["a"] * len(cells), "Cumulative hours": range(1, len(cells) + 1), heading: cells}
    if events:
        assert cab.Campaign.create(GROWTH, data).table["event"].to_pylist() == events
    else:
        with pytest.raises(InputError, match=r"codes.*event"):
            cab.Campaign.create(GROWTH, data)


def test_commands_say_how_a_table_was_understood_and_python_does_not(cli, capsys):
    Path("life.toml").write_bytes('model = "life"'.encode("utf-16"))
    Path("t.csv").write_bytes("Essai 4\nDurée;État;Effectif\n1,5;F;2\n2;F;1\n3;S;9\n".encode("cp1252"))
    note = (
        "note: read t.csv: semicolons between cells; Windows-1252; headings in row 2; decimal commas\n"
        "  columns: time = 'Durée', status = 'État', count = 'Effectif'\n"
        "  status: 'F' is failed, 'S' is right\n"
        "  3 rows: 3 failures, 9 suspensions\n"
    )
    for line in ("new c.arrow --spec life.toml", "record c.arrow", "submit fit life.toml --engine inline"):
        assert cli(f"{line} --data t.csv").err.startswith(note)
    cab.Campaign.create("life.toml", "t.csv")
    assert capsys.readouterr() == ("", "")


def test_a_doubtful_point_under_our_own_heading_is_read_as_ours_with_a_warning(cli):
    Path("t.csv").write_text("level;response\n1.200;0\n")
    assert "if it is 1200" in cli("new c.arrow --spec spec.toml --data t.csv").err
    assert cab.Campaign.load("c.arrow").rows["level"][0] == 1.2


def as_xlsx(sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return content.getvalue()


def as_xls(sheets):
    content, book = io.BytesIO(), xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                sheet.write(number, place, cell)
    book.save(content)
    return content.getvalue()


def as_ods(sheets, repeats=1):
    content, book = io.BytesIO(), opendocument.OpenDocumentSpreadsheet()
    for title, rows in sheets.items():
        book.spreadsheet.addElement(sheet := ods.Table(name=title))
        for row in rows:
            sheet.addElement(line := ods.TableRow(numberrowsrepeated=repeats))
            for value in row or [None]:
                kind = (
                    {"valuetype": "string"}
                    if isinstance(value, str)
                    else {"valuetype": "float", "value": value}
                )
                line.addElement(
                    cell := ods.TableCell(
                        **(kind if value is not None else {}), numbercolumnsrepeated=repeats
                    )
                )
                if isinstance(value, str):
                    cell.addElement(text.P(text=value))
    book.write(content)
    return content.getvalue()


@pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])
def test_workbooks(save):
    rows = [[], [None, "Lot 12"], [None, "Niveau (V)", "Résultat", "serial"], [None, 1.234, 0, 7], []]
    rows += [[None, "2,5", "go", "007"]]
    tests = {"level": [1.234, 2.5], "response": [0, 1], "serial": ["7", "007"]}
    assert read(save({"Notes": [["Read me"]], "Empty": [], "Tirs": rows})) == tests
    two = save({"Lot 1": rows, "Lot 2": rows[:4]})
    assert remedies(two) == [tests]
    assert read(two, ONE_SHOT | {"table": {"sheet": 2}})["level"] == [1.234]
    assert "did you mean 'Lot 2'" in refusal(two, ONE_SHOT | {"table": {"sheet": "Lot  2"}})
    assert "sheet 'Tirs', row 7: Niveau (V) = 'n/a'" in refusal(save({"Tirs": [*rows, [None, "n/a", 1]]}))


def test_a_failed_formula_is_not_an_empty_count():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["level", "response", "count"])
        sheet.write_row(1, 0, [1, 0])
        sheet.write_formula(1, 2, "=1/0", None, "#DIV/0!")
    assert "row 2: count is empty: it may be a failed formula" in refusal(content.getvalue())


def test_what_is_too_large_is_refused_before_it_is_read(monkeypatch):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "level")
        sheet.write("XFD1048576", "stray")
    assert "stray cell" in refusal(content.getvalue())
    assert "stray cell" in refusal(as_ods({"a": [[1]]}, repeats=16_000))

    with Path("huge.csv").open("wb") as file:
        file.truncate(size.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 512 MiB"):
        cab.Campaign.create(ONE_SHOT, "huge.csv")

    monkeypatch.setattr(size, "MAX_BYTES", 2**20)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**21))
    assert "unpacked, is larger than" in refusal(content.getvalue())


def readable(case):
    return case.get("data") and not re.search("data row", str(case["expected"]) + case.get("refusal", ""))


@pytest.mark.parametrize(
    "case",
    [
        case
        for folder in ("one-shot", "life", "life-traps", "curve", "growth")
        for case in cases(folder, keep=readable)
    ],
)
def test_reference_tables_are_read_as_they_stand(case):
    table = cab.Campaign.create(case["spec"], case["data"]).table
    types = dict(zip(table.column_names, table.schema.types, strict=True))
    plain = arrow_csv.read_csv(
        case["data"], convert_options=arrow_csv.ConvertOptions(column_types=types, strings_can_be_null=True)
    )
    assert table.to_pydict() == plain.to_pydict()
