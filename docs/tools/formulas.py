"""An MkDocs hook that typesets `$...$` and `$$...$$` as MathML, so that the site needs no script from elsewhere."""

import re
from html import unescape
from typing import Any

from latex2mathml.converter import convert

_PARTS = re.compile(r"(```.*?```|`[^`]*`)|\$\$(.+?)\$\$|\$([^$\n]+)\$", re.DOTALL)
_MARK = re.compile(r"FORMULA(\d+)X")
_formulas: list[str] = []


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Each formula waits behind a mark, so that Markdown does not read its underscores."""

    def marked(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        _formulas.append(convert(unescape(match[2] or match[3]), display="block" if match[2] else "inline"))
        return f"FORMULA{len(_formulas) - 1}X"

    return _PARTS.sub(marked, markdown)


def on_page_content(html: str, **_: Any) -> str:
    return _MARK.sub(lambda match: _formulas[int(match[1])], html)
