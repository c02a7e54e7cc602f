"""`cab bench`: what it proposes is what `cab submit plan` gives, and what it says is saved is on the disk."""

import io
import os
import re
import select
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cab
from cab.bench.planner import Planner

pty = pytest.importorskip("pty")

LIFE = """\
model = "life"
factor = [{column = "temperature", law = "arrhenius", reference = 25, levels = [60, 100]}]
prior = {eta = 1000, beta = 2, "temperature.Ea" = 0.3}
plan = {duration = 500}
"""
CURVE = """\
model = "curve"
formula = "a + b*x"
factor = [{column = "x", range = [0, 1]}]
plan = {batch = 2}
"""


class Terminal:
    """`cab bench` in another process, behind a pseudo-terminal."""

    def __init__(self):
        self.screen, keyboard = pty.openpty()
        command = [sys.executable, "-m", "cab", "bench", "c.arrow", "--engine", "inline"]
        self.process = subprocess.Popen(command, stdin=keyboard, stdout=keyboard, stderr=keyboard)
        os.close(keyboard)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.screen)

    def until(self, pattern):
        shown = ""
        while not (found := re.search(pattern, shown, re.DOTALL)):
            assert select.select([self.screen], [], [], 60)[0], shown
            shown += os.read(self.screen, 4096).decode()
        return found

    def type(self, text):
        os.write(self.screen, text.encode())


def saved():
    return cab.Campaign.load("c.arrow").table.to_pydict()


def planned(campaign):
    return cab.plan(campaign, engine="inline").to_dict()["next_tests"]


@pytest.fixture
def bench(cli, monkeypatch):
    def run(*lines, end="\n", status=0):
        typed = io.BytesIO(("\n".join(lines) + end).encode())
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(typed, encoding="utf-8"))
        return cli("bench c.arrow --engine inline", status)

    return run


def test_a_whole_campaign_killed_in_the_middle_and_resumed(cli):
    cli("new c.arrow --spec spec.toml")
    expected = cab.Campaign.create("spec.toml")
    thresholds = np.random.default_rng(1).normal(5.5, 1, 12)

    def shoot(terminal, threshold):
        nonlocal expected
        level = float(terminal.until(r"Next test: level = ([\d.]+).*level \[\1\]: $")[1])
        assert level == pytest.approx(planned(expected)[0]["level"], abs=1e-12)
        terminal.type("\n")
        terminal.until(r"response \(0/1\): $")
        terminal.type("go\n" if level > threshold else "no-go\n")
        expected = expected.record(level=level, response=int(level > threshold))

    with Terminal() as terminal:
        for threshold in thresholds[:6]:
            shoot(terminal, threshold)
        terminal.until(r"6 tests.*\]: $")
        terminal.type("4.4\n1")  # A test half typed.
        terminal.until("response")
        terminal.process.kill()
    assert saved() == expected.table.to_pydict()

    with Terminal() as terminal:
        for threshold in thresholds[6:]:
            shoot(terminal, threshold)
        mu = float(terminal.until(r"12 tests.*  mu +([\d.]+).*\]: $")[1])
        terminal.process.send_signal(signal.SIGINT)
        assert terminal.process.wait(60) == 130
    assert saved() == expected.table.to_pydict()
    estimate = cab.fit(expected, engine="inline").to_dict()["estimate"]
    assert mu == pytest.approx(estimate["parameters"]["mu"]["estimate"], abs=1e-3)


def test_slips_are_asked_again_and_can_be_taken_back(campaign, bench):
    outcome = bench("4 V", "1", "4,25", "9", "back", "44", "0", "undo", "6 'serial=a b'", "", "0", "quit")
    assert "level = '4 V'" in outcome.err
    assert "level = 44 is outside the spec's range" in outcome.err
    assert "Took back level=44 response=0" in outcome.out
    tests = saved()
    assert (tests["level"][4:], tests["response"][4:], tests["serial"][4:]) == (
        [4.25, 6],
        [1, 0],
        [None, "a b"],
    )


def test_a_new_campaign_starts_without_warnings(cli, bench):
    cli("new c.arrow --spec spec.toml")
    outcome = bench("", "0")
    assert (outcome.err, "No estimate from the tests alone yet" in outcome.out) == ("", True)


def test_an_answer_cut_short_is_not_saved(campaign, bench):
    bench("4", "1", end="")
    assert len(saved()["level"]) == 4


def test_a_table_is_not_undone_at_the_bench(campaign, cli, bench):
    cli("record c.arrow --data tests.csv")
    assert "`cab undo`" in bench("undo").err
    assert len(saved()["level"]) == 8


def test_a_test_that_cannot_be_saved_is_given_back(campaign, bench, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "NOT saved; add it with `cab record`: level=4 response=1" in bench("4", "1", status=2).err


def test_life_asks_for_an_upper_time_only_when_it_is_needed(cli, bench):
    Path("life.toml").write_text(LIFE)
    cli("new c.arrow --spec life.toml")
    bench("", "500", "suspended", "100", "20", "interval", "30")
    assert saved() == {
        "time": [500, 20],
        "status": ["right", "interval"],
        "time_upper": [None, 30],
        "temperature": [planned(cab.Campaign.create("life.toml"))[0]["temperature"], 100],
    }


def test_a_batch_is_worked_through_before_the_next_is_planned(cli, bench):
    Path("curve.toml").write_text(CURVE)
    cli("new c.arrow --spec curve.toml")
    assert "(then 1 more of this batch)" in bench("", "1.5", "", "2.5").out
    assert saved() == {"x": [0, 1], "response": [1.5, 2.5]}


@pytest.mark.parametrize("name", ["cable-cutter", "surface", "tp64"])
def test_leaving_out_the_intervals_does_not_change_a_plan(name):
    examples = Path(__file__).parents[2] / "examples"
    campaign = cab.Campaign.create(examples / f"{name}.toml", examples / f"{name}.csv")
    with Planner(engine="inline") as planner:
        assert planner.answer("plan", campaign).document["next_tests"] == planned(campaign)


def test_nothing_to_plan(cli, refused):
    Path("life.toml").write_text('model = "life"')
    cli("new c.arrow --spec life.toml")
    assert "no [[factor]]" in refused("bench c.arrow")
