"""HTML for notebooks. Whatever goes in is text: it is read neither as HTML nor as mathematics."""

import html
from collections.abc import Sequence

from markov.display.tables import plain as plain

_MOST_ROWS = 60
_LITERAL = 'class="tex2jax_ignore mathjax_ignore"'
_LEFT = 'style="text-align:left"'


def escaped(text: object) -> str:
    """A front end that ignores the classes above finds no pair of delimiters, as each stands in its own element."""
    safe = html.escape(plain(text))
    return safe.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def paragraph(text: object, lead: object = "") -> str:
    """An HTML paragraph that shows a text as it is written."""
    bold = f"<b>{escaped(lead)}</b> " if lead else ""
    return f"<p {_LITERAL}>{bold}{escaped(text)}</p>"


def preformatted(text: object) -> str:
    """An HTML block that keeps a text's lines and spaces."""
    return f"<pre {_LITERAL}>{escaped(text)}</pre>"


def table(headings: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    """A long one keeps its first and last rows."""

    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag} {_LEFT}>{escaped(cell)}</{tag}>" for cell in cells) + "</tr>"

    if len(rows) > _MOST_ROWS:
        gap = [f"... {len(rows) - _MOST_ROWS:,} more rows", *[""] * (len(headings) - 1)]
        rows = [*rows[: _MOST_ROWS - 10], gap, *rows[-10:]]
    body = "".join(row("td", cells) for cells in rows)
    return f"<table {_LITERAL}><thead>{row('th', headings)}</thead><tbody>{body}</tbody></table>" if rows else ""
