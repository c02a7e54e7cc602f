"""Every test runs in a folder of its own that holds spec.toml and tests.csv."""

import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest

from cab.__main__ import run

SPEC = """\
model = "one-shot"
[[factor]]
column = "level"
range = [0, 10]
step = 0.1
[prior]
median = 5
sigma = 1
"""
TESTS = "level,response,serial\n3,0,007\n7,1,008\n4.5,1,009\n5.5,0,010\n"


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text(SPEC)
    Path("tests.csv").write_text(TESTS)
    return tmp_path


@pytest.fixture
def cli(capsys):
    """Run a command line in this process, and check its exit status."""

    def invoke(line: str, status: int = 0) -> Outcome:
        with pytest.raises(SystemExit) as stop:
            run(shlex.split(line))
        outcome = Outcome(stop.value.code, *capsys.readouterr())
        assert outcome.status == status, outcome
        return outcome

    return invoke


@pytest.fixture
def campaign(cli):
    """c.arrow, with the four tests of tests.csv."""
    cli("new c.arrow --spec spec.toml --data tests.csv")
    return Path("c.arrow")


@pytest.fixture
def refused(cli, folder):
    """Run a command line that must exit 2 and change no file, and return its message."""

    def files():
        return {path: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}

    def invoke(line: str) -> str:
        before = files()
        outcome = cli(line, status=2)
        assert (files(), outcome.out) == (before, "")
        return outcome.err

    return invoke
