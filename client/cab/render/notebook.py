"""Results and campaigns as HTML tables, for notebooks. Every text is escaped."""

from collections.abc import Iterable
from html import escape

from cab.render.answer import calls_for_action
from cab.render.blocks import Block
from cab.render.campaign import numbered_rows, size
from cab.render.groups import short_form
from cab.render.result import provenance
from cab_shared.campaign import Campaign
from cab_shared.result import Result

_ROWS_SHOWN = 20


def result_html(result: Result) -> str:
    warnings = [f"Warning: {warning.message}" for warning in calls_for_action(result)]
    opening, closing = (
        Block("", notes=[*result.answer.answer, *warnings]),
        Block("", notes=[provenance(result.answer)]),
    )
    return _html([opening, *short_form(result), closing])


def campaign_html(campaign: Campaign) -> str:
    hidden = max(campaign.table.num_rows - _ROWS_SHOWN, 0)
    rows = numbered_rows(campaign.table.slice(hidden), hidden + 1)
    notes = [f"The last {_ROWS_SHOWN} rows; .table has them all."] if hidden else []
    return _html([Block(f"Campaign: {campaign.spec.model}, {size(campaign)}", rows, notes)])


def _html(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if block.title:
            parts.append(f"<p><strong>{escape(block.title)}</strong></p>")
        if block.rows:
            head, *body = block.rows
            rows = "".join(_row("td", cells) for cells in body)
            parts.append(f"<table><thead>{_row('th', head)}</thead><tbody>{rows}</tbody></table>")
        parts += [f"<p>{escape(note)}</p>" for note in block.notes]
    # The classes keep Jupyter from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
