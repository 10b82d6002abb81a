"""Finds a measure that controls the best outcomes where the worst were meant, and writes out the one that was."""

from typing import Any

from ..ambiguity.expressions import WorstCase
from ..atoms.quantile import Quantile
from ..atoms.tail_means import TailGini, TailMeans, Worst
from ..atoms.text import describe, negated
from ..lowering.lowered import Lowered

_TRIMMED = 0.8  # a tail mean that is pushed down, from half of the mass up to this, is meant as a trimmed mean


def wrong_level(lowered: Lowered) -> str | None:
    """The first such measure. In a ratio, signs and not the user decide which way one is pushed."""
    pushed = [] if lowered.hints.signs.denominators else lowered.template.draft.pushed
    both = {id(atom) for atom, up in pushed if up} & {id(atom) for atom, up in pushed if not up}
    for atom, up in pushed:
        if id(atom) not in both and (cure := _cure(atom, up)) is not None:
            return (
                f"{describe(atom)} is pushed {'up' if up else 'down'}, which controls the best outcomes, "
                f"not the worst. {cure}"
            )
    return None


def _cure(atom: Any, up: bool) -> str | None:
    formula, x = atom.formula, describe(atom.args[0])
    ball = isinstance(atom, WorstCase)
    if isinstance(formula, Quantile):
        name, alpha = "gains" if up else "losses", formula.alpha
        wrong = alpha > 0.5 if up else alpha < 0.5
        return f"For the VaR of {name} use alpha={1 - alpha:g}: var({x}, {1 - alpha:g})." if wrong else None
    if not isinstance(formula, TailMeans | TailGini | Worst) and not (ball and formula.kind in ("var", "cvar", "mean")):
        return None
    alphas = [*getattr(formula, "alphas", [getattr(formula, "alpha", 1.0)])]
    if up and not (min(alphas) > 0.5 and min(alphas) < 1):
        return None
    if not up and not ball and not isinstance(formula, Worst) and (0.5 <= alphas[0] <= _TRIMMED or alphas == [1.0]):
        return None
    tails = sorted(f"{min(alpha, 1 - alpha):g}" for alpha in alphas if alpha < 1)
    level = "" if not tails else f", {tails[0]}" if len(tails) == 1 else f", [{', '.join(tails)}]"
    of_losses = f"-{formula.name}({negated(x)}{level})"
    if up:
        return (
            "Its level is the share of the lowest outcomes: for gains write "
            f"{formula.name}({x}{level}), and for losses {of_losses}."
        )
    return f"It looks at the lowest outcomes: for the highest, as of losses or demand, write {of_losses}."
