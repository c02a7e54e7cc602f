"""Nevada charts: shipments by period against their returns."""

import datetime
import json
from collections import Counter

import numpy as np
import pytest
import xlsxwriter
from scipy import optimize

import cab
from cab.campaign import with_spec
from tests.client.reading import LIFE, codes, created, quietly, refusal, saved

CHART = "Month,Shipped,2025-02,2025-03,2025-04|2025-01,100,3,0,5|2025-02,140,,2,4|2025-03,150,,,1"
# By hand: so many units failed between two ages, or were in service at one.
LIVES = {(0, 1): 6, (1, 2): 4, (2, 3): 5, (1, None): 149, (2, None): 134, (3, None): 92}
SAME_MONTH = "Month,Shipped,2025-01,2025-02|2025-01,100,1,2|2025-02,50,,3"


def keyed(**keys):
    return LIFE | {"table": keys}


def lives(campaign):
    found = Counter()
    for time, status, upper, count in zip(
        *map(campaign.rows.get, ("time", "status", "time_upper", "count")), strict=True
    ):
        found[{"left": (0, time), "interval": (time, upper), "right": (time, None)}[status]] += count
    return dict(found)


@pytest.mark.parametrize(
    "rows",
    [
        CHART,
        "Returns|,Units sold,Feb-25,Mar-25,Apr-25|Jan-25,100,3,0,5|Feb-25,140,-,2,4|Mar-25,150,-,-,1",
        "Mois;Quantité;février;mars;avril|janvier;100;3;0;5|février;140;;2;4|mars;150;;;1",
        "Shipped,Qty,Dec,Jan,Feb|Nov 2024,100,3,0,5|Dec 2024,140,0,2,4|Jan 2025,150,0,0,1",
        "Month,Sales,28/02/2025,31/03/2025,30/04/2025|31/03/2025,150,,,1|28/02/2025,140,,2,4|31/01/2025,100,3,,5",
        "Month,Shipped,2025-01,2025-02,2025-03,2025-04,2025-05|2025-01,100,,3,0,5,|2025-02,140,,,2,4,|2025-03,150,,,,1,",
        "Month,Shipped,2025-02,2025-03,2025-04,Total,Left|2025-01,100,3,0,5,8,92|2025-02,140,,2,4,6,134|2025-03,150,,,1,1,149|Total,390,3,2,10,15,375",
        CHART + "|,390,3,2,10",
        "Month,Shipped,1,2,3|2025-01,100,3,0,5|2025-02,140,2,4|2025-03,150,1",
        "Lot,Shipped,1 MIS,2 MIS,3 MIS|A,100,3,0,5|C,150,1,,|B,140,2,4,",
        "Lot,Shipped,M3,M2,M1|101,100,5,0,3|205,140,,4,2|310,150,,,1",
        "2025-04,2025-03,2025-02,Shipped,Month|5,0,3,100,2025-01|4,2,,140,2025-02|1,,,150,2025-03",
        "Ship,Month1,Month2,Month3|100,3,0,5|140,*,2,4|150,*,*,1",
    ],
)  # fmt: skip
def test_charts_as_they_are_kept(rows):
    campaign = created(rows, keyed(shipped_at="end"))
    assert (lives(campaign), campaign.units["time"], codes(campaign)) == (LIVES, "months", [])
    assert lives(created(rows, LIFE)) == LIVES


def test_a_workbook_whose_months_are_date_cells():
    months = [datetime.date(2025, month, 1) for month in range(1, 5)]
    rows = [["Shipped", "Quantity", *months[1:]], [months[0], 100, 3, 0, 5], [months[1], 140, None, 2, 4]]
    with xlsxwriter.Workbook("t.xlsx", {"default_date_format": "mmm-yy"}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([["", "", "Returns"], *rows, [months[2], 150, None, None, 1]]):
            sheet.write_row(number, 0, row)
    assert lives(quietly(cab.Campaign.create, LIFE, "t.xlsx")) == LIVES


@pytest.mark.parametrize(
    ("labels", "unit", "length"),
    [
        ("2024-Q4,Q1 2025,2025 Q2,Q3/25", "months", 3),
        ("2021,2022,2023,2024", "years", 1),
        ("2025-W01,2025-W02,2025-W03,2025-W04", "weeks", 1),
        ("2025-01-20,2025-01-27,2025-02-03,2025-02-10", "weeks", 1),
        ("1,2,3,4", None, 1),
        ("0,1,2,3", None, 1),
    ],
)
def test_other_periods(labels, unit, length):
    a, b, c, d = labels.split(",")
    campaign = created(f"When,Shipped,{b},{c},{d}|{a},100,3,0,5|{b},140,,2,4|{c},150,,,1", LIFE)
    scaled = {(low * length, high and high * length): count for (low, high), count in LIVES.items()}
    assert (lives(campaign), campaign.units.get("time")) == (scaled, unit)


def test_returns_in_the_month_of_shipment_count_from_its_middle():
    campaign = created(SAME_MONTH, LIFE)
    assert lives(campaign) == {(0, 0.5): 4, (0.5, 1.5): 2, (0.5, None): 47, (1.5, None): 97}
    assert codes(campaign) == ["assumed_ages"]
    assert lives(created("Month,Shipped,0,1|2025-01,100,1,2|2025-02,50,3,", LIFE)) == lives(campaign)
    start = created(SAME_MONTH, keyed(shipped_at="start", time_unit="days"))
    assert lives(start) == {(0, 30.4375): 4, (30.4375, 60.875): 2, (30.4375, None): 47, (60.875, None): 97}
    assert "row 2: 2025-01 = '1'" in refusal(SAME_MONTH, keyed(shipped_at="end"))


def test_a_chart_and_its_dated_rows_agree():
    rows = (
        "Shipped,Returned,Qty|2025-01,2025-01,1|2025-01,2025-02,2|2025-02,2025-02,3|2025-01,,97|2025-02,,47"
    )
    assert lives(created(rows, keyed(as_of="2025-02", time_unit="months"))) == lives(
        created(SAME_MONTH, LIFE)
    )


def test_zeros_for_the_periods_to_come_need_the_closing_date():
    rows = "Month,Shipped,1,2,3|2025-01,100,3,0,5|2025-02,140,2,4,0|2025-03,150,1,0,0"
    assert "'as_of'" in refusal(rows, LIFE)
    for as_of in ("2025-03-31", "2025-04-30"):
        assert lives(created(rows, keyed(as_of=as_of))) == LIVES


def test_no_unit_is_watched_beyond_the_last_age_that_the_chart_counts():
    rows = "Month,Shipped,2025-02,2025-03,2025-04|2025-01,100,3,,|2025-02,140,,2,|2025-03,150,,,1"
    assert lives(created(rows, LIFE)) == {(0, 1): 6, (1, None): 384}


def test_numbered_columns_that_could_be_ages_or_periods():
    rows = "Lot,Shipped,1,2,3,4|1,90,1,2,2,3|2,90,,1,2,2|3,90,,,1,2|4,90,,1,,1"
    assert "'returns_by'" in refusal(rows, LIFE)
    assert "row 5: 2 = '1': these returns come before" in refusal(rows, keyed(returns_by="period"))


def test_a_table_of_ages_is_no_chart():
    assert created("Hours,Mode,Qty,P1,P2|5,wear,2,1,1|9,Suspended,3,1,2", LIFE).rows["time"].tolist() == [
        5,
        9,
    ]


def test_running_totals():
    rows = "Month,Shipped,1,2,3|2025-01,100,3,3,8|2025-02,140,2,6,|2025-03,150,1,,"
    assert lives(created(rows, keyed(cumulative=True))) == LIVES
    rising = "Shipped,1,2,3,4,5,6|900,1,2,4,4,7,9|900,0,2,3,5,6|900,1,1,2,6|900,2,3,3|900,1,3|900,1"
    assert codes(created(rising, LIFE)) == ["maybe_cumulative"]


def test_a_chart_of_returns_alone():
    rows = "Month,2025-02,2025-03,2025-04|2025-01,3,0,5|2025-02,,2,4"
    assert created(rows, keyed(returns_only=True)).rows["cutoff"].tolist() == [3, 3, 2, 2]


@pytest.mark.parametrize(
    ("old", "new", "keys", "said"),
    [
        ("140,,2", "5,,2", {}, "row 3: Shipped = '5': the row has 6 returns, more than were shipped"),
        ("150,,,1", "150,7,,1", {}, "row 4: 2025-02 = '7': these returns come before their shipment"),
        ("", "", {"as_of": "2025-03-31"}, "row 2: 2025-04 = '5': it is after the closing date"),
        ("2,4", "2.5,4", {}, "row 3: 2025-03 = '2.5': it must be a whole number"),
        ("2,4", "-2,4", {}, "row 3: 2025-03 = '-2'"),
        ("140", "", {}, "row 3: Shipped is empty"),
        ("2025-04|", "2025-4O|", {}, "'2025-4O' is among the returns"),
        ("2025-04|", "2025-Q1|", {}, "overlap or differ in length"),
        ("|2025-02,", "|Febuary,", {}, "row 3: Month = 'Febuary'"),
        ("Shipped", "Out", {"shipped": "Outt"}, "'shipped': 'Out'"),
    ],
)
def test_a_bad_chart_is_refused_by_its_cell(old, new, keys, said):
    assert said in refusal(CHART.replace(old, new), keyed(**keys))


@pytest.mark.parametrize(
    ("rows", "keys", "code"),
    [
        (CHART + "|2024-11,80,1,1,1", {}, "missing_column"),
        (CHART.replace(",2,4", ",,4"), {}, "doubtful_blank"),
        (CHART, {"as_of": "2025-09-30"}, "doubtful_date"),
    ],
)
def test_what_a_chart_does_not_say_is_doubted(rows, keys, code):
    assert codes(created(rows, keyed(shipped_at="end", **keys))) == [code]


def test_a_stored_chart(cli):
    spec = keyed(shipped_at="end")
    campaign = created(CHART, spec)
    campaign.save("c.arrow")
    cli("export c.arrow out.csv")
    assert cab.Campaign.create(spec, "out.csv").table.to_pydict() == campaign.table.to_pydict()
    assert codes(with_spec(campaign, keyed(shipped_at="end", as_of="2025-05-31"), "c")) == ["stale_ages"]
    assert codes(quietly(campaign.record, "t.csv")) == ["counted_twice"]


def test_fit_finds_a_chart_and_maximizes_its_likelihood(cli):
    def deviance(point):
        def survival(age):
            return 0 if age is None else np.exp(-((age / np.exp(point[0])) ** np.exp(point[1])))

        return -sum(count * np.log(survival(low) - survival(high)) for (low, high), count in LIVES.items())

    best = optimize.minimize(deviance, [3, 0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    result = json.loads(cli(f"fit {saved(CHART)} --set 'intervals=[]' --json --engine inline").out)
    fitted = [result["estimate"]["parameters"][name]["estimate"] for name in ("eta", "beta")]
    assert fitted == pytest.approx(np.exp(best.x), rel=1e-5)
    assert "assumed_ages" in [warning["code"] for warning in result["warnings"]]
