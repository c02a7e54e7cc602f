"""The base of the result's records, which turns each into strict JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from cab_shared.notice import Notice

Scalar = float | int | str | bool | None
# Values by a name that the user or the model chose: a test's conditions, a line of a table.
Row = dict[str, Scalar]
Json = Mapping[str, Any]

# Metadata of a field: its own keys stand among the record's; or its key is absent while it is None or False.
INLINE = {"layout": "inline"}
OPTIONAL = {"layout": "optional"}


@dataclass(kw_only=True)
class JsonRecord:
    """A number that is not finite stands for no value, and becomes null."""

    def to_json(self) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for each in fields(self):
            value = getattr(self, each.name)
            if each.metadata == INLINE:
                content |= strict(value)
            elif each.metadata != OPTIONAL or not (value is None or value is False):
                content[each.name] = strict(value)
        return content

    @classmethod
    def known(cls, content: Json) -> dict[str, Any]:
        """The keys of that JSON that name a field: a later release may have added others."""
        return {each.name: content[each.name] for each in fields(cls) if each.name in content}

    @classmethod
    def split(cls, content: Json, rest: str) -> dict[str, Any]:
        """The arguments for that JSON: each key that names a field, and the others under the field `rest`."""
        names = {each.name for each in fields(cls) if each.metadata != INLINE}
        others = {key: value for key, value in content.items() if key not in names}
        return {key: value for key, value in content.items() if key in names} | {rest: others}


def strict(value: Any) -> Any:
    """The value as strict JSON has it: plain lists and numbers, and null for whatever is not finite."""
    if isinstance(value, JsonRecord):
        return value.to_json()
    if isinstance(value, Notice):
        return {"code": value.code, "message": value.message}
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars.
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
