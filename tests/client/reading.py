"""Reading a small table, written with a bar between its rows."""

import warnings
from pathlib import Path

import pytest

import cab
from cab_shared.errors import CaboumWarning, InputError

ONE_SHOT = {"model": "one-shot"}
LIFE = {"model": "life"}
CURVE = {"model": "curve", "formula": "a + b*t"}
GROWTH = {"model": "growth"}


def saved(rows, encoding="utf-8"):
    Path("t.csv").write_text(rows.replace("|", "\n") + "\n", encoding=encoding)
    return "t.csv"


def quietly(action, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaboumWarning)
        return action(*arguments, **keywords)


def created(rows, spec, encoding="utf-8"):
    return quietly(cab.Campaign.create, spec, saved(rows, encoding))


def read(rows, spec):
    return created(rows, spec).table.to_pydict()


def codes(campaign):
    return [doubt.code for doubt in campaign.doubts]


def refusal(rows, spec):
    with pytest.raises(InputError) as caught:
        created(rows, spec)
    return str(caught.value)
