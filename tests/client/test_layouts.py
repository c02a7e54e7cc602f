"""What a table says is read, in whatever layout; what the spec maps is used or refused."""

import pytest

from cab.campaign import with_spec
from cab_shared.errors import InputError
from tests.client.reading import CURVE, GROWTH, LIFE, ONE_SHOT, codes, created, read, refusal

ENDS = {"table": {"start": "a", "end": "b"}}
INSPECTED = "1,1,Left|1,2,Interval|3,3,Right|4,,Right|5,5,Failed|6,,Failed"
SHARED = {"time": [1, 2, 3], "status": ["failed", "failed", "right"], "mode": ["Surge", "Wear", None]}
MARKERS = ["NA", "na", "N/A", "n/a", "#N/A", "NULL", "null", "?", "-", " NA "]
BY_SUPPLIER = LIFE | {"factor": [{"column": "supplier", "law": "category"}]}


@pytest.mark.parametrize(
    ("headings", "spec"),
    [
        ("lower,upper,event", {}),
        ("lower,upper,status", {}),
        ("lower,upper,Type", {}),
        ("Start,End,State", {}),
        ("a,b,event", ENDS),
        ("a,b,Kind", ENDS),
        ("a,b,Kind", ENDS | {"columns": {"status": "Kind"}}),
        ("lower,upper,Kind", {"columns": {"status": "Kind"}}),
    ],
)
def test_a_status_beside_a_start_and_an_end(headings, spec):
    assert read(f"{headings}|{INSPECTED}", LIFE | spec) == {
        "time": [1, 1, 3, 4, 5, 6],
        "status": ["left", "interval", "right", "right", "failed", "failed"],
        "time_upper": [None, 2, None, None, None, None],
    }


def test_sides_are_not_statuses():
    table = read("lower,upper,Side|1,1,left|2,2,right", LIFE)
    assert (table["status"], table["Side"]) == (["failed", "failed"], ["left", "right"])


@pytest.mark.parametrize(
    ("rows", "spec", "message"),
    [
        ("a,b,event|1,5,Censored", LIFE | ENDS, "row 2: event = 'right': a suspension has one time"),
        ("a,b,k|1,1,7", LIFE | ENDS | {"columns": {"status": "k"}}, "row 2: k = '7'"),
        ("a,b,t|1,2,3", LIFE | ENDS | {"columns": {"time": "t"}}, "gives 't' for 'time', but"),
        ("Start,End,State|1,5,F|2,9,S", LIFE, "'entry': 'Start'"),
        ("lower,upper,censor|1,1,0|2,2,1", LIFE, "'codes': {'status'"),
        (
            "level,n,r,k|1,5,2,3",
            ONE_SHOT | {"table": {"trials": "n", "responses": "r"}, "columns": {"count": "k"}},
            "gives 'k' for 'count', but",
        ),
        (
            "level,response,k|1,0,3",
            ONE_SHOT | {"table": {"ignore": ["k"]}, "columns": {"count": "k"}},
            "`ignore`",
        ),
        ("time,mode|1,Surge|2,Suspended|3,OK", LIFE, "row 4: mode = 'OK'"),
        ("time,mode|1,Surge|2,Suspended|3,Suspnded", LIFE, "row 4: mode = 'Suspnded'"),
        ("time,mode|1,Surge|2,Suspended|3,", LIFE, "row 4: mode is empty"),
        ("time,mode|1,Surge|2,Wear", LIFE, "no column 'status'"),
        ("level,response|1,NA", ONE_SHOT, "row 2: response is empty"),
        ("level,response|1,+|2,-", ONE_SHOT, "'0': '-'"),
        ("level,1,2,3|5,X,O,|4,O,,X", ONE_SHOT, "row 3: specimen 1 = 'O': on a staircase sheet"),
    ],
)
def test_refusals(rows, spec, message):
    assert message in refusal(rows, spec)


def test_a_mapped_heading_that_a_layout_stands_in_for_is_doubted():
    assert "missing_column" in codes(created("a,b,Kind|1,1,7", LIFE | ENDS | {"columns": {"status": "Knd"}}))


def test_a_new_mapping_is_not_lost_to_the_recorded_tests():
    campaign = created("time,k|1,F|2,S", LIFE | {"table": {"fill": {"status": "failed"}}})
    doubts = with_spec(campaign, LIFE | {"columns": {"status": "k"}}, "c.arrow").doubts
    assert any("gives 'k' for 'status'" in doubt.message for doubt in doubts)


def test_one_heading_for_two_columns():
    table = read("system,n,event|a,5,1", GROWTH | {"columns": {"time": "n", "cycles": "n"}})
    assert table["time"] == table["cycles"] == [5]


@pytest.mark.parametrize(
    ("heading", "spec"),
    [
        ("mode", {}),
        ("Failure mode", {}),
        ("Cause", {"columns": {"mode": "Cause"}}),
        ("status", {"columns": {"mode": "status"}}),
        ("Cause", {"columns": {"mode": "Cause", "status": "Cause"}}),
        ("mode", {"codes": {"status": {"right": "Suspended"}}}),
        (
            "mode",
            {
                "columns": {"status": "mode"},
                "codes": {"status": {"failed": ["Surge", "Wear"], "right": "Suspended"}},
            },
        ),
    ],
)
def test_status_and_mode_in_one_column(heading, spec):
    assert read(f"time,{heading}|1,Surge|2,Wear|3,Suspended", LIFE | spec) == SHARED


def test_a_shared_column_takes_typed_tests_and_its_own_export():
    spec = LIFE | {"columns": {"status": "mode", "mode": "mode"}}
    campaign = created("time,mode|1,Surge|3,Censored", spec).record(time=4, mode="Wear")
    assert campaign.table.to_pydict()["mode"] == ["Surge", None, "Wear"]
    assert read("time,status,mode|1,failed,Surge|2,failed,Wear|3,right,", spec) == SHARED


def test_event_and_mode_in_one_column():
    table = read("system,time,mode|a,1,ageing|a,2,random|a,3,End", GROWTH)
    assert (table["event"], table["mode"]) == ([1, 1, 0], ["ageing", "random", None])


@pytest.mark.parametrize("marker", MARKERS)
def test_markers_are_empty_cells(marker):
    for rows, spec in [
        ("time,status,time_upper,count,entry,mode,valid|1,F,@,@,@,@,@|@,@,@,@,@,@,@|2,F,,2,1,wear,1", LIFE),
        ("start,end,count|@,5,1|5,@,2", LIFE),
        ("level,response,count|1,0,@|2,1,2", ONE_SHOT),
        ("system,time,event,version,mode,cycles,count,entry|a,1,1,@,@,@,@,@|a,3,0,2,,4,1,2", GROWTH),
        ("t,response,valid|1,2,@|2,@,0", CURVE),
    ]:
        assert read(rows.replace("@", marker), spec) == read(rows.replace("@", ""), spec)


def test_a_marker_that_the_spec_gives_a_meaning():
    signs = {"codes": {"response": {"1": "+", "0": "-"}}}
    assert read("level,response|1,-|2,+", ONE_SHOT | signs)["response"] == [0, 1]
    assert read("time,status,mode|1,F,NA|2,F,B", LIFE | {"modes": ["NA", "B"]})["mode"] == ["NA", "B"]
    listed = LIFE | {"factor": [{"column": "supplier", "law": "category", "levels": ["NA", "EU"]}]}
    assert codes(created("time,status,supplier|1,F,NA|2,F,EU", listed)) == []


@pytest.mark.parametrize(
    ("rows", "spec", "column"),
    [
        ("time,status,supplier|1,F,NA|2,F,EU", BY_SUPPLIER, "supplier"),
        ("system,time,event|NA,1,1|EU,2,1", GROWTH, "system"),
    ],
)
def test_a_required_label_like_a_marker_is_kept_and_doubted(rows, spec, column):
    campaign = created(rows, spec)
    assert (campaign.table[column].to_pylist(), codes(campaign)) == (["NA", "EU"], ["doubtful_label"])


def test_a_guessed_encoding_is_doubted_only_where_a_label_hangs_on_it():
    rows = "time,status,{}|1,F,usé|2,F,choc"
    assert codes(created(rows.format("mode"), LIFE, "cp1252")) == ["guessed_encoding"]
    assert codes(created(rows.format("mode"), LIFE | {"table": {"encoding": "cp1252"}}, "cp1252")) == []
    assert codes(created(rows.format("remark"), LIFE, "cp1252")) == []


def test_a_doubtful_number_in_a_layout_is_a_doubt():
    assert codes(created("lower\tupper|1.200\t1500", LIFE)) == ["ambiguous_number"]


@pytest.mark.parametrize(
    "heading",
    [
        *("kilocycles", "Megacycles", "kcycles", "Millions of cycles", "Minutes", "months", "Years", "weeks"),
        *("Kilometers", "kilohours", "Months in service", "Kilocycles to failure", "Semaines"),
    ],
)
def test_headings_of_an_age(heading):
    assert read(f"{heading},event|5,Failure", LIFE) == {"time": [5], "status": ["failed"]}
    assert read(f"unit,{heading},event|a,5,Replacement", GROWTH).get("time") == [5]


def test_a_usual_heading_wins_over_a_rarer_one():
    assert read("months,hours,status|1,700,F", LIFE) == {"time": [700], "status": ["failed"], "months": ["1"]}
    assert read("Start,End,months|*,5,9", LIFE)["time"] == [5]
    assert "both 'weeks' and 'months'" in refusal("weeks,months,status|4,1,F", LIFE)


def test_kilocycles_are_not_added_to_cycles():
    with pytest.raises(InputError, match="convert the column"):
        created("kilocycles,status|1,F", LIFE).record({"cycles": [900], "status": ["F"]})


@pytest.mark.parametrize("headings", ["Height,X,O", "Height,X's,O's", "Stress,Failures,Runouts"])
def test_tallies_known_by_their_pair(headings):
    assert read(f"{headings}|2,3,0|1,1,4", ONE_SHOT) == {
        "level": [2, 1, 1],
        "response": [1, 0, 1],
        "count": [3, 4, 1],
    }


@pytest.mark.parametrize(
    "rows",
    [
        "Stress (MPa),1,2,3,4,5|30,,,X,,|20,,O,,X,|10,O,,,,",
        "Lot 4|,1,2,3,4|40,,,,|30,-,-,x,-|20,-,o,-,x|10,o,-,-,-",
        "Amplitude,S1,S2,S3,S4,X,O|30,,,1,,1,0|20,,0,,1,1,1|10,0,,,,0,1",
        "ksi,4,3,2,1|10,,,,O|20,X,,O,|30,,X,,",
    ],
)
def test_a_staircase_sheet_keeps_the_order_of_its_specimens(rows):
    table = read(rows, ONE_SHOT)
    assert (table["level"], table["response"]) == ([10, 20, 30, 20], [0, 0, 1, 1])
    assert list(table) == ["level", "response", "specimen"]


@pytest.mark.parametrize(
    "rows",
    [
        "system,start,stop,event|a,10,15,1|b,0,8,0|a,15,20,0|a,30,40,0",
        "Vehicle,Entry age,Miles,Event|a,10,15,F|b,0,8,E|a,15,20,E|a,30,40,E",
    ],
)
def test_stretches_of_a_repairable_system(rows):
    table = read(rows, GROWTH)
    assert (table["entry"], table["time"]) == ([10, 0, 15, 30], [15, 8, 20, 40])


def test_a_row_that_starts_a_stretch():
    rows = "vehicle,miles,event|a,10,Start|b,8,End|a,15,Fail|a,20,End|a,30,Start|a,40,End"
    assert read(rows, GROWTH) == {
        "system": ["b", "a", "a", "a"],
        "time": [8, 15, 20, 40],
        "event": [0, 1, 0, 0],
        "entry": [None, 10, None, 30],
    }
