"""HTML for notebooks. Everything that is passed in is shown as text."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from evorc.wording import as_column, counted

_MOST_ROWS, _LONGEST_CELL = 30, 200
_CELL = 'style="text-align: left"'
_WARNING = 'style="border-left: 4px solid #E69F00; padding-left: .6em"'


def card(
    title: str,
    text: str,
    warnings: Iterable[str] = (),
    header: Sequence[str] = (),
    rows: Sequence[Sequence[Any]] = (),
    hint: str = "",
) -> str:
    parts = [f"<p><strong>{escape(title)}</strong></p>", f"<p>{escape(text)}</p>"]
    parts += [f"<p {_WARNING}>{escape(warning)}</p>" for warning in warnings]
    if rows:
        columns = map(as_column, zip(*rows[:_MOST_ROWS], strict=True))
        lines = [_row("th", header), *(_row("td", row) for row in zip(*columns, strict=True))]
        parts.append(f"<table>{''.join(lines)}</table>")
    if len(rows) > _MOST_ROWS:
        parts.append(f"<p>And {counted(len(rows) - _MOST_ROWS, 'more row')}.</p>")
    parts.append(f"<p><small>{escape(hint)}</small></p>")
    # Notebooks would typeset whatever stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: Iterable[Any]) -> str:
    return f"<tr>{''.join(f'<{tag} {_CELL}>{escape(_text(one))}</{tag}>' for one in cells)}</tr>"


def _text(value: Any) -> str:
    text = str(value)
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…"
