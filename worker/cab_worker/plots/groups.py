"""All the groups in one figure: the family's own plot of each, laid over one another."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from cab_shared.groups import merged_sentences, named
from cab_shared.results.figures import Figure, Layer
from cab_worker.model.family import family_of
from cab_worker.model.interface import Model
from cab_worker.plots.context import PlotContext, attempted
from cab_worker.stats.observations import Tests

_MOST_BANDS = 3
_OBSERVED, _COMMON, _INTERVALS = ("points", "steps"), ("markers", "rule"), ("band", "bars")


def overlay(by: str, contexts: Mapping[str, PlotContext[Model]], whole: Tests) -> list[Figure]:
    first = next(iter(contexts.values()))
    family = family_of(first.model.spec)
    banded, drawn = len(contexts) <= _MOST_BANDS, {}
    points = {each.model.parameters.names: each.point for each in contexts.values() if each.point is not None}
    for name, context in contexts.items():
        # A group with no estimate borrows one, so that its tests are drawn.
        borrowed = points.get(context.model.parameters.names) if context.point is None else None
        context = replace(context, fits=context.fits if banded else None, borrowed=borrowed, whole=whole)
        for figure in attempted(family.group_plot or family.plots[0], context, most=1):
            if "layers" not in figure:
                return [figure]
            kept = [each for each in figure["layers"] if borrowed is None or each["kind"] in _OBSERVED]
            drawn[name] = (figure, kept)
    if not drawn:
        return []
    model = next(iter(drawn.values()))[0]
    layers = [
        layer
        for style, name in enumerate(contexts)
        if name in drawn
        for layer in _own(drawn[name][1], name, style)
    ]
    layers += [each for each in model["layers"] if each["kind"] in _COMMON]
    caption = [f"Each {by} has its own fit."]
    if len(lines := [each["label"] for each in model["layers"] if each["kind"] == "line"]) > 1:
        caption.append(f"Its lines are for: {'; '.join(lines)}.")
    if any(each["kind"] in _INTERVALS for each in layers):
        caption.append(f"Its band is the {first.interval_name()}.")
    if absent := [name for name, context in contexts.items() if context.point is None]:
        caption.append(f"There is no estimate to draw for {named(by, absent)}.")
    caption += merged_sentences(
        by, {name: filter(None, _sentences(each)) for name, (each, _) in drawn.items()}
    )
    title = f"{model['title']}, by {by}"
    return [
        {
            **model,
            "name": "groups",
            "title": title,
            "caption": " ".join(caption),
            "main": True,
            "layers": layers,
        }
    ]


def _own(layers: list[Layer], name: str, style: int) -> Iterator[Layer]:
    return ({**each, "label": name, "style": style} for each in layers if each["kind"] not in _COMMON)


def _sentences(figure: Figure) -> Iterator[str]:
    """Less what is said of a band: the overlay says its own."""
    for sentence in f"{figure['caption']} ".split(". "):
        if sentence.strip() and not sentence.startswith("The band"):
            yield f"{sentence}."
