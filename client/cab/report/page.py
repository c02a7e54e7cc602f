"""The page, for a review board: verdict, statement, main plot and assumptions; then what is behind them."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import get_args

from cab.render.answer import calls_for_action
from cab.render.blocks import Block, Role
from cab.render.campaign import numbered_rows, size
from cab.render.groups import long_form, short_form
from cab.render.result import convention, provenance
from cab.render.text import counted, printable
from cab.report.drawing import to_svg
from cab.spec_file import spec_to_toml
from cab_shared import VERSION
from cab_shared.campaign import Campaign
from cab_shared.durable import PathLike, explained, peek, write_file
from cab_shared.errors import InputError
from cab_shared.result import Result
from cab_shared.results.figures import Figure
from cab_shared.results.requirement import Verdict

# How every report starts, by which an earlier one is known and may be replaced.
OPENING = '<!DOCTYPE html>\n<html lang="en" data-generator="caboum">'

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
_JOBS = {"fit": "fit", "plan": "plan", "evaluate": "evaluation"}
_ROWS, _COLUMNS, _CHARACTERS = 500, 12, 200  # of the data
_PAGE_WIDTH, _LONG_TEXT = 110, 45  # in characters


def page(
    results: Sequence[Result], title: str | None = None, version: str = VERSION, remarks: Sequence[str] = ()
) -> str:
    """The HTML page for one or more jobs on the same campaign, which Caboum `version` ran."""
    first = results[0]
    jobs = " and ".join(_JOBS[result.answer.job] for result in results)
    title = title or f"{first.answer.model.capitalize()} {jobs}"
    last, figures = results[-1], _figures(results)
    short = _distinct(block for result in results for block in short_form(result))
    answer = [block for block in short if block.role is Role.ANSWER] or short[:1]
    details = [block for block in _distinct(chain(*map(long_form, results))) if block not in answer]
    verdicts, statement = _opening(results)
    urgent = warnings_of(results, remarks)
    others = dict.fromkeys(each.message for result in results for each in result.answer.warnings)
    main = [figure for figure in figures if figure.get("main")][-1:]
    figures = [*main, *(figure for figure in figures if figure not in main)]
    drawn = [_figure(figure, str(number)) for number, figure in enumerate(figures, 1)]
    conventions, facts = filter(None, [convention(results[-1].answer)]), provenance(results[-1].answer)
    versions = f"Caboum {version}" + (f" (this page by {VERSION})" if version != VERSION else "")
    parts = [
        OPENING,
        '<head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", title),
        f"<style>\n{files(__package__).joinpath('style.css').read_text('utf-8')}</style></head><body>",
        _tag("h1", title),
        _tag("p", f"{facts} {versions}.", "note"),
        *_section("Verdict", verdicts),
        *_section(
            "Answer", [*statement, *map(_block, answer), *(_tag("p", line, "note") for line in conventions)]
        ),
        *_section("Warnings", _list(urgent) or [_tag("p", "None calls for an action.")]),
        *_section("Main plot", drawn[: len(main)]),
        *_section("Assumptions", _list(last.answer.assumptions)),
        *_section(
            "Details", [*map(_block, details), *_list([each for each in others if each not in urgent])]
        ),
        *_section("Plots", drawn[len(main) :] if figures else [_no_plots(results)]),
        *_section("Data", _data(first.campaign, used=first.answer.job != "evaluate")),
        *_section("Spec", [_tag("pre", spec_to_toml(first.campaign.given_spec))]),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def write_report(
    out: PathLike,
    results: Sequence[Result],
    title: str | None = None,
    version: str = VERSION,
    remarks: Sequence[str] = (),
) -> None:
    write_file(out, page(results, title, version, remarks).encode(errors="backslashreplace"))


def warnings_of(results: Sequence[Result], remarks: Sequence[str]) -> list[str]:
    """Those that call for an action."""
    messages = (warning.message for result in results for warning in calls_for_action(result))
    return list(dict.fromkeys([*messages, *remarks]))


def _opening(results: Sequence[Result]) -> tuple[list[str], list[str]]:
    """The verdicts, with which an answer begins, and the rest of it."""
    document = results[0].answer
    pairs = zip(document.answer, document.requirements, strict=False)
    verdicts = [
        _tag("p", sentence, judgement.verdict if judgement.verdict in get_args(Verdict) else "")
        for sentence, judgement in pairs
    ]
    rest = dict.fromkeys(each for result in results for each in result.answer.answer[len(verdicts) :])
    return verdicts, [_tag("p", sentence, "statement") for sentence in rest]


def _distinct(blocks: Iterable[Block]) -> list[Block]:
    """A plan repeats the fit's estimate."""
    return list({repr(block): block for block in blocks}.values())


def _section(title: str, parts: Sequence[str]) -> list[str]:
    name = title.lower().replace(" ", "-")
    return [f'<section id="{name}">', _tag("h2", title), *parts, "</section>"] if parts else []


def _list(items: Sequence[str]) -> list[str]:
    return ["<ul>", *(_tag("li", item) for item in items), "</ul>"] if items else []


def _figures(results: Sequence[Result]) -> list[Figure]:
    """A plan's version of a figure is the later one, and shows the next tests too."""
    return list({each["name"]: each for result in results for each in result.figures or ()}.values())


def _no_plots(results: Sequence[Result]) -> str:
    if any(result.figures is not None for result in results):
        return _tag("p", "There is nothing to plot yet.")
    job = results[0].answer.job
    return _tag("p", f"This result was saved without plots. Add --job {job} to run it again, with them.")


def _figure(figure: Figure, number: str) -> str:
    drawing, caption = "", figure["caption"]
    try:
        drawing = to_svg(figure, number) if "layers" in figure else ""
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        caption = "This plot could not be drawn. If a newer Caboum saved it, upgrade."
    heading = _tag("h3", f"Figure {number}. {figure['title']}")
    return f"<figure>{heading}\n{drawing}{_tag('figcaption', caption)}</figure>"


def _data(campaign: Campaign, used: bool) -> list[str]:
    table = campaign.table
    if not (table.num_rows and used):
        return [_tag("p", "No test is recorded." if used else "An evaluation uses no recorded test.")]
    needed = {column.name for column in campaign.spec.table_columns()}
    extras = [name for name in table.column_names if name not in needed]
    dropped = extras[max(_COLUMNS - (table.num_columns - len(extras)), 1) :]
    rows = numbered_rows(table.slice(0, _ROWS).drop_columns(dropped), 1)
    units = campaign.units
    rows[0][1:] = [f"{name} ({units[name]})" if name in units else name for name in rows[0][1:]]
    cuts = {
        f"only the first {_ROWS} rows are shown": table.num_rows > _ROWS,
        f"{counted(len(dropped), 'unused column')} left out": dropped,
        f"cells are cut at {_CHARACTERS} characters": any(len(c) > _CHARACTERS for row in rows for c in row),
    }
    said = "; ".join([size(campaign), *(text for text, made in cuts.items() if made)])
    rows = [[cell[:_CHARACTERS] + ("…" if len(cell) > _CHARACTERS else "") for cell in row] for row in rows]
    whole = " `cab export` writes a campaign's whole table." if any(cuts.values()) else ""
    narrow = len(rows) > 20 and 2 * _width(rows) < _PAGE_WIDTH
    return [
        _tag("p", f"{said}.{whole}"),
        f'<div class="{"narrow" if narrow else "wide"}">{_table(rows)}</div>',
    ]


def _block(block: Block) -> str:
    notes = "".join(_tag("p", note, "note") for note in block.notes)
    return (
        f'<div class="block">{_tag("h3", block.title)}{_table(block.rows) if block.rows else ""}{notes}</div>'
    )


def _table(rows: Sequence[Sequence[str]]) -> str:
    """An HTML table. Only a long text may break within a word: a number must be whole to be read."""
    head, *body = (
        "".join(
            _tag("td" if number else "th", cell, ("long" if len(cell) > _LONG_TEXT else "")) for cell in row
        )
        for number, row in enumerate(rows)
    )
    lines = "\n".join(f"<tr>{cells}</tr>" for cells in body)
    dense = " class=dense" if _width(rows) > _PAGE_WIDTH else ""
    return f"<table{dense}><thead><tr>{head}</tr></thead><tbody>\n{lines}</tbody></table>"


def _width(rows: Sequence[Sequence[str]]) -> int:
    return sum(min(max(map(len, column)), _LONG_TEXT) + 2 for column in zip(*rows, strict=True))


def _tag(name: str, text: str, kind: str = "") -> str:
    """The only way by which text enters the page."""
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(printable(text))}</{name}>"


def require_room_for_report(out: Path) -> None:
    """Refuse a path that holds anything but a report.

    Only an earlier report is replaced: any other file may be the only copy of somebody's tests.
    """

    with explained("write", out):
        if not out.parent.is_dir():
            raise InputError(f"cannot write {out}: its folder does not exist; create it")
        if out.exists() and not (out.is_file() and peek(out, len(OPENING)) in (b"", OPENING.encode())):
            raise InputError(
                f"{out} exists and is not an earlier report, so it is left alone; choose another name"
            )
