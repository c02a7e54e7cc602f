from cab_shared.columns import Column, Rule
from cab_shared.spec.common import Spec


class DefectSpec(Spec):
    prior: dict[str, float] | None = None
    predict: tuple[dict[str, float], ...] = ()

    def method(self):
        return self.plan.method or "optimal"

    def parameter_names(self):
        return ("a", "b")

    def model_columns(self):
        return Column("dose", "number"), Column("defects", "whole")

    def row_rules(self, rows):
        yield Rule("defects", rows["defects"] < 0, "a count cannot be negative")
