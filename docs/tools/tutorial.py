"""Runs examples/tutorial.py as a notebook. As a script, it writes the tutorial's page, pictures and notebook."""

import base64
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbclient import NotebookClient

DOCS = Path(__file__).resolve().parents[1]
NOTE = "This page is also [a notebook](tutorial.ipynb)."


def notebook() -> Any:
    book = jupytext.read(DOCS.parent / "examples" / "tutorial.py")
    book.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    for index, cell in enumerate(book.cells):
        cell.id, cell.metadata = f"cell-{index}", {}
    return book


def executed(book: Any) -> Any:
    return NotebookClient(book, timeout=600).execute()


def page(book: Any) -> str:
    """Saves the pictures on the way."""
    parts, pictures = [], 0
    for cell in book.cells:
        parts.append(cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```")
        for output in cell.get("outputs", []):
            if output.get("name") == "stdout":
                parts.append(f"```text\n{output.text}```")
            elif "image/png" in output.get("data", {}):
                name = f"pictures/tutorial-{(pictures := pictures + 1)}.png"
                (DOCS / name).write_bytes(base64.b64decode(output.data["image/png"]))
                parts.append(f"![The picture that this draws]({name})")
            elif "text/html" in output.get("data", {}):
                parts.append(output.data["text/html"])
    return "\n\n".join([*parts, NOTE]) + "\n"


if __name__ == "__main__":
    nbformat.write(notebook(), DOCS / "tutorial.ipynb")
    (DOCS / "tutorial.md").write_text(page(executed(notebook())))
