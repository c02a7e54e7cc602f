"""No-tests, and users' own columns that bear the name of one of the model's."""

import pytest

import cab
from cab.campaign import with_spec, without_last_record
from cab_shared.notes import holds
from tests.client.reading import CURVE, GROWTH, LIFE, ONE_SHOT, codes, created, quietly, read, refusal

NOTED = "Level (V),response,valid|1,0,until May|2,1,checked by JD"


@pytest.mark.parametrize(
    "words",
    ["1,0", "yes,no", "Valid,Invalid", "OK,no-test", "TRUE,FALSE", "oui,non", "O,N", "valide,nul", ",0"],
)
@pytest.mark.parametrize("heading", ["valid", "Validité"])
def test_words_for_a_no_test(heading, words):
    kept, void = words.split(",")
    campaign = created(f"level,response,{heading}|1,0,{kept}|2,1,{void}|3,1,", ONE_SHOT)
    assert campaign.table.to_pydict() == {"level": [1, 2, 3], "response": [0, 1, 1], "valid": [1, 0, 1]}
    assert list(campaign.rows["level"]) == [1, 3]


@pytest.mark.parametrize("junk", ["", "cable off", "NaN", "?", "2.5", "N"])
@pytest.mark.parametrize(
    ("rows", "spec", "column", "values"),
    [
        ("level,response,valid|1,X,1|2,@,0|3,O,1", ONE_SHOT, "response", [1, 0]),
        ("level,trials,responses,valid|1,5,5,1|2,@,@,0", ONE_SHOT, "count", [5]),
        ("time,status,count,valid|@,@,@,0|1,F,1,1|3,S,2,1", LIFE, "time", [1, 3]),
        ("lower,upper,valid|1,2,1|@,@,0", LIFE, "time", [1]),
        ("time,mode,valid|1,wear,1|2,@,0|3,Censored,1", LIFE, "status", ["failed", "right"]),
        ("t,response,valid|1,4.5,1|2,@,0", CURVE, "response", [4.5]),
        ("system,time,event,valid|a,5,1,1|a,1,@,0|a,9,0,1", GROWTH, "event", [1, 0]),
    ],
)
def test_a_no_test_may_hold_anything(rows, spec, column, values, junk):
    campaign = cab.Campaign.from_bytes(created(rows.replace("@", junk), spec).to_bytes())
    assert list(campaign.rows[column]) == values
    assert 0 in campaign.table["valid"].to_pylist()


def test_the_record_keeps_what_a_no_test_says():
    table = read("level,response,valid|1,1,1|2,cable off,0", ONE_SHOT)
    assert (table["response"], table["response (note)"]) == ([1, None], [None, "cable off"])
    assert "row 2: response = 'hum'" in refusal("level,response,valid|1,hum,1|2,hum,0", ONE_SHOT)


@pytest.mark.parametrize(
    ("rows", "spec", "name", "doubts"),
    [
        (NOTED, ONE_SHOT, "valid", []),
        ("level,response,valid|1,0,no|2,1,see log", ONE_SHOT, "valid", ["unused_column"]),
        ("level,response,valid|1,0,0|2,1,1", ONE_SHOT | {"table": {"ignore": ["valid"]}}, "valid", []),
        ("system,time,event,entry|a,5,1,2026-01-02|a,9,0,log B", GROWTH, "entry", []),
        ("system,time,event,entry|a,10,1,1|b,20,1,2|c,30,1,3|d,40,0,4", GROWTH, "entry", []),
        ("system,time,event,entry|a,50,1,0|a,90,0,20|a,99,0,30", GROWTH, "entry", ["unused_column"]),
        ("system,time,event,count|a,5,1,2|a,9,1,several", GROWTH, "count", ["unused_column"]),
        ("system,time,event,count|a,5,1,1|a,6,1,2|a,7,1,3|a,9,1,4", GROWTH, "count", ["unused_column"]),
    ],
)
def test_cells_that_do_not_fit_are_kept_as_a_note(rows, spec, name, doubts):
    campaign = created(rows, spec)
    assert campaign.table[name].to_pylist() == [row.split(",")[-1] for row in rows.split("|")[1:]]
    assert not holds(campaign.table, name)
    assert codes(campaign) == doubts


def test_a_mapped_column_is_never_a_note():
    assert "row 2: valid = 'until May'" in refusal(NOTED, ONE_SHOT | {"columns": {"valid": "valid"}})


def test_a_lookalike_of_a_late_column_is_not_refused():
    assert codes(created("system,time,event,counts|a,5,1,2", GROWTH)) == ["unused_column"]
    assert read("level,response,vaild|1,0,a", ONE_SHOT)["vaild"] == ["a"]


def test_a_note_stays_a_note():
    campaign = created(NOTED, ONE_SHOT).record(level=3, response=1, valid="yes").record(level=4, response=1)
    for each in (campaign, with_spec(campaign, ONE_SHOT, "c"), without_last_record(campaign, "c")[0]):
        assert not holds(cab.Campaign.from_bytes(each.to_bytes()).table, "valid")
        assert each.table["valid"].to_pylist()[:3] == ["until May", "checked by JD", "1"]


def test_a_no_test_takes_the_name_from_a_note():
    campaign = created(NOTED, ONE_SHOT).record(level=3, valid=0)
    campaign = quietly(campaign.record, level=4, response=1, valid="see log")
    table = campaign.table.to_pydict()
    assert table["valid"] == [1, 1, 0, 1]
    assert table["valid (note)"] == ["until May", "checked by JD", None, "see log"]
    assert list(with_spec(campaign, ONE_SHOT, "c").rows["level"]) == [1, 2, 4]


def test_the_count_of_a_repairable_system_under_a_usual_heading():
    assert read("engine,days,Qty,event|a,5,2,Replacement|a,9,,End", GROWTH)["count"] == [2, 1]
