"""Tables for notebooks."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_LEFT = ' style="text-align: left"'


def facts(pairs: Iterable[tuple[str, Any]]) -> str:
    """One row for each name and its value."""
    rows = (f"<tr><th{_LEFT}>{escape(name)}</th><td{_LEFT}>{_cell(value)}</td></tr>" for name, value in pairs)
    return f"<table>{''.join(rows)}</table>"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(f'<td>{_cell(value)}</td>' for value in row)}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    return escape(f"{value:.6g}" if isinstance(value, float) else str(value))
