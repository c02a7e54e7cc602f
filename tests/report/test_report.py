"""`cab report`, from the command line to the browser."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest

import cab
from cab.__main__ import run
from cab.report.page import page
from cab_shared import VERSION
from cab_shared.result import Result
from tests.isolation import isolated
from tests.report.cases import HOSTILE, case

FORMATS = Path(__file__).parents[1] / "formats"
LINE = 'model = "curve"\nformula = "a + b*x"\n'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CAB_FARM", raising=False)
    Path("spec.toml").write_text(LINE)
    Path("tests.csv").write_text("x,response\n0,1.1\n1,2.9\n2,5.2\n3,6.8\n")
    cab.Campaign.create("spec.toml", "tests.csv").save("c.arrow")


def cli(line, status=0):
    with pytest.raises(SystemExit) as stop:
        run([*shlex.split(line), "--engine", "inline"])
    assert stop.value.code == status


def written(name="report.html"):
    return Page(Path(name).read_text("utf-8"))


def test_a_spec_a_campaign_and_a_result_give_the_same_bytes():
    cli("report spec.toml --data tests.csv --out a.html --seed 7")
    cli("report c.arrow --out b.html --seed 7")
    cli("submit fit c.arrow --out result.arrow --seed 7")
    # Another process, with no worker to import, and settings of the user's own for matplotlib.
    Path("matplotlibrc").write_text("text.usetex: True\nfont.size: 30\n")
    thin = "import sys; sys.modules.update(dict.fromkeys(['cab_worker', 'scipy', 'ray']))"
    program = f"{thin}; from cab.__main__ import main; main()"
    subprocess.run([sys.executable, "-c", program, "report", "result.arrow"], check=True)
    assert Path("a.html").read_bytes() == Path("b.html").read_bytes() == Path("report.html").read_bytes()
    report = written()
    assert report.tags.count("svg") == 3
    assert all(text in report.text for text in ("seed 7", f"Caboum {VERSION}", LINE, "1.940", "6.8"))


def test_a_job_that_only_prints_loads_no_plot():
    program = (
        "import atexit, sys; from cab.__main__ import main; atexit.register(lambda: print("
        "[name for name in sys.modules if 'plots' in name or 'matplotlib' in name])); main()"
    )
    command = [sys.executable, "-c", program, "submit", "fit", "c.arrow", "--engine", "inline"]
    assert subprocess.run(command, check=True, capture_output=True, text=True).stdout.endswith("[]\n")


def test_the_plan_comes_with_the_fit_where_the_spec_has_one():
    Path("spec.toml").write_text(LINE + '[plan]\nbatch = 1\n[[factor]]\ncolumn = "x"\nrange = [0, 10]\n')
    cli("report spec.toml --data tests.csv --title 'Lot <12>'")
    text = written().text
    assert text.index("Lot <12>") < text.index("Next test: x = 10") < text.index("Warnings")
    assert text.count("residual_sum_of_squares") == text.count("The planning criterion along x") == 1


def test_a_plan_that_cannot_be_made_leaves_the_fit(capsys):
    Path("spec.toml").write_text(LINE + "[plan]\nbatch = 1\n")
    cli("report spec.toml --data tests.csv")
    assert "No plan is given: a plan needs to know where 'x' may go" in written().text
    assert "warning: No plan" in capsys.readouterr().err


def test_no_estimate_and_no_plan_is_no_report():
    cli("report spec.toml", status=3)
    assert not Path("report.html").exists()


def test_a_result_without_figures_gives_a_report_and_can_be_run_again():
    shutil.copy(FORMATS / "v1/result.arrow", "old.arrow")
    job = Result.load("old.arrow").document["job"]
    cli("report old.arrow")
    assert f"saved without plots. Add --job {job}" in written().text
    assert "sigma" in written().text
    cli(f"report old.arrow --job {job}")
    assert "svg" in written().tags


@pytest.mark.parametrize(
    "out", ["c.arrow", "result.arrow", "tests.csv", "link.html", "mine.html", ".", "no/r.html"]
)
def test_only_a_report_is_overwritten(out, capsys):
    case("curve").save("result.arrow")
    Path("link.html").symlink_to("c.arrow")
    Path("mine.html").write_text("<!DOCTYPE html>\n<p>My notes")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    cli(f"report c.arrow --out {out}", status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    assert out in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.arrow", "cannot read missing.arrow"),
        ("tests.csv", "not an Arrow file"),
        ("cut.arrow", "is damaged"),
        ("result.arrow --seed 3", "add --job"),
        ("result.arrow --data tests.csv", "holds its tests"),
        ("c.arrow --seed -1", "seed"),
    ],
)
def test_bad_input_is_named(line, cause, capsys):
    case("curve").save("result.arrow")
    Path("cut.arrow").write_bytes(Path("result.arrow").read_bytes()[:-50])
    cli(f"report {line}", status=2)
    assert cause in capsys.readouterr().err


def test_users_text_stays_text_and_nothing_is_fetched():
    report = Page(page([case("life-named")], HOSTILE))
    assert not {"script", "img", "link", "iframe", "a", "image"} & set(report.tags)
    assert report.text.count(HOSTILE) > 36
    assert all(value.startswith("#") for name, value in report.attributes if name.endswith(("href", "src")))
    assert any("default-src 'none'" in value for _, value in report.attributes)
    ids = [value for name, value in report.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    assert [each for each in ids if each.isalpha()] == [
        "answer",
        "warnings",
        "assumptions",
        "details",
        "plots",
        "data",
        "spec",
    ]


def programme(**changes):
    spec = tomllib.loads((Path(cab.__file__).parent / "templates" / "growth-programme.toml").read_text())
    return cab.Campaign.create(spec | {key: spec.get(key, {}) | own for key, own in changes.items()})


def test_a_programme_is_filed_as_the_answer():
    result = cab.plan(
        programme(plan={"confirmations": 2000, "engines": [8, 9], "tests_per_engine": [24, 25]}),
        engine="inline",
    )
    text = Page(page([result])).text
    assert text.index("Answer") < text.index(result.next_tests[0]["policy"]) < text.index("Warnings")


def test_a_parameter_that_only_some_methods_have_is_plotted():
    campaign = programme(evaluate={"campaigns": 20, "methods": ["paw", "crow-amsaa-multi"]})
    figures = {each["name"]: each for each in cab.evaluate(campaign, engine="inline").figures}
    assert [each["y"] != [] for each in figures["error.theta"]["layers"] if each["kind"] == "line"] == [
        True,
        False,
    ]


def test_a_long_table_is_cut_and_says_so():
    table = {"x": list(range(600)), "response": [1.0] * 600} | {
        f"note {n}": ["é" * 300] * 600 for n in range(12)
    }
    campaign = cab.Campaign.create("spec.toml", table)
    text = Page(page([replace(case("curve"), details={}, campaign=campaign)])).text
    assert "600 tests; only the first 500 rows are shown; 2 unused columns left out; cells are cut" in text


def test_a_figure_from_a_later_release_spoils_no_other():
    details = json.loads(json.dumps(case("curve").details))
    details["figures"][0]["layers"][0]["kind"] = "violin"
    report = Page(page([replace(case("curve"), details=details)]))
    assert (report.tags.count("svg"), report.text.count("could not be drawn")) == (2, 1)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_prints_it_and_asks_for_nothing(tmp_path):
    Path("report.html").write_text(page([case("life-named")]), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --enable-logging=stderr --print-to-pdf=report.pdf"
    command = isolated("chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}")
    # Chromium's sandbox does not start for root, which anybody is in a namespace of their own.
    command += ["--no-sandbox"] * (os.geteuid() == 0 or command[0] == "unshare")
    done = subprocess.run([*command, (tmp_path / "report.html").as_uri()], capture_output=True, timeout=120)
    assert Path("report.pdf").read_bytes().startswith(b"%PDF")
    # The page's policy would log any request, as the console would any fault in a drawing.
    assert b"source: file:" not in done.stderr
