"""The spec and the table of repairable systems in development tests."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool, field_validator, model_validator

from cab_shared.columns import COUNT, Column, Rows, Rule, count_rule
from cab_shared.errors import suggest
from cab_shared.phrase import Phrase, Units, in_brackets
from cab_shared.results.records import Row
from cab_shared.spec.common import Spec, require_known
from cab_shared.spec.evaluate import Evaluate
from cab_shared.spec.growth_programme import Amount, Programme, ProgrammePlan
from cab_shared.spec.requirement import Requirement
from cab_shared.spec.section import Few, Number, Positive, Probability, Section, Whole

LAWS = ("duane", "crow-amsaa", "crow-amsaa-multi", "paw")
Repair = Literal["minimal", "kijima1", "kijima2"]
Mode = Literal["ageing", "random", "cycle"]
MODES: tuple[Mode, ...] = get_args(Mode)
Clock = Literal["concurrent", "sequential"]
# Ages whose ratio is under this differ by rounding alone.
ROUNDING = 1 + 1e-9


class Variant(NamedTuple):
    """A law with a kind of repair."""

    law: str
    repair: str = "minimal"

    @property
    def name(self) -> str:
        return self.law if self.repair == "minimal" else f"{self.law}+{self.repair}"

    @property
    def has_likelihood(self) -> bool:
        """Whether it is fitted by likelihood. Duane's is a line drawn by least squares."""
        return self.law != "duane"

    @property
    def pooled(self) -> bool:
        """Whether its clock is the test time of all the systems together, and not each one's age."""
        return self.law in ("duane", "crow-amsaa")

    @property
    def parameters(self) -> tuple[str, ...]:
        wanted = {"beta": True, "eta": True, "theta": self.law == "paw", "q": self.repair != "minimal"}
        return tuple(name for name, used in wanted.items() if used)


VARIANTS = {
    variant.name: variant
    for variant in (Variant(law, repair) for law in LAWS for repair in get_args(Repair))
    if variant.has_likelihood or variant.repair == "minimal"
}


class GrowthPrediction(Section):
    """A mission's reliability if it has a `duration`, else the MTBF; with a target, the test time to it."""

    duration: Positive | None = None
    cycles: Positive | None = None  # of the mission
    system: str | Whole | None = None  # one of those tested, with its repairs
    age: Amount | None = None
    age_cycles: Amount | None = None
    version: Annotated[Whole, Field(ge=0)] | None = None
    test_time: Amount | None = None  # where a pooled law is read
    target_mtbf: Positive | None = None
    target_reliability: Probability | None = None

    @property
    def has_target(self) -> bool:
        return bool(self.target_mtbf or self.target_reliability)

    @model_validator(mode="after")
    def _is_one_question(self) -> Self:
        if self.target_reliability and not self.duration:
            raise ValueError("`target_reliability` is that of a mission; add its `duration`")
        if self.target_mtbf and self.duration:
            raise ValueError("an MTBF has no `duration`; remove it, or use `target_reliability`")
        if self.cycles and not self.duration:
            raise ValueError("`cycles` are those of a mission; add its `duration`, or use `age_cycles`")
        return self


class GrowthRequirement(GrowthPrediction, Requirement):
    @property
    def of_probability(self) -> bool:
        return bool(self.duration)

    @model_validator(mode="after")
    def _has_no_target(self) -> Self:
        if self.limit <= 0:
            raise ValueError(f"the limit {self.limit:g} must be above 0; correct it")
        if self.has_target:
            raise ValueError("a requirement limits the MTBF or a mission's reliability; remove its target")
        return self


class GrowthEvaluate(Evaluate):
    repair: Repair | None = None  # the truth's own, where it is not the one fitted


class GrowthSpec(Spec):
    interval_kinds: ClassVar[tuple[str, ...]] = ("recommended", "wald", "profile", "bootstrap")

    model: Literal["growth"]
    law: Annotated[Few[str], Field(min_length=1)] = ("crow-amsaa-multi",)
    repair: Annotated[Few[Repair], Field(min_length=1)] = ("minimal",)
    # None: those of the table's failures. Empty: the `mode` column is ignored.
    modes: Few[Mode] | None = None
    predict: Few[GrowthPrediction] = ()
    requirement: Few[GrowthRequirement] = ()
    # How test time is pooled. None: in row order, with a warning where that is in doubt.
    clock: Clock | None = None
    # None: by bootstrap on a table of ordinary size or with bootstrap intervals, else by chi-square.
    goodness_of_fit: StrictBool | None = None
    prior: dict[str, Number] | None = None
    programme: Programme = Field(default_factory=Programme)
    plan: ProgrammePlan = Field(default_factory=ProgrammePlan)
    evaluate: GrowthEvaluate | None = None

    @property
    def variants(self) -> tuple[Variant, ...]:
        """Every law with every repair. Beside other laws, a pooled one keeps to minimal repair."""
        listed = (
            Variant(law, "minimal" if Variant(law).pooled and len(self.law) > 1 else repair)
            for law in self.law
            for repair in self.repair
        )
        return tuple(dict.fromkeys(listed))

    def method(self) -> str:
        return self.plan.method

    def parameter_names(self) -> tuple[str, ...]:
        """The parameters' names, with each mode's, since only the table says which modes there are."""
        own = tuple(dict.fromkeys(name for variant in self.variants for name in variant.parameters))
        return (
            *own,
            *(f"{mode}.{name}" for mode in MODES for name in (own if mode == "ageing" else own[:2])),
        )

    def model_columns(self) -> tuple[Column, ...]:
        return (
            Column("system", "text"),
            Column("time", "number"),
            Column("event", "flag"),
            Column("version", "whole", required=False, default=1),
            *([Column("mode", "word", required=False, words=MODES)] if self.modes != () else []),
            Column("cycles", "number", required=False),
            replace(COUNT, late=True),
            Column("entry", "number", required=False, late=True),
        )

    def row_rules(self, rows: Rows) -> Iterator[Rule]:
        for name in ("time", "version", "cycles", "entry"):
            yield Rule(name, rows[name] < 0, "it cannot be negative; correct it")
        yield count_rule(rows)
        failed = failure_rows(rows)
        mode = rows["mode"] if self.modes != () else np.full(len(failed), None)
        of_mode = {each: failed & (mode == each) for each in MODES}
        complaint = "a failure at age zero has no likelihood; give the time that it ran, or remove the row"
        yield Rule("time", failed & (rows["time"] == 0) & ~of_mode["cycle"], complaint)
        if modes := self.modes or [each for each in MODES if of_mode[each].any()]:
            known = np.logical_or.reduce([of_mode[each] for each in modes])
            complaint = f"every failure needs one of {', '.join(self.modes or MODES)}; or set modes = []"
            yield Rule("mode", failed & ~known, complaint)
        if "cycle" in modes:
            complaint = "the cycle mode needs every row's cumulative cycles; fill it in"
            yield Rule("cycles", np.isnan(rows["cycles"]), complaint)
            complaint = "count the cycle in which it failed"
            yield Rule("cycles", of_mode["cycle"] & (rows["cycles"] == 0), complaint)
        before = _row_before(rows["system"])
        if self.by:  # In a second group, its earlier ages would pass for a time with no failure.
            complaint = (
                f"its system's row before has another {self.by}; a system's whole history belongs to one"
            )
            remedy = "so correct it, or give different systems different names"
            yield Rule(self.by, rows[self.by] != rows[self.by][before], f"{complaint} group, {remedy}")
        yield _never_down("time", rows, before, "give cumulative ages, each system's in order")
        yield _never_down("version", rows, before, "a design does not go back, so give it a new number")
        if "cycle" in modes:
            yield _never_down("cycles", rows, before, "give cumulative cycles")
        yield from _entry_rules(rows, before, "cycle" in modes)

    def phrase(self, about: Row, units: Units) -> Phrase:
        unit, kind = units.get("time", ""), about.get("quantity")
        times = dict.fromkeys(("age", "duration", "test time", "target mtbf"), unit)
        where = in_brackets({key.replace("_", " "): value for key, value in about.items()}, times)
        phrases = {
            "mtbf": Phrase(f"Instantaneous MTBF{where}", unit, -1),
            "reliability": Phrase(f"Mission reliability{where}", side=-1, share=True),
            "test_time": Phrase(f"Test time to the target{where}", unit, 1),
            "version_needed": Phrase(f"Version that meets the target{where}", side=1),
        }
        return phrases.get(str(kind)) or super().phrase(about, units)

    def assumptions(self, law: str | None) -> Iterator[str]:
        yield f"Failures come by the {law} law, at an intensity that changes smoothly."
        yield "Every failure was recorded, and the tests were as hard on the systems as their use will be."

    @field_validator("law", "repair", mode="before")
    @classmethod
    def _listed(cls, choice: Any) -> Any:
        return [choice] if isinstance(choice, str) else choice

    @field_validator("law")
    @classmethod
    def _known(cls, laws: tuple[str, ...]) -> tuple[str, ...]:
        if (law := min(set(laws) - set(LAWS), default=None)) is not None:
            raise ValueError(f"there is no such growth law; {suggest(law, LAWS)}")
        return tuple(dict.fromkeys(laws))

    @model_validator(mode="after")
    def _suits_growth(self) -> Self:
        for key in ("quantiles", "factor", "constraint"):
            if getattr(self, key):
                raise ValueError(f"a growth model has no `{key}`; remove it, and ask under [[predict]]")
        if not any(each.has_likelihood for each in self.variants) and (
            self.repair != ("minimal",) or self.fixed or self.bounds
        ):
            raise ValueError('duane is a plain line, with no `repair`, [fixed] or [bounds]; use "crow-amsaa"')
        if self.modes and all(variant.pooled for variant in self.variants):
            raise ValueError('`modes` compete on each system\'s age; use law = "paw" or "crow-amsaa-multi"')
        for name, ends in [*self.bounds.items(), *((name, (v, v)) for name, v in self.fixed.items())]:
            if name.endswith("q") and not 0 <= ends[0] <= ends[1] <= 1:
                raise ValueError(f"{name} runs from 0 (as good as new) to 1 (minimal repair); correct it")
            if not name.endswith("q") and ends[1] <= 0:
                raise ValueError(f"{name} is above 0; correct it under [fixed] or [bounds]")
        if self.evaluate:
            require_known("evaluate.methods", self.evaluate.methods, list(VARIANTS))
            require_known("evaluate.law", filter(None, [self.evaluate.law]), LAWS)
            if self.evaluate.formula:
                raise ValueError("evaluate.formula: a growth model has no formula; remove it")
        return self


def failure_rows(rows: Rows) -> NDArray[np.bool_]:
    """The rows that end on one failure or more."""
    failures: NDArray[np.bool_] = (rows["event"] == 1) & (rows["count"] > 0)
    return failures


def system_codes(systems: NDArray[Any]) -> tuple[list[str], NDArray[np.intp]]:
    """The systems' names in order, and each row's place among them."""
    names = sorted(set(systems.tolist()))
    places = {name: place for place, name in enumerate(names)}
    return names, np.fromiter(map(places.__getitem__, systems.tolist()), np.intp, len(systems))


def _row_before(systems: NDArray[Any]) -> NDArray[np.intp]:
    """Each row's predecessor in its own system; itself, for the first."""
    codes = system_codes(systems)[1]
    order, before = np.argsort(codes, kind="stable"), np.arange(len(codes))
    follows = np.diff(codes[order]) == 0
    before[order[1:][follows]] = order[:-1][follows]
    return before


def _entry_rules(rows: Rows, before: NDArray[np.intp], in_cycles: bool) -> Iterator[Rule]:
    """An entry that repeats the row before's is that of the same watch, and no overlap."""
    entry, time = rows["entry"], rows["time"]
    start = np.where(before == np.arange(len(before)), 0, time[before])
    other = "If the column means something else, rename it"
    complaint = f"it is after the row's time; give the age at which the watch began. {other}"
    yield Rule("entry", entry > time * ROUNDING, complaint)
    if (overlaps := (entry * ROUNDING < start) & (entry != entry[before])).any():
        row = overlaps.argmax()
        fault = f"system {rows['system'][row]!r:.80} was already watched to {start[row]:.15g}"
        remedy = "give that age or a later one, or leave the cell empty"
        yield Rule("entry", overlaps, f"{fault}, so the stretches overlap; {remedy}. {other}")
    if in_cycles:
        complaint = (
            "the cycle mode needs the cycles run by that age; before this row, add one with that age as its "
            "entry and its time, event 0, and those cycles"
        )
        yield Rule("entry", (entry > start * ROUNDING) & (entry * ROUNDING < time), complaint)


def _never_down(column: str, rows: Rows, before: NDArray[np.intp], remedy: str) -> Rule:
    earlier = rows[column][before]
    broken = rows[column] < earlier
    if not broken.any():
        return Rule(column, broken, remedy)
    row = broken.argmax()
    fault = f"system {rows['system'][row]!r:.80} was already at {earlier[row]:.15g} in its row before"
    return Rule(column, broken, f"{fault}; {remedy}")
