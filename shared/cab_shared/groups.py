"""The groups that `by` makes of a campaign's tests, and how a message names them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab_shared.arrow_arrays import from_floats
from cab_shared.campaign import Campaign
from cab_shared.errors import InputError

MAX_GROUPS = 50

Said = TypeVar("Said")


class Group(Campaign):
    """One group's rows of a campaign. The table stays whole, so that a message gives a row's own number."""

    def __init__(self, whole: Campaign, places: NDArray[np.intp]) -> None:
        rows = {column.name: whole.rows[column.name][places] for column in whole.spec.model_columns()}
        super().__init__(whole.given_spec, whole.table, doubts=whole.doubts, checked=rows)
        self._numbers = whole.row_numbers[places]

    @property
    def row_numbers(self) -> NDArray[np.intp]:
        return self._numbers

    def alone(self) -> tuple[dict[str, Any], pa.Table]:
        """The spec and the table of a campaign that holds this group only, and has no `by`."""
        return ungrouped(self), self.table.take(from_floats(self._numbers.astype(float) - 1, pa.int64()))


def groups_of(campaign: Campaign) -> dict[str, Group]:
    """By name, in the order in which the table first has them."""
    by = str(campaign.spec.by)
    try:  # A formula's variables are only known once the table is.
        campaign.spec.require_groupable()
    except ValueError as error:
        raise InputError(f"spec: {error}") from None
    cells = campaign.rows[by].tolist()
    places = {name: place for place, name in enumerate(dict.fromkeys(cells))}
    if len(places) == 1:
        raise InputError(
            f"by = {by!r:.80}: every test has {by} = {cells[0]!r:.80}, so there is one group and nothing to "
            "compare it with; remove `by`, or add the tests of another group"
        )
    if len(places) > MAX_GROUPS:
        raise InputError(
            f"by = {by!r:.80} makes {len(places):,} groups, and at most {MAX_GROUPS} can be compared; name a "
            "column with fewer values, such as a lot and not a serial, or merge some under [codes]. A "
            "measured condition belongs in a [[factor]]"
        )
    codes = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
    return {name: Group(campaign, np.flatnonzero(codes == place)) for name, place in places.items()}


def ungrouped(campaign: Campaign) -> dict[str, Any]:
    """The spec as given, less `by` and all that concerns the groups."""
    spec = campaign.given_spec
    by = spec.pop("by")
    (spec.get("evaluate") or {}).pop("groups", None)
    if all(column.name != by for column in campaign.spec.model_columns()):
        for table in (
            *(spec.get(key) for key in ("columns", "codes", "units")),
            spec.get("table", {}).get("fill"),
        ):
            (table or {}).pop(by, None)
    return spec


def named(by: str, names: Iterable[str]) -> str:
    """As in "lot A, B and C". A name that could be taken for part of the sentence is quoted."""
    *others, last = (name if re.fullmatch(r"[\w.+/-]{1,40}", name) else f"{name!r:.80}" for name in names)
    return f"{by} {', '.join(others)}{' and ' * bool(others)}{last}"


def by_sayer(said: Mapping[str, Iterable[Said]]) -> dict[Said, list[str]]:
    """Each distinct thing that is said, with the groups of which it is."""
    sayers: dict[Said, list[str]] = {}
    for name, things in said.items():
        for each in dict.fromkeys(things):
            sayers.setdefault(each, []).append(name)
    return sayers


def attributed(text: str, by: str, names: Sequence[str], total: int) -> str:
    return f"For {f'every {by}' if len(names) == total else named(by, names)}: {text}"


def merged_sentences(by: str, said: Mapping[str, Iterable[str]]) -> Iterator[str]:
    """Each sentence once, naming its groups unless it is of all."""
    for text, names in by_sayer(said).items():
        yield text if len(names) == len(said) else attributed(text, by, names, len(said))
