"""An ignored column that would change the answer is warned of, and an ordinary one is not."""

import random

import pytest

import cab
from cab.tables.writing import to_csv
from tests.client.reading import CURVE, GROWTH, LIFE, ONE_SHOT, codes, created, quietly

ALL_FAILED = LIFE | {"table": {"fill": {"status": "failed"}}}
UNUSED = [
    ("time,k|1,Failed|2,Censored", ALL_FAILED),
    ("time,k|1,F|2,S", ALL_FAILED),
    ("time,k|1,1|2,0", ALL_FAILED),
    ("time,k|1,|2,runout|3,noisy", ALL_FAILED),
    ("time,event|1,1|2,0", ALL_FAILED),
    ("time,State|1,kaputt|2,heil", ALL_FAILED),
    ("time,Censored|1,|2,x", ALL_FAILED),
    ("time,status,Censored|1,F,0|2,F,1|3,S,1", LIFE),
    ("a,b,Censor|1,1,0|2,2,1", LIFE | {"table": {"start": "a", "end": "b"}}),
    ("lower,upper,Type|1,1,Lfet|1,2,Interval|2,2,Right", LIFE),
    ("lower,upper,Type|1,1,|1,2,Interval|2,2,Right", LIFE),
    ("lower,upper,Type|1,1,Left|2,2,Right", LIFE),
    ("time,status,Number of parts|1,F,1|2,S,30", LIFE),
    ("time,status,Anzahl|1,F,1|2,F,1|3,F,1|4,S,30|5,S,12", LIFE),
    ("time,status,Qty|1,F,1|2,S,30", LIFE | {"table": {"fill": {"count": 1}}}),
    ("time,status,Initial hours|10,F,0|20,S,5", LIFE),
    ("time,status,truntime|10,F,100|20,F,100", LIFE),
    ("time,status,Exclude|1,F,|2,F,yes", LIFE),
    ("level,response,k|1,0,|2,1,No-test: cable off", ONE_SHOT),
    ("level,response,Use|1,0,Y|2,1,N", ONE_SHOT),
    ("level,response,No. of specimens|1,0,4|2,1,3", ONE_SHOT),
    ("level,response,k|1,0,9|1,1,1|2,0,4|2,1,6|3,1,9", ONE_SHOT),
    ("level,response,k|1,0,go|2,1,go|3,0,no-go", ONE_SHOT),
    ("t,response,count|1,2,5|2,3,1", CURVE),
    ("t,response,Censored|1,2,0|2,3,1", CURVE),
    ("t,response,k|1,2,ok|2,3,invalid", CURVE),
    ("system,time,k|a,1,Repair|a,2,End", GROWTH | {"table": {"fill": {"event": 1}}}),
    ("system,time,event,Number of failures|a,1,1,3|a,2,0,0", GROWTH),
    ("system,time,event,k|a,5,1,0|a,9,0,5|a,30,1,20|a,40,0,30", GROWTH),
    ("time,event,Unit|1,1,a|2,1,b|3,0,a", GROWTH | {"table": {"fill": {"system": "1"}}}),
]
PATHS = "|".join(f"{t},{t * unit},{unit}" for unit in (11, 12, 14) for t in (1, 2, 3))
REPEATED = [
    *((f"t,response,{heading}|{PATHS}", CURVE) for heading in ("unit", "Serial no.", "SpecimenID", "laser")),
    ("time,status,S/N|10,S,a|20,S,a|25,F,a|10,S,b", LIFE),
    ("time,status,Unit|10,S,1|10,S,2|20,F,1|20,S,2", LIFE),
    ("level,response,Specimen|1,0,a|2,0,a|3,1,a|1,0,b|2,1,b", ONE_SHOT),
]


@pytest.mark.parametrize(
    ("rows", "spec", "code"),
    [*((*each, "unused_column") for each in UNUSED), *((*each, "repeated_readings") for each in REPEATED)],
)
def test_warned_of_until_the_spec_dismisses_it(rows, spec, code):
    heading = rows.partition("|")[0].rpartition(",")[2]
    (doubt,) = created(rows, spec).doubts
    assert doubt.code == code
    assert repr(heading) in doubt.message
    assert codes(created(rows, spec | {"table": spec.get("table", {}) | {"ignore": [heading]}})) == []


def test_a_suspension_among_the_modes_of_failures():
    assert codes(created("time,mode|1,wear|2,Suspended", ALL_FAILED)) == ["unused_column"]
    assert codes(created("time,status,mode|1,F,wear|2,S,Suspended", LIFE)) == []


@pytest.mark.parametrize(
    ("rows", "spec"),
    [
        ("time,status,Censored|1,F,0|2,S,1", LIFE),
        ("lower,upper,Side|1,1,left|2,2,right", LIFE),
        ("time,status,State,Side,Sex|1,F,TX,left,F|2,S,TX,right,F|3,F,CA,right,M", LIFE),
        ("time,status,Part number,Cycle count,Frequency (Hz)|1,F,88,400,50|2,S,88,900,50", LIFE),
        ("time,status,Specimen,Lot|1,F,1,a|2,F,2,a|3,F,1,b|4,F,2,b", LIFE),
        ("time,status,entry,serial|10,S,0,a|20,F,10,a", LIFE),
        ("time,status,valid,serial,k|1,F,0,a,invalid|2,F,1,a,", LIFE),
        ("level,trials,responses,serial|1,2,1,a|2,2,1,b", ONE_SHOT),
        ("level,response,Sample|1,0,1|1,1,2|2,1,1|2,1,2", ONE_SHOT),
        ("level,response,Preconditioned|1,0,yes|2,1,no|3,1,yes", ONE_SHOT),
        ("t,response,unit|1,2,mm|2,3,mm|3,4,mm", CURVE),
        (f"t,response,Operator|{PATHS}", CURVE),
        (f"t,response,Replicate|{PATHS}", CURVE),
    ],
)
def test_no_false_alarm(rows, spec):
    assert codes(created(rows, spec)) == []


@pytest.mark.parametrize("size", [3, 12, 60])
@pytest.mark.parametrize("spec", [ONE_SHOT, LIFE, ALL_FAILED, CURVE, GROWTH], ids=str)
def test_an_ordinary_log_and_its_export_raise_no_doubt(spec, size):
    draw = random.Random(size)
    remarks = ["", "", "ok", "broken lead", "running hot", "test suspended overnight", "no"]
    makers = {
        "Row": lambda row: row + 1,
        "Serial": lambda row: f"{row * 7 + 100:05}",
        "Date": lambda row: f"2026-01-{row // 4 + 1:02}",
        "Start date": lambda row: "2026-01-01",
        "Operator": lambda row: draw.choice(["RC", "F", "Ann"]),
        "Remarks": lambda row: draw.choice(remarks),
        "Mass": lambda row: draw.randint(90, 110),
        "Lot": lambda row: draw.randint(1, 3),
    }
    makers |= {
        "one-shot": {"level": lambda row: draw.randint(1, 5), "response": lambda row: draw.randint(0, 1)},
        "life": {"time": lambda row: draw.randint(1, 900)},
        "curve": {"t": lambda row: row % 4, "response": lambda row: draw.random()},
        "growth": {"system": lambda row: row % 2, "time": lambda row: 10 * row + 5, "event": lambda row: 1},
    }[spec["model"]]
    if spec == LIFE:
        makers["status"] = lambda row: draw.choice(["failed", "right"])
    data = {name: [make(row) for row in range(size)] for name, make in makers.items()}
    campaign = quietly(cab.Campaign.create, spec, data)
    assert campaign.doubts == ()
    assert created(to_csv(campaign.table).strip(), spec).doubts == ()
