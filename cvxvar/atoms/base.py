"""The cvxpy nodes that carry cvxvar's measures."""

from collections.abc import Callable
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..cvxpy_private import OwnAtom
from ..errors import ModelError
from ..numerics.arrays import Array, dense
from .text import brief


class Formula:
    """A measure as a function of its outcomes, in NumPy. Subclasses hold its settings."""

    name: str
    curvature: str = "neither"  # or "affine", "convex", "concave"
    slope: ClassVar[int] = 1  # 1 if it rises with the outcomes, -1 if it falls, 0 if neither
    nonneg: ClassVar[bool] = False  # otherwise a rising measure has the sign of its outcomes
    smoothing: float = 0.0
    unit: float = 1.0  # by how much it moves when all outcomes move by 1

    def settings(self) -> str:
        """The arguments after the first, as they would be typed."""
        return ""

    def gradient(self, values: Array) -> Array:
        """A sub- or supergradient in the outcomes."""
        raise NotImplementedError

    def value(self, values: Array) -> float:
        """By Euler's theorem, as the measures are positively homogeneous."""
        return float(self.gradient(values) @ values)

    def expansion(self, x: cp.Expression) -> cp.Expression:
        """A DCP expression that equals the measure once its auxiliary variable, if any, is optimised."""
        raise NotImplementedError

    def auxiliary(self, values: Array) -> Array | float:
        """The optimal value of the expansion's auxiliary variable."""
        raise NotImplementedError


class ScenarioAtom(OwnAtom):
    """A scalar of scenario outcomes, which the lowering replaces. By default it is neither convex nor concave."""

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def text(self, show: Callable[[Any], str]) -> str:
        """As it would be typed, with its arguments as they are shown."""
        return f"{type(self).__name__}({show(self.args[0])})"

    def name(self) -> str:
        """cvxpy lists this among what is not convex, which is all that an atom can do for a plain solve's error."""
        convex = self.is_atom_convex() or self.is_atom_concave()
        return brief(self) + ("" if convex else ' [solve with method="cvxvar"]')

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int, ...], data: Any = None) -> Any:
        raise ModelError(f'{type(self).__name__} is not convex. Call problem.solve(method="cvxvar").')


class Measure(ScenarioAtom):
    """A `Formula` applied to the first argument."""

    def __init__(self, *args: Any) -> None:
        *operands, self.formula = args  # the formula comes last, where cvxpy's copy() puts get_data()
        super().__init__(*operands)

    def get_data(self) -> list[Any]:
        return [self.formula]

    def text(self, show: Callable[[Any], str]) -> str:
        return f"{self.formula.name}({show(self.args[0])}{self.formula.settings()})"

    def numeric(self, values: list[Array]) -> Any:
        return np.float64(self.formula.value(dense(values[0]).ravel()))

    def current_value(self) -> Any:
        outcomes = self.args[0].value
        return None if outcomes is None else self.numeric([outcomes])

    def sign_from_args(self) -> tuple[bool, bool]:
        if self.formula.nonneg or self.formula.slope <= 0:
            return self.formula.nonneg, False
        return self.args[0].is_nonneg(), self.args[0].is_nonpos()

    def is_incr(self, idx: int) -> bool:
        return self.formula.slope > 0

    def is_decr(self, idx: int) -> bool:
        return self.formula.slope < 0

    def gradients(self, values: list[Array]) -> list[Any]:
        return [sp.csc_matrix(self.formula.gradient(dense(values[0]).ravel())[:, None])]

    @property
    def grad(self) -> dict[cp.Variable, Any]:
        outcomes = self.args[0]
        if outcomes.value is None:
            return dict.fromkeys(outcomes.variables())
        outer = self.gradients([outcomes.value])[0]
        return {
            key: None if inner is None or outer is None else inner * outer if np.isscalar(inner) else inner @ outer
            for key, inner in outcomes.grad.items()
        }


class ConvexMeasure(Measure):
    """A convex or concave measure, whose second argument is its DCP expansion.

    To plain cvxpy the node is the identity of that expansion. This is the one form of extension that works
    in every supported release without patching cvxpy's table of canonicalisations.
    """

    def is_atom_convex(self) -> bool:
        return self.formula.curvature != "concave" or self._is_canonical()

    def is_atom_concave(self) -> bool:
        return self.formula.curvature != "convex" or self._is_canonical()

    def _is_canonical(self) -> bool:
        return bool(self.args[1].is_affine())

    def is_convex(self) -> bool:
        return bool(self.args[1].is_convex())

    def is_concave(self) -> bool:
        return bool(self.args[1].is_concave())

    def is_quadratic(self) -> bool:
        return bool(self.args[1].is_quadratic())

    def is_pwl(self) -> bool:
        return bool(self.args[1].is_pwl())

    def is_qpwa(self) -> bool:
        return bool(self.args[1].is_qpwa())

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int, ...], data: Any = None) -> Any:
        return arg_objs[1], []

    def auxiliaries(self) -> list[cp.Variable]:
        """The variables that only the expansion has."""
        own = {variable.id for variable in self.args[0].variables()}
        return [variable for variable in self.args[1].variables() if variable.id not in own]


class TooLarge(ScenarioAtom):
    """Stands in for a concave, rising expansion that would exhaust memory, and says so if cvxpy compiles it."""

    def __init__(self, x: cp.Expression, message: str) -> None:
        self.message = message
        super().__init__(x)

    def get_data(self) -> list[Any]:
        return [self.message]

    def is_atom_concave(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        return True

    def numeric(self, values: list[Array]) -> Any:
        raise ModelError(self.message)

    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        if args is not None:  # only cvxpy's reductions rebuild a node on new arguments
            raise ModelError(self.message)
        return self


def apply(formula: Formula, x: cp.Expression) -> cp.Expression:
    """The measure of `x`: a constant for plain numbers, and otherwise a node."""
    if x.is_constant() and not x.parameters():
        return cp.Constant(formula.value(dense(x.value).ravel()))
    if formula.curvature == "neither":
        return Measure(x, formula)
    return ConvexMeasure(x, formula.expansion(x), formula)
