"""The base of every table of a spec, and the translation of its faults into plain messages."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from cab_shared.errors import InputError, suggest

_Item = TypeVar("_Item")


def _increasing(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("a range is [low, high], with low strictly under high")
    return ends


# Strict, or `true` and "1" would pass for numbers.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e150, le=1e150)]
Whole = Annotated[int, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Range = Annotated[tuple[Number, Number], AfterValidator(_increasing)]
Few = Annotated[tuple[_Item, ...], Field(max_length=200)]


class Section(BaseModel):
    """Immutable, and intolerant of unknown keys: a misspelt setting must never be ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def parse(cls, content: Mapping[str, Any], source: str) -> Self:
        """Validate `content`, or raise an InputError that lists its faults under the name `source`."""
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            faults = dict.fromkeys(f"{source}: {_explain(cls, fault)}" for fault in error.errors()[:10])
            raise InputError("\n".join(faults)) from None


def _explain(root: type[Section], fault: ErrorDetails) -> str:
    location = fault["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if fault["type"] == "extra_forbidden":
        return f"unknown key '{key}'; {suggest(str(location[-1]), _keys_at(root, location[:-1]))}"
    if fault["type"] == "missing":
        return f"'{key}' is missing; add it"
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    reason = reason.replace("valid tuple", "list, in square brackets")
    if not key or isinstance(fault["input"], Mapping):
        return f"{key}: {reason}" if key else reason
    return f"{key} = {fault['input']!r:.80}: {reason}"


def _keys_at(section: type[Section], path: tuple[int | str, ...]) -> list[str]:
    for part in path:
        if part in section.model_fields:
            section = _section_in(section.model_fields[str(part)].annotation) or section
    return list(section.model_fields)


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
