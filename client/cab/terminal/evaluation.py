"""An evaluation for a person: one short table for each quantity, in which the methods can be compared."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from cab.terminal.digits import rounded
from cab.terminal.records import Block, Record, blocks, cell

_QUESTIONS = ("quantiles", "predictions")
_DIGITS = 3


def evaluation_blocks(entries: Sequence[Record]) -> Iterator[Block]:
    tables: dict[tuple[int, str], list[dict[str, str]]] = {}
    for entry in entries:
        seen: Counter[str] = Counter()
        for name, figures in _quantities(entry):
            title = (
                name
                if figures.get("truth") is None
                else f"{name}, whose true value is {cell(figures, 'truth')}"
            )
            head = {"method": entry["method"], "tests": str(entry["tests"])}
            seen[title] += 1  # two questions may read alike
            tables.setdefault((seen[title], title), []).append(head | _figures(figures))
    for (_, title), rows in tables.items():
        keys = list(dict.fromkeys(key for row in rows for key in row))
        yield Block(f"Errors on {title}", [keys, *([row.get(key, "-") for key in keys] for row in rows)])
    rest = [{k: v for k, v in entry.items() if k not in ("parameters", *_QUESTIONS)} for entry in entries]
    yield from blocks("Simulated campaigns", rest)


def _quantities(entry: Record) -> Iterator[tuple[str, Record]]:
    yield from (entry.get("parameters") or {}).items()
    for key in _QUESTIONS:
        for figures in entry.get(key) or ():
            keys = list(figures)
            # What a question is about comes before its figures.
            about = keys[: keys.index("truth")] if "truth" in keys else keys[:1]
            at = ", ".join(f"{name} = {cell(figures, name)}" for name in about if name != "quantity")
            yield (
                f"the {figures.get('quantity', key.removesuffix('s'))}" + (f" ({at})" if at else ""),
                figures,
            )


def _figures(figures: Record) -> dict[str, str]:
    coverage: Mapping[str, float | None] = figures.get("coverage") or {}
    texts = {
        "relative error": _with_error(figures, "mean_relative_error", "{:.2%}"),
        "bias": _short(figures.get("bias")),
        "rmse": _short(figures.get("rmse")),
        **{f"{kind} covers": None if share is None else f"{share:.1%}" for kind, share in coverage.items()},
        "tests to match baseline": _with_error(figures, "tests_to_match_baseline", "{:.1f}"),
    }
    return {heading: text for heading, text in texts.items() if text}


def _with_error(figures: Record, key: str, form: str) -> str | None:
    """Without its simulation error, a small difference between methods would pass for a real one."""
    if figures.get(key) is None:
        return None
    values = [figures[key], *filter(None, [figures.get(f"{key}_se")])]
    return " ± ".join(form.format(value) for value in values)


def _short(value: float | None) -> str | None:
    return None if value is None else rounded(value, _DIGITS)
