"""An expression in a few words: the user's names for variables, and the shape of each table in place of its numbers."""

import re
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from ..numerics.arrays import dense

_LONGEST = 100  # characters of a text
_DEEPEST = 12  # levels of an expression that are shown
_UNSEEN = "Promote", "broadcast_to", "reshape", "nonneg_wrap"
_INFIX = {"MulExpression": " @ ", "multiply": " * ", "DivExpression": " / "}
_NAMES = {"Sum": "sum", "Hstack": "hstack", "Vstack": "vstack", "Pnorm": "norm", "PnormApprox": "norm"}


def describe(expr: Any) -> str:
    """Cut to fit in a message."""
    text = (
        brief(expr)
        if hasattr(expr, "args")
        else re.sub(r"\[[-+.\de \[\]]{20,}\]", "[...]", " ".join(str(expr).split()))
    )
    return text if len(text) <= _LONGEST else f"{text[:60]} ... {text[-35:]}"


def brief(node: Any, depth: int = 0) -> str:
    name, args = type(node).__name__, getattr(node, "args", None)
    if isinstance(node, cp.Variable | cp.Parameter):
        return str(node.name())
    if isinstance(node, cp.Constant):
        return _constant(node)
    if depth > _DEEPEST or not args:
        return "..."
    if hasattr(node, "text"):
        return str(node.text(lambda arg: brief(arg, depth + 1)))
    if name in _UNSEEN or (name == "Sum" and args[0].size == 1):
        return brief(args[0], depth)
    texts = [brief(arg, depth + 1) for arg in args[:4]] + ["..."] * (len(args) > 4)
    if isinstance(node, Inequality | Equality):
        return f"{texts[0]} {'<=' if isinstance(node, Inequality) else '=='} {texts[1]}"
    if name == "AddExpression":
        return " + ".join([text for text in texts if text not in ("0", "-0")] or ["0"]).replace("+ -", "- ")
    if name in _INFIX:
        return _INFIX["multiply" if name == "MulExpression" and not min(a.ndim for a in args) else name].join(
            map(grouped, texts)
        )
    if name == "NegExpression":
        return negated(texts[0])
    if name in ("index", "special_index", "transpose"):
        return grouped(texts[0]) + (".T" if name == "transpose" else _key(node))
    return f"{_NAMES.get(name, name)}({', '.join(texts)})"


def negated(text: str) -> str:
    return text[1:] if text.startswith("-") and grouped(text) == text else f"-{grouped(text)}"


def grouped(text: str) -> str:
    """In parentheses, if it is a sum."""
    bare = text
    while (shorter := re.sub(r"\([^()]*\)", "", bare)) != bare:
        bare = shorter
    return f"({text})" if " + " in bare or " - " in bare else text


def _constant(node: cp.Constant) -> str:
    if node.size > 4 or node.is_complex():
        return f"<{'x'.join(map(str, node.shape))}>"
    numbers = [f"{number:.6g}" for number in np.ravel(dense(node.value))]
    return numbers[0] if len(set(numbers)) == 1 else f"[{', '.join(numbers)}]"


def _key(node: Any) -> str:
    if type(node).__name__ != "index":
        return "[...]"
    spans = (
        (key.start or 0, size if key.stop is None else key.stop, size)
        for key, size in zip(node.key, node.args[0].shape)
    )
    return f"[{', '.join(':' if b - a == size > 1 else str(a) if b - a == 1 else f'{a}:{b}' for a, b, size in spans)}]"
