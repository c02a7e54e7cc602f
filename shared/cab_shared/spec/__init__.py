"""The spec: a campaign's model, prior, plan and questions, as written in TOML and stored as JSON."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from cab_shared.errors import InputError, suggest
from cab_shared.families import FAMILIES
from cab_shared.spec.common import Spec


def parse_spec(content: Mapping[str, Any], source: str = "spec") -> Spec:
    """Validate a spec; `source` names it in error messages."""
    model = content.get("model")
    if not isinstance(model, str) or model not in FAMILIES:
        fault = "'model' is missing" if model is None else f"model = {model!r:.80} is unknown"
        raise InputError(f"{source}: {fault}; {suggest(str(model), FAMILIES)}")
    kind: type[Spec] = resolve_name(FAMILIES[model].spec)
    return kind.parse(content, source)


__all__ = ["Spec", "parse_spec"]
