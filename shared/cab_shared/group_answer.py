"""The result of `by` in plain sentences: the verdicts, how the groups differ, then each group's figures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from cab_shared.answer import Wording
from cab_shared.campaign import Campaign
from cab_shared.groups import attributed, by_sayer, merged_sentences, named
from cab_shared.phrase import Phrase
from cab_shared.results.comparison import APPROXIMATE, Comparison, Contrast, GroupTest
from cab_shared.results.document import Document
from cab_shared.results.estimate import Entry

_MOST_STATEMENTS, _MOST_CONTRASTS = 12, 4
_LEAST_P = 1e-4  # a correction that was simulated does not vouch for the digits of a smaller one


@dataclass(frozen=True)
class GroupWording:
    document: Document
    campaign: Campaign

    @property
    def by(self) -> str:
        return str(self.document.by)

    @property
    def groups(self) -> Mapping[str, Document]:
        return self.document.groups or {}

    def answer(self) -> Iterator[str]:
        yield from map(self._verdict, range(len(self.document.requirements)))
        if self.document.comparison:
            yield from self._comparison(self.document.comparison)
        yield from self._figures()

    def assumptions(self) -> Iterator[str]:
        yield f"Each {self.by} is fitted alone, and a bound on one says nothing of another, nor of a mixture."
        own = merged_sentences(self.by, {name: each.assumptions for name, each in self.groups.items()})
        yield from dict.fromkeys([*self._wording(self.document).assumptions(), *own])
        if self.document.comparison and self.document.comparison.location.contrasts:
            yield "Each ratio or shift has its stated confidence alone, and not all of them at once."

    def _wording(self, document: Document) -> Wording:
        return Wording(document, self.campaign, document.estimate)

    def _verdict(self, place: int) -> str:
        judgement = self.document.requirements[place]
        verdicts = by_sayer({name: [each.requirements[place].verdict] for name, each in self.groups.items()})
        tally = [
            f"{key.replace('not_', 'NOT ')} for {named(self.by, names)}" for key, names in verdicts.items()
        ]
        if len(tally) == 1:
            tally = [f"{judgement.verdict.replace('not_', 'NOT ')} for every {self.by}"]
        weakest = named(self.by, [str(judgement.deciding_group)])
        verdict = self._wording(self.document).verdict(judgement)
        return f"{verdict} That is for {weakest}, the weakest. It is {'; '.join(tally)}."

    def _comparison(self, comparison: Comparison) -> Iterator[str]:
        spread, location = comparison.spread, comparison.location
        yield from self._finding(spread, "The")
        if spread.verdict == "rejected" and location.parameters:
            yield f"So no one figure tells how they differ in {subject(location)}: compare their own bounds."
        else:
            given = "If they have one spread, the" if spread.parameters else "The"
            yield from self._finding(location, given)

    def _finding(self, test: GroupTest, opening: str) -> Iterator[str]:
        if test.p_value is None:
            if test.parameters:
                yield f"The groups cannot be compared in {subject(test)}: {test.reason}."
            return
        found = (
            "groups differ" if test.verdict == "rejected" else "tests neither show nor rule out a difference"
        )
        said = f"{opening} {found} in {subject(test)}: {p_text(test.p_value)}."
        if test.method == APPROXIMATE:
            said += " Here that p-value is only a rough guide, and may be too small."
        if absent := [name for name in self.groups if name not in test.groups]:
            said += f" That leaves out {named(self.by, absent)}, whose tests say too little."
        yield said
        if len(test.contrasts) <= _MOST_CONTRASTS:
            yield from (self._wording(self.document).statement(*self.stated(each)) for each in test.contrasts)

    def stated(self, contrast: Contrast) -> tuple[Phrase, Entry]:
        group, against = (named(self.by, [name]) for name in (contrast.group, contrast.against))
        name = f"Ratio of {contrast.measure}, {group} over {against}"
        if contrast.kind == "shift":
            name = f"Shift of {contrast.measure}, {group} less {against}"
        entry = Entry(estimate=contrast.estimate, intervals={"recommended": contrast.recommended})
        entry.methods["recommended_method"] = contrast.recommended_method
        return Phrase(name, contrast.unit), entry

    def _figures(self) -> Iterator[str]:
        """Too many figures are left to the table, but never a reservation."""
        figures, others = {}, {}
        for name, group in self.groups.items():
            wording = self._wording(group)
            statements = {wording.statement(*each) for each in wording.stated()}
            said = group.answer[len(group.requirements) :]
            figures[name] = [each for each in said if each in statements]
            others[name] = [each for each in said if each not in statements]
        if sum(map(len, figures.values())) > _MOST_STATEMENTS:
            yield f"The table has the figures of each {self.by}."
        else:
            for name, said in figures.items():
                yield from (attributed(each, self.by, [name], len(figures)) for each in said)
        yield from merged_sentences(self.by, others)


def subject(test: GroupTest) -> str:
    """What a test compares."""
    *others, last = dict.fromkeys(each.measure for each in test.contrasts) or test.parameters
    return f"{', '.join(others)} or {last}" if others else last


def p_text(p_value: float) -> str:
    return f"p < {_LEAST_P:g}" if p_value < _LEAST_P else f"p = {p_value:.2g}"
