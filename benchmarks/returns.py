"""What each way of keeping field returns does to a Weibull fit: the shape found, and how often it is covered.

    python -m benchmarks.returns [FLEETS]
    python -m benchmarks.returns examples    # writes the two examples again

Units are shipped at an even rate for two years, and the record closes with the last shipment.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import cab
from cab.tables.date_columns import MONTH

FIRST, CLOSING = np.datetime64("2024-07-01"), np.datetime64("2026-06-30")
LAWS = ((600, 0.7), (60, 1.5), (36, 3.0))  # eta in months, and beta
UNITS = 3000


def fleet(rng, units, eta, beta, first=FIRST):
    """The days of shipment and of return, which is NaT for a unit in service."""
    span = (CLOSING + 1 - first) / np.timedelta64(1, "s")
    shipped = np.sort(rng.uniform(0, span, units))
    failed = np.minimum(shipped + eta * MONTH * rng.weibull(beta, units), span)
    days = [first + (seconds // 86_400).astype("timedelta64[D]") for seconds in (shipped, failed)]
    return days[0], np.where(failed < span, days[1], np.datetime64("NaT"))


def dated(shipped, returned):
    return {"Shipped": shipped.tolist(), "Returned": returned.tolist()}


def chart(shipped, returned):
    shipped, returned = shipped.astype("datetime64[M]"), returned.astype("datetime64[M]")
    months = np.arange(shipped[0], CLOSING.astype("datetime64[M]") + 1)
    rows = [returned[shipped == month] for month in months]
    cells = {
        str(month): [
            int((row == month).sum()) if month >= own else None for own, row in zip(months, rows, strict=True)
        ]
        for month in months
    }
    return {"Month": [*map(str, months)], "Shipped": [*map(len, rows)], **cells}


def ways(shipped, returned):
    closed, back = {"as_of": str(CLOSING)}, ~np.isnat(returned)
    yield "dates", closed, dated(shipped, returned)
    yield "chart", {"shipped_at": "middle"}, chart(shipped, returned)
    yield "chart, shipped_at = start", {"shipped_at": "start"}, chart(shipped, returned)
    for only in (True, False):
        keys = closed | {"returns_only": only}
        yield f"returns alone, returns_only = {str(only).lower()}", keys, dated(shipped[back], returned[back])


def study(fleets):
    for eta, beta in LAWS:
        rng, found, warned = np.random.default_rng(0), {}, {}
        for _ in range(fleets):
            for way, keys, table in ways(*fleet(rng, UNITS, eta, beta)):
                spec = {"model": "life", "intervals": ["wald"], "table": keys}
                try:
                    result = cab.fit(cab.Campaign.create(spec, table))
                    low, high = result.conf_int()["beta"]
                except cab.CaboumError:
                    warned.setdefault(way, Counter()).update(["no estimate"])
                    continue
                found.setdefault(way, []).append((result.params["beta"], low < beta < high))
                warned.setdefault(way, Counter()).update({each.code for each in result.warnings})
        for way, fits in found.items():
            shape, covered = np.mean(fits, axis=0)
            print(
                f"beta {beta}, {way}: mean {shape:.3f}, covered {covered:.0%}; {dict(warned[way])}",
                flush=True,
            )


def write_examples():
    def write(name, columns):
        rows = [columns, *zip(*columns.values(), strict=True)]
        lines = (",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
        (Path(__file__).parents[1] / "examples" / name).write_text("".join(lines))

    rng = np.random.default_rng(0)
    serials = {"Serial": [f"P{number:03}" for number in range(1, 201)]}
    write("dated-returns.csv", serials | dated(*fleet(rng, 200, 60, 1.5, np.datetime64("2023-07-01"))))
    write("nevada.csv", chart(*fleet(rng, 12_000, 60, 1.5, np.datetime64("2025-07-01"))))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (argument,) = sys.argv[1:] or ["100"]
    write_examples() if argument == "examples" else study(int(argument))
