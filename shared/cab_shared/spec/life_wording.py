"""How an answer names the quantities of life data, and what it takes for granted."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cab_shared.phrase import Phrase, Units, amount, in_brackets, percent, plain_phrase, qualified
from cab_shared.results.records import Row
from cab_shared.spec.stress import conditions_of, reference_conditions

if TYPE_CHECKING:
    from cab_shared.spec.life import LifeSpec


def phrase(spec: "LifeSpec", about: Row, units: Units) -> Phrase:
    unit, kind = units.get("time", ""), about.get("quantity", "quantile" if "p" in about else None)
    time, where = amount(about.get("time"), unit), _where(spec, about, units, "name", "time", "age", "p")
    match kind or about.get("name"):
        case "quantile":
            share = percent(about["p"])
            name = "Median life" if about["p"] == 0.5 else f"B{share[:-1]} life ({share} failed)"
            return Phrase(qualified(name, where), unit, -1)
        case "reliability":
            return Phrase(f"Reliability at {time}{where}", side=-1, share=True)
        case "conditional_reliability":
            age = amount(about["age"], unit)
            return Phrase(f"Reliability for {time} more at the age of {age}{where}", side=-1, share=True)
        case "hazard":
            return Phrase(f"Failure rate at {time}{where}", unit and f"per {unit}", 1)
        case "mean_life":
            return Phrase(f"Mean life{where}", unit, -1)
        case "share":
            by = f" by {time}" if "time" in about else ""
            where = _where(spec, about, units, "time", "mode")
            return Phrase(f"Share of {about['mode']} in the failures{by}{where}", share=True)
        case "eta":
            return Phrase(qualified("Characteristic life (eta)", where), unit, -1)
        case "rate":
            return Phrase(f"Failure rate{where}", unit and f"per {unit}", 1)
        case "beta":
            return Phrase("Shape (beta)")
        case "fraction":
            return Phrase("Share that can fail (fraction)", side=1, share=True)
        case "dead_fraction":
            return Phrase("Share dead on arrival", side=1, share=True)
        case "failures":
            return Phrase(_forecast_name(about, unit), side=1, whole=True)
        case str(name) if name.removesuffix(".share") in spec.mixture:
            return Phrase(f"Share of the population {name.removesuffix('.share')}", share=True)
    return plain_phrase(about, units)


def _where(spec: "LifeSpec", about: Row, units: Units, *others: str) -> str:
    if "profile" in about or "acceleration" in str(about.get("quantity")):
        return in_brackets(about, units, *others)
    return conditions_of(spec.factor, about, units, *others)


def assumptions(spec: "LifeSpec", law: str | None) -> Iterator[str]:
    lives = f"Lives follow the {law} law"
    if spec.mechanism_names:
        lives = "Mechanisms strike independently, each by its own law"
    if spec.mixture:
        lives = f"Each unit is of one population ({', '.join(spec.mixture)}), with its own {law} law"
    yield f"{lives}, and no other way to fail appears beyond the ages tested."
    if spec.defective:
        yield "Only a share of the units can fail in this way. The others never do, however old they get."
    if spec.dead_on_arrival:
        yield "Every unit that was dead on arrival is in the table with a time of 0."
    if spec.forecasts:
        yield (
            "Every survivor with no date of withdrawal is still in service, and ages by the whole time "
            "of the forecast under its present conditions. Replacements and new units are not counted."
        )
    for factor in spec.factor:
        way = "an acceleration formula" if factor.law == "formula" else f"the {factor.law} law"
        if factor.law != "formula" and factor.column in spec.formula_names():
            way = f"an acceleration formula or {way}" if spec.mechanism else "an acceleration formula"
        yield f"{factor.column} acts on life by {way}, and leaves the law's shape alone."
    yield from reference_conditions(spec.factor)
    yield "Units were not taken off test because they were about to fail."


def _forecast_name(about: Row, unit: str) -> str:
    start, length = float(about.get("after") or 0), float(about["time"] or 0)
    when = f"in the next {amount(length, unit)}"
    if start:
        when = f"between {amount(start)} and {amount(start + length, unit)} from now"
    return f"Failures{f' by {mode}' if (mode := about.get('mode')) else ''} {when}"
