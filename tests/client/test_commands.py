"""The commands that make, change and write out a campaign."""

import csv
import json
import tomllib
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet
from typer.main import get_command

import cab
from cab.commands import app
from cab_shared import VERSION

ROOT = Path(__file__).parents[2]


def stored(path="c.arrow"):
    return pa.ipc.open_file(Path(path).read_bytes()).read_all()


def rewrite_header(path, **changes):
    table = stored(path)
    header = {**json.loads(table.schema.metadata[b"caboum"]), **changes}
    write_arrow(path, table.replace_schema_metadata({"caboum": json.dumps(header)}))


def write_arrow(path, table):
    with pa.ipc.new_file(str(path), table.schema) as file:
        file.write_table(table)


def command_lines(command, line=""):
    yield line
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_lines(inner, f"{line} {name}")


@pytest.mark.parametrize("line", list(command_lines(get_command(app))))
def test_every_help_has_an_example(cli, line):
    assert f"cab{line} " in cli(f"{line} --help").out.partition("Example:")[2]


def test_version_is_the_distributions(cli):
    assert cli("--version").out == f"cab {VERSION}\n"
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == VERSION


def test_every_template_makes_a_campaign(cli):
    listed = dict(line.split(maxsplit=1) for line in cli("template").out.splitlines())
    assert "one-shot" in listed
    for name, summary in listed.items():
        text = cli(f"template {name}").out
        assert text.startswith(f"# {summary}\n")
        assert cab.Campaign.create(tomllib.loads(text)).table.num_rows == 0


def test_unknown_template(refused):
    assert "did you mean 'one-shot'?" in refused("template oneshot")


def test_any_arrow_tool_reads_the_rows_and_the_spec(campaign):
    table = stored()
    assert table.to_pydict() == {
        "level": [3, 7, 4.5, 5.5],
        "response": [0, 1, 1, 0],
        "serial": ["007", "008", "009", "010"],
    }
    header = json.loads(table.schema.metadata[b"caboum"])
    assert (header["format_version"], header["spec"]) == (2, tomllib.loads(Path("spec.toml").read_text()))


def test_new_overwrites_only_when_forced(campaign, cli, refused):
    assert "--force" in refused("new c.arrow --spec spec.toml")
    cli("new c.arrow --spec spec.toml --force")
    assert stored().num_rows == 0


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (
            b'model = "one-shot"\nconfidance = 0.9',
            "bad.toml: unknown key 'confidance'; did you mean 'confidence'?",
        ),
        (b'model = "one-shot"\nlaw = normal', "line 2"),
        (b'model = "one-shot"\nconfidence = nan', "confidence = nan"),
        (b'model = "one-shot"\nlaw = 2026-01-01', "bad.toml"),
        (b'model = "one-shot" # \xe9', "UTF-8"),
        (b'model = "one-shot"\n[codes.response]\ngo = 1', "codes.response.go"),
        (b'model = "one-shot"\n[codes.response]\n1 = "x"\n0 = "X"', "two meanings"),
    ],
)
@pytest.mark.parametrize("command", ["new d.arrow --spec", "update c.arrow --spec", "submit plan"])
def test_bad_spec(campaign, refused, command, spec, message):
    Path("bad.toml").write_bytes(spec)
    assert message in refused(f"{command} bad.toml")


def test_record_adds_columns_as_they_come(campaign, cli):
    outcome = cli("record c.arrow response=1 level=-4.2 count=3 'remark=a=b, [red]c'")
    assert "7 tests in 5 rows" in outcome.out
    assert "not used by the model: remark\n" in outcome.err
    assert stored().slice(3).to_pylist() == [
        {"level": 5.5, "response": 0, "count": 1, "serial": "010", "remark": None},
        {"level": -4.2, "response": 1, "count": 3, "serial": None, "remark": "a=b, [red]c"},
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("level=4 response=2", "response = '2': it must be 0 or 1"),
        ("level=nan response=1", "level = 'NaN'"),
        ("level=1e999 response=1", "level = inf"),
        ("level=4,200 response=1", "level = '4,200': it can be two numbers"),
        ("level= response=1", "level is empty"),
        ("level=4", "'response' is missing"),
        ("levle=4 response=1", "add level=VALUE in place of 'levle'"),
        ("level=4 response=1 cont=3", "did you mean 'count'?"),
        ("level=4 response=1 count=1.5", "count = 1.5"),
        ("level=4 response=1 count=-1", "count = -1"),
        ("level=4 level=5 response=1", "given twice"),
        ("level=4 response=1 remark=\udce9", "not UTF-8"),
        ("4.2 1", "NAME=VALUE"),
        ("", "either one test"),
        ("level=4 response=1 --data tests.csv", "either one test"),
        ("--data absent.csv", "absent.csv"),
    ],
)
def test_bad_record(campaign, refused, arguments, message):
    assert message in refused(f"record c.arrow {arguments}")


def test_undo_takes_back_whole_records_then_single_rows(campaign, cli, refused):
    before = stored()
    Path("more.csv").write_text("level,response,remark\n1,0,é\n2,0,\n")
    cli("record c.arrow --data more.csv")
    cli("record c.arrow level=0.1234567890123 response=1 'remark=two words'")
    assert cli("undo c.arrow").out == "level=0.1234567890123 response=1 remark='two words'\n"
    assert cli("undo c.arrow").out.splitlines() == ["level,response,serial,remark", "1,0,,é", "2,0,,"]
    assert stored().equals(before, check_metadata=True)
    for left in (3, 2, 1, 0):
        cli("undo c.arrow")
        assert stored().num_rows == left
    assert "nothing to undo" in refused("undo c.arrow")


def test_update_keeps_the_tests_and_their_records(campaign, cli):
    cli("record c.arrow --data tests.csv")
    before = stored()
    Path("new.toml").write_text(Path("spec.toml").read_text().replace("sigma = 1", "sigma = 2"))
    assert "prior.sigma: 1 -> 2" in cli("update c.arrow --spec new.toml").out
    assert stored().equals(before)
    assert cab.Campaign.load(campaign).spec.prior.sigma == 2
    cli("undo c.arrow")
    assert stored().num_rows == 4


def test_update_never_reads_stored_tests_through_new_codes(campaign, cli):
    Path("new.toml").write_text(
        'model = "one-shot"\ncolumns.level = "serial"\ncodes.response = {1 = 0, 0 = 1}'
    )
    before = stored()
    assert "keep their values" in cli("update c.arrow --spec new.toml").err
    assert stored().equals(before)


def test_update_can_put_a_kept_column_to_use(campaign, cli):
    Path("new.toml").write_text('model = "one-shot"\ncolumns.count = "serial"')
    cli("update c.arrow --spec new.toml")
    assert stored()["count"].to_pylist() == [7, 8, 9, 10]


def test_a_log_law_refuses_a_negative_level(campaign, cli, refused):
    Path("log.toml").write_text('model = "one-shot"\nlaw = "lognormal"')
    cli("record c.arrow level=-1 response=0")
    assert "row 5: level = -1: the lognormal law" in refused("update c.arrow --spec log.toml")
    cli("new log.arrow --spec log.toml")
    assert "above 0" in refused("record log.arrow level=-1 response=0")


def test_show_prints_text_as_text(campaign, cli):
    cli("record c.arrow level=1.000000001 response=1 'serial=[bold]x\x1b[2J\ny'")
    out = cli("show c.arrow").out
    assert "  5    1.000000001  1         [bold]x\\x1b[2J\\ny\n" in out
    assert "median = 5" in out


def test_show_says_what_it_leaves_out(cli):
    cab.Campaign.create("spec.toml", {"level": range(1000, 1205), "response": [0] * 205}).save("c.arrow")
    out = cli("show c.arrow").out
    assert ("1004" in out, "1005" in out, "--all" in out) == (False, True, True)
    assert "1000" in cli("show c.arrow --all").out


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.parquet"])
def test_an_export_reads_back_the_same(campaign, cli, name):
    cli("""record c.arrow level=-0.30000000000000004 response=1 count=2 'serial=é, "x"\ny'""")
    cli(f"export c.arrow {name}")
    cli("export c.arrow out.toml")
    cli(f"new d.arrow --spec out.toml --data {name}")
    assert stored("d.arrow").equals(stored(), check_metadata=True)


def test_exported_csv_runs_no_formula(cli):
    texts = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "x;=1", "-40", "a-b"]
    cab.Campaign.create("spec.toml", {"level": [-1] * 9, "response": [0] * 9, "=h": texts}).save("c.arrow")
    cli("export c.arrow out.csv")
    with Path("out.csv").open(newline="") as file:
        levels, _, cells = zip(*csv.reader(file), strict=True)
    assert cells == ("'=h", "'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "'\t'=1", "' =1", "x;'=1", "-40", "a-b")
    assert set(levels[1:]) == {"-1"}
    cli("export c.arrow out.parquet")
    assert parquet.read_table("out.parquet")["=h"].to_pylist() == texts


def test_export_never_replaces_a_campaign(campaign, refused):
    Path("link.csv").symlink_to(campaign)
    assert "left alone" in refused("export c.arrow link.csv")
    assert ".parquet" in refused("export c.arrow c.arrow")


DAMAGES = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-20]),
    "empty": lambda path: path.write_bytes(b""),
    "not an Arrow file": lambda path: path.write_text("level,response\n"),
    "not a Caboum campaign": lambda path: write_arrow(path, stored().replace_schema_metadata()),
    "upgrade Caboum": lambda path: rewrite_header(path, format_version=3),
    "is a result": lambda path: rewrite_header(path, kind="result"),
    "no spec": lambda path: rewrite_header(path, spec=None, format_version=1),
    "does not match the column 'response'": lambda path: write_arrow(
        path, stored().set_column(1, "response", [[0, 2, 1, 0]])
    ),
    "no such file": Path.unlink,
}


@pytest.mark.parametrize("message", DAMAGES)
def test_a_damaged_campaign_is_refused_by_every_command(campaign, refused, message):
    DAMAGES[message](campaign)
    for line in (
        "show c.arrow",
        "undo c.arrow",
        "record c.arrow level=1 response=0",
        "update c.arrow --spec spec.toml",
        "export c.arrow out.csv",
        "submit plan c.arrow",
    ):
        error = refused(line)
        assert "c.arrow" in error
        assert message in error
