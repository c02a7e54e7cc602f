"""The ages and the censoring that dates imply."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cab.tables.date_columns import DAY, MONTH, SECONDS, Dates, Floats, in_months
from cab.tables.spelling import age_unit
from cab_shared.spec import Spec

Columns = dict[str, NDArray[Any]]

# How far into its period a shipment entered service.
SHIPPED_AT = {"start": 0.0, "middle": 0.5, "end": 1.0}


def stated_unit(spec: Spec) -> str | None:
    """`time_unit`; or else the label under [units], in which the spec's questions are put."""
    label = age_unit(spec.units.get("time", "")) or spec.units.get("time")
    return spec.table.time_unit or {"h": "hours", **{unit: unit for unit in SECONDS}}.get(label or "")


def dated_unit(spec: Spec) -> str:
    return stated_unit(spec) or "days"


def censored(low: Floats, high: Floats, failed: NDArray[np.bool_]) -> Columns:
    """The model's columns, for failures between two ages and for suspensions at the lower."""
    status = np.select([~failed, low == high, low == 0], ["right", "failed", "left"], "interval")
    return {
        "time": np.where(status == "left", high, low),
        "status": status.astype(object),
        "time_upper": np.where(status == "interval", high, np.nan),
    }


@dataclass(frozen=True)
class Service:
    """When each unit entered and left service, and when the record closes."""

    entered: Dates
    ended: Dates
    closing: Dates
    shipped_at: float

    def age(self, moments: Floats, clock: Dates) -> Floats:
        """In seconds. From a month or a quarter, it is counted in calendar months of one length."""
        entered = self.entered
        ages = moments - clock.ahead_of(entered) - entered.start
        if entered.coarse.any():
            origin = in_months(entered.start) + self.shipped_at * entered.months
            ages = np.where(entered.coarse, (in_months(moments) - origin) * MONTH, ages)
        return np.maximum(ages, 0)

    @property
    def closing_age(self) -> Floats:
        return self.age(np.where(self.entered.coarse, self.closing.stop, self.closing.start), self.closing)

    def end_ages(self) -> tuple[Floats, Floats]:
        """The least and the greatest age at which each unit can have left service."""
        entered, ended = self.entered, self.ended
        stop = np.fmin(ended.stop, self.closing.stop)
        low, high = self.age(ended.start, ended), self.age(np.where(ended.coarse, stop, ended.start), ended)
        # Within the day or the period of its shipment, a unit has no age but a bound on it.
        at_once = (high == 0) | (entered.coarse & ~ended.coarse & (ended.start < entered.stop))
        bound = np.where(entered.coarse, np.maximum(stop - entered.start, DAY), DAY)
        return np.where(at_once, 0, low), np.where(at_once, bound, high)

    def columns(self, status: NDArray[Any], spec: Spec) -> Columns:
        """`status` tells the failures from the suspensions, and those found failed from the others."""
        failed, (low, high) = status != "right", self.end_ages()
        if getattr(spec, "dead_on_arrival", False):
            high = np.where((low == 0) & ~self.entered.coarse & ~self.ended.coarse, 0, high)
        last_seen = np.where(self.ended.given, (low + high) / 2, self.closing_age)
        low = np.select([~failed, status == "left"], [last_seen, 0], low)
        unit = SECONDS[dated_unit(spec)]
        columns = censored(low / unit, high / unit, failed)
        if spec.table.returns_only:
            columns["cutoff"] = np.maximum(self.closing_age, self.end_ages()[1]) / unit
        return columns
