"""Ages from dates: every way of writing them, the faults in them, and campaigns that keep them."""

import datetime
import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter

import cab
from cab.campaign import with_spec, without_last_record
from cab.tables.date_columns import Dates
from cab.tables.dates import readings
from cab_shared.errors import InputError
from tests.client.reading import GROWTH, LIFE, codes, created, quietly, read, refusal, saved

CLOSING = datetime.date(2026, 6, 30)
SHIPPED = [datetime.date(2024, 2, 28), datetime.date(2025, 3, 4), datetime.date(2025, 12, 31)]
RETURNED = [datetime.date(2024, 8, 15), datetime.date(2026, 2, 3), None]
# Counted on a calendar: 1 + 31 + 30 + 31 + 30 + 31 + 15; 365 - 29; 31 + 28 + 31 + 30 + 31 + 30.
AGES = [169, 336, 181]
FLEET = "Serial,Shipped,Returned|a,2024-02-28,2024-08-15|b,2025-03-04,2026-02-03|c,2025-12-31,"


def dated(**keys):
    table = {"in_service": "Shipped", "ended": "Returned", "as_of": CLOSING} | keys
    return LIFE | {"table": {key: value for key, value in table.items() if value is not None}}


def lives(campaign):
    return [*zip(campaign.rows["time"].tolist(), campaign.rows["status"], strict=True)]


def require_the_fleet(campaign):
    assert lives(campaign) == [*zip(AGES, ["failed", "failed", "right"], strict=True)]
    assert campaign.table["in_service"].to_pylist() == [*map(str, SHIPPED)]
    assert campaign.table["ended"].to_pylist() == ["2024-08-15", "2026-02-03", None]
    assert (campaign.units["time"], codes(campaign)) == ("days", [])


def named(months, form):
    return lambda date: form.format(d=date.day, m=months.split()[date.month - 1], y=date.year)


FORMATS = "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%y|%m-%d-%y|%d %m %Y|%d%m%Y|%d-%b-%y|%d%b%Y"
WRITERS = [
    *(lambda date, form=form: f"{date:{form}}" for form in FORMATS.split("|")),
    lambda date: f"{date:%A, %B %d, %Y}",
    lambda date: f"{date.month}/{date.day}/{date.year} 12:00:00 AM",
    lambda date: f"{date} 00:00:00.000",
    named("janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.", "{d} {m} {y}"),
    named("Jan. Februar März April Mai Juni Juli August Sept. Okt. Nov. Dezember", "{d}. {m} {y}"),
    lambda date: str((date - datetime.date(1899, 12, 30)).days),
]


@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write(SHIPPED[0]))
def test_dates_as_they_are_written(write):
    rows = [
        f"{write(start)};{write(end) if end else ''}" for start, end in zip(SHIPPED, RETURNED, strict=True)
    ]
    require_the_fleet(created("|".join(["Shipped;Returned", *rows]), dated()))


def test_any_date_reads_back_from_any_form():
    draw = random.Random(0)
    for _ in range(100):
        date = datetime.date(1970, 1, 1) + datetime.timedelta(draw.randrange(30_000))
        for write in WRITERS:
            assert str(date) in map(str, readings(write(date)).values()), write(date)
    for text in ("2025-03", "2025-Q2", "2024", "2025-03-04T10:30:00", "2025-03-04T00:00:00+01:00"):
        assert Dates.of([*readings(text).values()]).texts.tolist() == [text]


@pytest.mark.parametrize("mac", [False, True])
def test_a_workbooks_date_cells(mac):
    with xlsxwriter.Workbook("t.xlsx", {"date_1904": mac, "default_date_format": "mm/dd/yy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Field returns"])
        sheet.write_column(2, 0, ["Shipped", *SHIPPED])
        sheet.write_column(2, 1, ["Returned", *RETURNED])
    require_the_fleet(cab.Campaign.create(dated(), "t.xlsx"))


def test_dates_in_memory_and_in_parquet():
    columns = {"Shipped": SHIPPED, "Returned": RETURNED}
    frame = pd.DataFrame(columns).apply(pd.to_datetime)
    frame.to_parquet("t.parquet")
    for data in (columns, pa.table(columns), frame, "t.parquet"):
        require_the_fleet(cab.Campaign.create(dated(), data))
    months = quietly(cab.Campaign.create, dated(), frame.apply(lambda dates: dates.dt.to_period("M")))
    assert months.table["ended"].to_pylist() == ["2024-08", "2026-02", None]


@pytest.mark.parametrize(
    "as_of",
    [
        *(CLOSING, datetime.datetime(2026, 6, 30), pd.Timestamp(CLOSING), np.datetime64("2026-06-30", "ns")),
        *("2026-06-30", "30/06/2026", "June 30, 2026", "2026-06"),
    ],
)
def test_the_closing_date_survives_storage(as_of):
    campaign = cab.Campaign.from_bytes(created(FLEET, dated(as_of=as_of)).to_bytes())
    require_the_fleet(with_spec(campaign, json.loads(json.dumps(campaign.given_spec)), "c"))


@pytest.mark.parametrize(
    ("unit", "days"), [("hours", 1 / 24), ("weeks", 7), ("months", 30.4375), ("years", 365.25)]
)
def test_time_units(unit, days):
    first = created(FLEET, dated())
    for campaign in (created(FLEET, dated(time_unit=unit)), with_spec(first, dated(time_unit=unit), "c")):
        assert campaign.rows["time"] * days == pytest.approx(AGES, rel=1e-14)
        assert campaign.units["time"] == {"hours": "h"}.get(unit, unit)


def test_the_unit_of_the_specs_questions_is_the_default():
    assert lives(created(FLEET, dated() | {"units": {"time": "h"}}))[0] == (169 * 24, "failed")


def test_times_of_day_and_zones():
    rows = (
        "Shipped,Returned|2026-03-28T12:00+01:00,2026-03-29T12:00+02:00|2026-06-30 08:00,30/06/2026 2:30 pm"
        "|2026-06-01T23:00Z,2026-06-02 01:00|2026-06-29 18:00,"
    )
    assert read(rows, dated(time_unit="hours"))["time"] == [23, 6.5, 2, 6]


def test_a_return_on_the_day_of_shipment_is_left_censored():
    campaign = created("Shipped,Returned|2026-01-05,2026-01-05|2026-06-30,|2026-01-05,2026-01-06", dated())
    assert lives(campaign) == [(1, "left"), (0, "right"), (1, "failed")]
    assert "left-censored at one day (1 of" in " ".join(campaign.reading.facts)


def test_months_alone_give_intervals():
    rows = "Shipped,Returned|2026-01,2026-01|Jan-26,03/2026|2026-02,|2026-Q1,2026-06"
    campaign = created(rows, dated(time_unit="months"))
    assert lives(campaign) == [(0.5, "left"), (1.5, "interval"), (4.5, "right"), (3.5, "interval")]
    assert (campaign.table["time_upper"].to_pylist(), codes(campaign)) == (
        [None, 2.5, None, 4.5],
        ["assumed_ages"],
    )
    start = with_spec(campaign, dated(time_unit="months", shipped_at="start"), "c")
    assert (start.rows["time"].tolist(), codes(start)) == ([1, 2, 5, 5], [])


def test_first_days_may_stand_for_months():
    rows = "Shipped,Returned|2026-01-01," + "".join(f"|2026-01-01,2026-0{month}-01" for month in (2, 3, 5, 6))
    assert codes(created(rows, dated())) == ["doubtful_date"]
    keys = dated(date_precision="month", shipped_at="start", time_unit="months")
    assert read(rows, keys)["time_upper"] == [None, 2, 3, 5, 6]


def test_day_and_month_are_never_guessed():
    rows = "Shipped,Returned|13/01/2025,05/05/2025|14/01/2025,03/04/2025|15/01/2025,"
    message = refusal(rows, dated())
    assert all(said in message for said in ("row 3: Returned = '03/04/2025'", "2025-04-03", "date_order"))
    assert read(rows, dated(date_order="dmy"))["time"][1] == 79
    assert "row 2: Shipped = '13/01/2025': it is no date under" in refusal(rows, dated(date_order="mdy"))


def test_a_column_that_contradicts_itself_names_both_rows():
    message = refusal("Shipped,Returned|01/02/2025,|13/01/2025,|01/14/2025,", dated())
    assert "row 4: Shipped = '01/14/2025': it has the month first, but '13/01/2025' in row 3" in message


def test_a_year_of_two_digits_may_come_first():
    rows = "Shipped,Returned|24/03/15,|24/11/02,|25/01/20,"
    assert "If it is 2024-03-15" in refusal(rows, dated())
    assert read(rows, dated(date_order="ymd"))["in_service"] == ["2024-03-15", "2024-11-02", "2025-01-20"]
    assert "row 3: Shipped = '31/02/24'" in refusal("Shipped,Returned|15/03/24,|31/02/24,", dated())


def test_serial_numbers_that_may_count_from_1904():
    rows = "Shipped,Returned|43887,44056|44560,"
    assert "If it is 2021-12-30" in refusal(rows, dated())
    assert read(rows, dated(date_system=1904))["time"] == [169, 181]


def test_dates_that_a_spreadsheet_half_converted():
    rows = "Shipped,Returned|2025-03-04,|2025-05-04,|2025-11-06,|13/04/2025,|28/06/2025,"
    assert codes(created(rows, dated())) == ["doubtful_date"]


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("2025-03-04,2025-03-03", "Returned = '2025-03-03': it is before the row's 'Shipped', 2025-03-04"),
        ("2025-03,2025-02", "Returned = '2025-02': it is before"),
        ("2025-03-04,2026-07-01", "Returned = '2026-07-01': it is after the closing date, 2026-06-30"),
        ("2026-07-01,", "Shipped = '2026-07-01': it is after the closing date"),
        (",2025-03-04", "Shipped is empty"),
        *(
            (f"2025-03-04,{text}", f"Returned = '{text}': it must be a date")
            for text in ("2025-02-30", "9999-12-31", "0", "soon", "13/13/2025")
        ),
    ],
)
def test_a_bad_date_is_refused_by_its_row(row, said):
    assert f"t.csv, row 3: {said}" in refusal(f"Shipped,Returned|2025-01-01,|{row}", dated())


def test_faulty_keys():
    assert "its last date is 2026-02-03" in refusal(FLEET, dated(as_of=None))
    assert "it can be two dates" in refusal(FLEET, dated(as_of="01/02/2027"))
    assert "it should be a date" in refusal(FLEET, dated(as_of=2026))
    assert "no column 'Retruned'" in refusal(FLEET, dated(ended="Retruned"))
    assert "is for life data" in refusal(FLEET, dated() | GROWTH)


@pytest.mark.parametrize(
    ("heading", "cells", "more"),
    [
        ("Status", "Failed,Withdrawn,In service", {}),
        ("Status", "F,S,", {}),
        ("Fate", "returned,no fault found,", {}),
        ("Failure mode", "seal,Withdrawn,", {}),
        ("Mode", "seal,upgrade,none", {"codes": {"status": {"right": "upgrade"}}}),
        ("Why", "1,2,", {"columns": {"status": "Why"}, "codes": {"status": {"failed": 1, "right": 2}}}),
    ],
)
def test_a_unit_may_leave_service_unfailed(heading, cells, more):
    rows = map(",".join, zip(FLEET.split("|"), [heading, *cells.split(",")], strict=True))
    campaign = created("|".join(rows), dated() | more)
    for each in (campaign, with_spec(campaign, dated() | more, "c")):
        assert (lives(each), codes(each)) == ([(169, "failed"), (336, "right"), (181, "right")], [])
        assert set(each.rows["mode"]) <= {"seal", None}


def test_a_failure_needs_its_date():
    assert "row 2: Returned is empty" in refusal("Shipped,Returned,Status|2025-01-01,,failed", dated())
    assert "row 2: Mode = 'seal'" in refusal("Shipped,Returned,Mode|2025-01-01,,seal", dated())
    assert "did this unit fail?" in refusal("Shipped,Returned,Mode|2025-01-01,2025-02-01,OK", dated())


def test_counts_factors_no_tests_and_other_columns():
    spec = dated() | {"factor": [{"column": "temperature", "law": "arrhenius", "reference": 25}]}
    rows = "Shipped,Returned,Qty,Temp,valid,time|2026-06-01,,40,30,1,9|2026-06-01,2026-06-11,2,60,1,8"
    rows += "|lost,,1,,0,7"
    table = read(rows, spec)
    assert (table["time"], table["count"], table["temperature"]) == (
        [29, 10, None],
        [40, 2, 1],
        [30, 60, None],
    )
    assert (table["in_service"][2], table["time (ignored)"]) == ("lost", ["9", "8", "7"])
    assert with_spec(created(rows, spec), spec, "c").table.to_pydict() == table


@pytest.mark.parametrize(("heading", "cells"), [("Units shipped", "500,500,80"), ("Why", "leak,withdrawn,")])
def test_an_ignored_column_that_matters(heading, cells):
    rows = map(",".join, zip(FLEET.split("|"), [heading, *cells.split(",")], strict=True))
    assert codes(created("|".join(rows), dated())) == ["unused_column"]


def test_a_closing_date_long_after_the_last_return():
    rows = "Shipped,Returned|2025-01-01," + "".join(f"|2025-01-01,2025-03-{day}" for day in range(10, 20))
    assert codes(created(rows, dated())) == ["doubtful_date"]
    assert codes(created(rows, dated(as_of="2025-03-31"))) == []


def test_a_later_closing_date_moves_the_ages_and_says_so():
    campaign = created(FLEET, dated())
    later = with_spec(campaign, dated(as_of="2026-07-31"), "c")
    assert (later.rows["time"].tolist(), codes(later)) == ([169, 336, 212], ["stale_ages"])
    assert later.table.column_names == campaign.table.column_names
    with pytest.raises(InputError, match="row 2: ended = '2026-02-03': it is after the closing date"):
        with_spec(campaign, dated(as_of="2026-01-31"), "c")


def test_recording_in_a_dated_campaign():
    campaign = created(FLEET, dated()).record(Shipped="20/06/2026").record(time=50, status="right")
    assert (lives(campaign)[3:], codes(campaign)) == ([(10, "right"), (50, "right")], [])
    again = quietly(campaign.record, in_service=SHIPPED[2], ended=datetime.date(2026, 1, 2))
    assert (lives(again)[-1], codes(again)) == ((2, "failed"), ["counted_twice"])
    assert codes(without_last_record(again, "c")[0]) == []
    later = with_spec(campaign, dated(as_of="2026-07-01"), "c")
    assert later.rows["time"].tolist() == [169, 336, 182, 11, 50]
    assert "1 of the rows have no dates" in later.doubts[-1].message
    with pytest.raises(InputError, match="do not come from dates"):
        with_spec(campaign, dated(time_unit="years"), "c")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_an_export_loses_nothing(cli, suffix):
    campaign = created(FLEET, dated())
    campaign.save("c.arrow")
    cli(f"export c.arrow out.{suffix}")
    cli("export c.arrow out.toml")
    assert cab.Campaign.create("out.toml", f"out.{suffix}").table.equals(campaign.table)
    assert cab.Campaign.create(dated(as_of="2026-07-01"), f"out.{suffix}").rows["time"][2] == 182


def test_a_return_written_into_an_export_or_a_campaign():
    exported = "time,status,in_service,ended|181,right,2025-12-31,2026-03-01"
    assert codes(created(exported, dated())) == ["doubtful_date"]
    campaign = created(FLEET, dated())
    place = campaign.table.column_names.index("in_service")
    edited = campaign.table.set_column(place, "in_service", pa.array(["2024-01-01"] * 3))
    cab.Campaign(campaign.given_spec, edited).save("c.arrow")
    assert codes(cab.Campaign.load("c.arrow", accept_edit=True)) == ["stale_ages"]


RETURNS = "Shipped,Returned|2026-06-01,2026-06-11|2026-05-31,2026-06-30|2026-06-30,2026-06-30"


def test_returns_alone_are_right_truncated():
    campaign = created(RETURNS, dated())
    assert codes(campaign) == ["maybe_truncated"]
    truncated = with_spec(campaign, dated(returns_only=True), "c")
    assert (truncated.rows["cutoff"].tolist(), codes(truncated)) == ([29, 30, 1], [])
    complete = with_spec(truncated, dated(returns_only=False), "c")
    assert (complete.table.column_names, codes(complete)) == (campaign.table.column_names, [])
    assert "row 4: Returned is empty: this unit did not fail" in refusal(FLEET, dated(returns_only=True))


@pytest.mark.parametrize(
    ("heading", "is_read", "doubts"),
    [
        ("cutoff", True, ["assumed_truncation"]),
        ("Right truncation", True, []),
        ("Cut-off time", False, ["unused_column"]),
        ("Cutoff (Hz)", False, ["unused_column"]),
    ],
)
def test_a_cutoff_never_changes_the_answer_unseen(heading, is_read, doubts):
    campaign = created(f"time,status,{heading}|5,failed,50|9,failed,50", LIFE)
    assert (np.isfinite(campaign.rows["cutoff"]).all(), codes(campaign)) == (is_read, doubts)


def test_dates_that_the_spec_does_not_name():
    assert "'in_service': 'Shipped', 'ended': 'Returned'" in refusal(FLEET, LIFE)
    assert "'in_service': 'A', 'ended': 'B'" in refusal("A,B|2025-01-01,2025-02-01", LIFE)
    require_the_fleet(created(FLEET, LIFE | {"table": {"as_of": CLOSING}}))
    failed = LIFE | {"table": {"fill": {"status": "failed"}}}
    assert codes(created("Shipped,Returned,Days|2025-01-01,2025-01-09,8", failed)) == ["maybe_truncated"]
    serials = "Start,End,Qty|45000,45100,1|45010,,9|45200,45300,2"
    assert codes(created(serials, LIFE)) == ["doubtful_date"]
    assert codes(created("Cycles,State|45000,F|45010,F|45200,S", LIFE)) == []


def test_fit_asks_for_what_it_cannot_tell(cli, refused):
    assert "--set table.as_of=YYYY-MM-DD" in refused(f"fit {saved(FLEET)}")
    outcome = cli(
        "fit t.csv --set table.as_of=2026-06-30 --set 'intervals=[]' --engine inline --save-spec s.toml"
    )
    assert "entered service on 'Shipped' and left it on 'Returned'" in outcome.err
    assert " days" in outcome.out
    require_the_fleet(cab.Campaign.create("s.toml", "t.csv"))
    assert "--set table.returns_only=true" in refused(f"fit {saved(RETURNS)}")


def test_the_example_recovers_the_law_that_it_was_drawn_from():
    example = Path(__file__).parents[2] / "examples" / "dated-returns"
    campaign = cab.Campaign.create(example.with_suffix(".toml"), example.with_suffix(".csv"))
    intervals = cab.fit(with_spec(campaign, campaign.given_spec | {"intervals": ["wald"]}, "c")).conf_int()
    assert intervals["eta"][0] < 60 < intervals["eta"][1]
    assert intervals["beta"][0] < 1.5 < intervals["beta"][1]


def test_a_return_on_the_day_of_shipment_may_be_dead_on_arrival():
    campaign = created("Shipped,Returned|2026-01-05,2026-01-05|2026-06-29,", dated())
    dead = with_spec(campaign, dated() | {"dead_on_arrival": True}, "c")
    assert lives(dead) == [(0, "failed"), (1, "right")]
    assert lives(with_spec(dead, dated(), "c")) == lives(campaign)


def test_a_date_may_bear_the_name_of_a_column_or_be_a_factor_too():
    rows = FLEET.replace("Shipped,Returned", "entry,Failed")
    require_the_fleet(created(rows, dated(in_service="entry", ended="Failed")))
    levels = [*map(str, SHIPPED)]
    spec = dated() | {"factor": [{"column": "shipped", "law": "category", "levels": levels}]}
    assert with_spec(created(FLEET, spec), spec, "c").rows["shipped"].tolist() == levels
