"""What the reader doubts reaches whoever reads a result, by whatever way."""

import json
from pathlib import Path

import pytest

import cab
from cab_shared.errors import CaboumWarning

# Between tabs, 3.125 may be three thousand and more.
DOUBTFUL = "Height\tresponse\n3.125\t0\n7.125\t1\n4.125\t1\n5.125\t0\n"
DOUBT = "is read with a decimal point"


@pytest.fixture(autouse=True)
def table(folder):
    Path("doubtful.tsv").write_text(DOUBTFUL)


def doubted(outcome):
    return any(DOUBT in warning["message"] for warning in json.loads(outcome.out)["warnings"])


def test_python_warns_at_the_reading_and_at_each_job():
    with pytest.warns(CaboumWarning, match=DOUBT) as caught:
        cab.Campaign.create("spec.toml", "doubtful.tsv").save("c.arrow")
    assert caught[0].filename == __file__
    with pytest.warns(CaboumWarning, match=DOUBT) as caught:
        result = cab.fit(cab.Campaign.load("c.arrow"), engine="inline")
    assert caught[0].filename == __file__
    assert DOUBT in result.to_dict()["warnings"][0]["message"]


def test_a_command_says_it_once_and_puts_it_in_the_result(cli):
    outcome = cli("submit fit spec.toml --data doubtful.tsv --json --engine inline")
    assert (outcome.err.count(DOUBT), doubted(outcome)) == (1, True)


def test_it_outlives_records_and_updates_and_reaches_the_report(cli):
    cli("new c.arrow --spec spec.toml --data doubtful.tsv")
    cli("record c.arrow level=6 response=1")
    cli("update c.arrow --spec spec.toml")
    assert doubted(cli("submit plan c.arrow --json --engine inline"))
    cli("report c.arrow --engine inline")
    assert DOUBT in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("line", ["undo c.arrow", "accept c.arrow --doubts"])
def test_it_goes_with_its_rows_or_once_it_is_accepted(campaign, cli, line):
    cli("record c.arrow --data doubtful.tsv")
    assert doubted(cli("submit fit c.arrow --json --engine inline"))
    cli(line)
    assert not doubted(cli("submit fit c.arrow --json --engine inline"))
